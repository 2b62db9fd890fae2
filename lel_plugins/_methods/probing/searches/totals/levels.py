"""Finds the best levels of the totals, from values alone, whether their cost is smooth or has kinks.

Along a line, a smooth minimum is at the vertex of a parabola, and a kink where the secants from its two sides meet;
both are tried. Two minima along parallel lines are joined by a conjugate direction if the cost is smooth, as in
Powell's method, and by the kink if they lie on one. So k (k + 1) / 2 lines reach the minimum over k totals.
"""

import math

import numpy as np

from lel_plugins._methods.probing.searches.totals.neutral import Totals
from lel_plugins._operator import Base, Probe, Round, Searcher
from lel_plugins._types import Floats

# Two steps to each side give a secant on each.
_OPENING = (-1.0, -0.25, 0.25, 1.0)
# Until the minimum is bracketed, the line is lengthened by these multiples of what it spans.
_LONGER = (2.0, 10.0)
# Both kinds of step converge faster than linearly, so a line ends after this many rounds, or this many without a gain.
_MOST_ROUNDS, _MOST_FRUITLESS = 10, 2
# A line is searched until this share of the gain is left. Looser minima would not give the direction of a kink.
_PRECISION = 1e-6


def next_steps(steps: Floats, values: Floats, tolerance: float) -> list[float]:
    """Where a convex function through these ascending steps may be lower than all of them by over `tolerance`."""
    best, last = int(np.lexsort((np.abs(steps), values))[0]), len(steps) - 1
    if best in (0, last):
        return [float(steps[best] + factor * (steps[best] - steps[last - best])) for factor in _LONGER]
    slopes, found = np.r_[np.nan, np.diff(values) / np.diff(steps), np.nan], []
    for left in (best - 1, best):
        gap, (before, across, after) = steps[left + 1] - steps[left], slopes[left : left + 3]
        share = (after - across) / (after - before)
        if not np.isfinite([before, across, after]).all():
            found.append(steps[left] + gap / 2)
        elif 0 < share < 1 and values[left] + before * share * gap < values[best] - tolerance:
            found.append(steps[left] + share * gap)
    share = slopes[best] / (slopes[best] - slopes[best + 1])
    if found and 0 < share < 1:
        found.append((steps[best - 1] + steps[best] + share * (steps[best + 1] - steps[best - 1])) / 2)
    return [float(step) for step in dict.fromkeys(found) if step not in steps]


class LevelSearch(Searcher):
    """Changes the totals by moves along `directions`, of shape (d, k), at first by about `length`.

    `axes` holds k independent changes of the totals. A gain below `noise`, or tiny beside `gain`, is not pursued.
    """

    def __init__(
        self, totals: Totals, base: Base, directions: Floats, axes: Floats, length: float, noise: float, gain: float
    ) -> None:
        super().__init__(base, np.arange(len(base.x)))
        self.totals, self.directions, self.axes, self.noise, self.gain = totals, directions, length * axes, noise, gain
        self.steepest = 0.0  # the greatest slope that was seen beside a minimum, for a unit of a total
        self.change = np.zeros(len(axes))  # of the totals, at `best`
        self.newest = 0  # the axis that is being made conjugate to those before it
        self._begin(0, self.change, base.value)

    def _begin(self, axis: int, origin: Floats, value: float = math.nan) -> None:
        self.axis, self.origin, self.rounds, self.fruitless, self.least = axis, origin, 0, 0, value
        self.round: Round[float] = Round(results={} if math.isnan(value) else {0.0: value})
        self.planned = [step for step in (0.0, *_OPENING) if step not in self.round.results]

    def _point(self, change: Floats) -> Floats:
        return self.totals.restore(self.base.x + self.directions @ change, self.base.x, change)

    def offer(self) -> Probe | None:
        while not (self.planned or self.round.open or self.done):
            self._conclude_round()
        if not self.planned:
            return None
        step = self.planned.pop()
        return self.round.probe(step, self._point(self.origin + step * self.axes[self.axis]))

    def _conclude_round(self) -> None:
        steps, values = np.array(sorted(self.round.results.items())).T
        best = int(np.lexsort((np.abs(steps), values))[0])
        change, value = self.origin + steps[best] * self.axes[self.axis], float(values[best])
        if value < self.best.value:
            self.best, self.change = Base(self._point(change), value), change
        tolerance = max(self.noise, _PRECISION * (self.gain + self.base.value - self.best.value))
        self.fruitless = 0 if not self.rounds or value < self.least - tolerance else self.fruitless + 1
        self.rounds, self.least = self.rounds + 1, value
        if self.rounds < _MOST_ROUNDS and self.fruitless < _MOST_FRUITLESS and value < math.inf:
            self.planned = next_steps(steps, values, tolerance)
        if not self.planned:
            near = np.isfinite(values) & (np.abs(steps - steps[best]) > _OPENING[2] / 2)
            slopes = (values[near] - value) / np.abs(steps[near] - steps[best]) / np.linalg.norm(self.axes[self.axis])
            sides = [
                slopes[side].min() for side in (steps[near] < steps[best], steps[near] > steps[best]) if side.any()
            ]
            self.steepest = float(max([self.steepest, *sides]))
            self._next_line(change, value)

    def _next_line(self, change: Floats, value: float) -> None:
        if self.axis == self.newest:
            self.newest, self.anchor = self.newest + 1, self.change
            self.done = self.newest == len(self.axes)
            if not self.done:
                self._begin(0, self.anchor + self.axes[self.newest])
            return
        if self.axis + 1 == self.newest:
            self.axes[self.newest] = change - self.anchor
            change, value = self.change, self.best.value
        self._begin(self.axis + 1, change, value)
