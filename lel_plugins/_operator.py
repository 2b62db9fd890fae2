"""The parts that every operator is made of. An operator offers probes and never waits for one."""

import math
from dataclasses import dataclass, field
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from lel_plugins._methods.contract import Outcome
from lel_plugins._types import Floats, Indices

Key = TypeVar("Key")


@dataclass(eq=False)
class Base:
    """A point to search from. A merged point's `value` is NaN until it has been evaluated."""

    x: Floats
    value: float = math.nan

    @property
    def known(self) -> bool:
        return not math.isnan(self.value)

    def moved(self, variables: Indices | int, values: Floats | float) -> Floats:
        point = self.x.copy()
        point[variables] = values
        return point


@dataclass(eq=False)
class Round(Generic[Key]):
    """Where the results of some probes arrive; a failed or abandoned probe arrives as inf.

    An operator that moves on starts a new round, so late results do no harm.
    """

    essential: bool = True  # late and failed probes are tried again; otherwise a lost one arrives as NaN
    detailed: bool = False  # all that was told of each probe that succeeded is kept in `outcomes`
    outcomes: dict[Key, Outcome] = field(default_factory=dict)
    results: dict[Key, float] = field(default_factory=dict)
    open: int = 0

    def probe(self, key: Key, point: Floats) -> "Probe":
        self.open += 1
        return Probe(point, self, key)

    def take(self, key: Key, value: float, outcome: Outcome | None = None) -> None:
        if self.detailed and outcome is not None:
            self.outcomes[key] = outcome
        self.open -= 1
        self.results[key] = value


class Probe(NamedTuple):
    point: Floats
    round: Round  # type: ignore[type-arg]
    key: object


class Operator:
    """A piece of search or measurement that proceeds in rounds."""

    purpose: ClassVar[str] = ""
    sampling: ClassVar[bool] = False  # it draws random samples: it always has a spare probe, and needs no base value
    done = False
    variables: Indices  # those that it moves, if it keeps to some

    def offer(self) -> Probe | None:
        """Use the results that are back, and return the next probe; None when waiting or done."""
        raise NotImplementedError

    def spare(self) -> Probe | None:
        """A probe that is only worth making because a worker would otherwise be idle."""
        return None


class Design(Operator):
    """An operator whose `size` probes are all known beforehand. It is done once they are back, and so is `base`."""

    def __init__(self, size: int, base: Base | None = None) -> None:
        self.size, self.issued, self.awaited, self.done = size, 0, base, False
        self.round: Round[int] = Round()

    def point(self, index: int) -> Floats:
        raise NotImplementedError

    def offer(self) -> Probe | None:
        if self.issued == self.size:
            self.done = not self.round.open and (self.awaited is None or self.awaited.known)
            return None
        self.issued += 1
        return self.round.probe(self.issued - 1, self.point(self.issued - 1))

    def values(self) -> Floats:
        return np.array([self.round.results[index] for index in range(self.size)])


class Points(Design):
    """The rows of an array."""

    def __init__(self, points: Floats, base: Base | None = None) -> None:
        super().__init__(len(points), base)
        self.points = points

    def point(self, index: int) -> Floats:
        return np.array(self.points[index])


class Searcher(Operator):
    """An operator that looks for better values of `variables`, with the others held at `base`."""

    def __init__(self, base: Base, variables: Indices) -> None:
        self.base = base
        self.variables = variables
        self.best = base
