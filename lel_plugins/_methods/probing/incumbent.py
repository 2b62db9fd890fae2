"""The point that the search builds on, into which the gains of separate intervals are merged."""

import math

import numpy as np

from lel_plugins._operator import Base, Operator, Searcher
from lel_plugins._types import Floats, Indices


class Incumbent:
    def __init__(self, base: Base) -> None:
        self.base = base
        self.expected = math.inf
        self.merged_gain = 0.0
        self.requested = False  # the base's evaluation has been started
        self.best = base if base.known else Base(base.x, math.inf)  # the best point evaluated, whoever asked for it
        self.finder: Operator | None = None

    @property
    def value(self) -> float:
        return self.base.value if self.base.known else self.expected

    def see(self, point: Floats, value: float, finder: Operator | None) -> None:
        if value < self.best.value:
            self.best, self.finder = Base(point, value), finder

    def merge(self, searcher: Searcher, surroundings: Indices) -> bool:
        """Take over a searcher's gain, unless a variable that it depended on has moved meanwhile."""
        gain = searcher.base.value - searcher.best.value
        if not gain > 0:
            return False
        if searcher.base is self.base or len(searcher.variables) == len(self.base.x):
            if searcher.best.value >= self.value:
                return False
            self.base = searcher.best
        elif gain < math.inf and np.array_equal(searcher.base.x[surroundings], self.base.x[surroundings]):
            self.expected, self.merged_gain = self.value - gain, self.merged_gain + gain
            self.base = Base(self.base.moved(searcher.variables, searcher.best.x[searcher.variables]))
            self.requested = False
        else:
            return False
        return True

    def catch_up(self, margin: float) -> Indices | None:
        """Jump to the best point if it leads by `margin` and no searcher is about to deliver it. Returns what moved."""
        # The start is evaluated even if a better point is known, since the user may have asked for it.
        if not (self.base.known or self.expected < math.inf) or not self.best.value < self.value - margin:
            return None
        if isinstance(self.finder, Searcher) and not self.finder.done:
            return None
        moved = np.flatnonzero(self.best.x != self.base.x)
        self.base = self.best
        return moved
