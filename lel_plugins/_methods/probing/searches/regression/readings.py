"""Evaluations whose objective and constraints are kept apart."""

import numpy as np

from lel_plugins._methods.contract import Outcome
from lel_plugins._methods.probing.searches.regression.constraints import Constraints
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats

# The fit squares readings over short distances, which overflows beyond this and underflows below its inverse.
LARGEST_READING = 1e130


class Readings(Round[int]):
    """A probe that failed, came without its constraints or is too large to square has a result and no reading."""

    def __init__(self, constraints: Constraints) -> None:
        super().__init__()
        self.constraints = constraints
        self.readings: dict[int, Floats] = {}

    def take(self, key: int, value: float, outcome: Outcome | None = None) -> None:
        super().take(key, value)
        if (
            outcome is not None
            and (reading := self.constraints.read(outcome)) is not None
            and np.abs(reading).max() < LARGEST_READING
        ):
            self.readings[key] = reading


class Evaluations(Operator):
    """Evaluates `points`, and then `spares` if workers are idle. It does not wait for stragglers."""

    def __init__(self, points: list[Floats], spares: int, constraints: Constraints) -> None:
        self.points, self.needed = points, len(points) - spares
        self.round = Readings(constraints)
        self.issued = 0

    def offer(self) -> Probe | None:
        if self.issued < self.needed:
            return self.spare()
        results = self.round.results
        self.done = len(results) >= 2 * self.needed or all(key in results for key in range(self.needed))
        return None

    def spare(self) -> Probe | None:
        if self.issued == len(self.points):
            return None
        self.issued += 1
        return self.round.probe(self.issued - 1, self.points[self.issued - 1])

    def readings(self) -> Floats:
        return np.array([self.round.readings[key] for key in sorted(self.round.readings)])
