"""Counts evaluations and records progress where no optimizer can change either."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.problems.problem import Floats, Problem, Reading

# When the gap is recorded, as shares of the budget. Tenths and thirds are among them, since the tables show those.
CURVE = tuple(n / 300 for n in (0, 1, 2, 3, 6, 10, 15, 20, 30, 40, 50, 60, 75, 90, 100, 125, 150, 175, 200, 250, 300))
END = (1.0,)
FEASIBLE = 1e-6  # the largest violation of a point that counts, whichever optimizer found it


def marks(budget: int, shares: Sequence[float]) -> list[int]:
    """The numbers of evaluations after which the gap is recorded."""
    return [round(share * budget) for share in shares]


class FinishedError(Exception):
    """An optimizer that runs its own loop asked for an evaluation after the end."""


class Meter:
    """The objective as an optimizer sees it.

    The gap is the least true value of a feasible point so far, less the problem's reference. On a noisy problem it is
    that of the point which `recommend` gives at each mark. The run is solved, and ends, when the gap reaches `target`.
    """

    def __init__(
        self, problem: Problem, budget: int, target: float = -math.inf, shares: Sequence[float] = CURVE
    ) -> None:
        self.problem, self.budget = problem, budget
        self.evaluations = 0
        self.solved = False
        # Every optimizer is given the start.
        self.gap = math.inf if problem.start is None else self._gap_of(problem.read(problem.start))
        self.recommend: Callable[[], Floats] | None = None
        self.notes: dict[str, float] = {}  # further figures of the run, which are stored with it
        self._target = target
        self._marks = Counter(marks(budget, shares))
        self._gaps = [self.gap] * self._marks[0]

    @property
    def finished(self) -> bool:
        return self.solved or self.evaluations >= self.budget

    @property
    def gaps(self) -> list[float]:
        """The gap at each mark passed, and the last gap of a run that stopped before its budget."""
        return self._gaps + [self.gap] * (len(self._gaps) < self._marks.total())

    def __call__(self, x: Floats) -> float:
        return self.read(x).value

    def read(self, x: Floats) -> Reading:
        reading = self._true_reading(x)
        self._count(self._gap_of(reading))
        return reading._replace(value=self.problem.distort(reading.value)) if self.problem.distort else reading

    def batch(self, points: Floats) -> Floats:
        """Points past the end of the run are not evaluated, and get inf."""
        return np.array([math.inf if self.finished else self(x) for x in points])

    def waste(self) -> None:
        """Count an evaluation that gave no result."""
        self._count(math.inf)

    def _true_reading(self, x: Floats) -> Reading:
        # Some peers step a rounding error over a wall.
        return self.problem.read(np.minimum(np.maximum(x, self.problem.lower), self.problem.upper))

    def _gap_of(self, reading: Reading) -> float:
        counts = math.isfinite(reading.value) and reading.violation <= FEASIBLE
        return float(reading.value - self.problem.reference) / self.problem.unit if counts else math.inf

    def _count(self, gap: float) -> None:
        if self.finished:
            raise FinishedError
        self.evaluations += 1
        marks_here = self._marks.get(self.evaluations, 0)
        if not self.problem.noisy:
            self.gap = min(self.gap, gap)
        elif self.recommend is None:
            raise TypeError("on a noisy problem an optimizer must set the meter's `recommend`")
        elif marks_here:
            self.gap = self._gap_of(self._true_reading(self.recommend()))
        self.solved = self.gap <= self._target
        self._gaps += [self.gap] * marks_here
