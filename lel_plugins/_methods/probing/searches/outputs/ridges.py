"""Wide outputs that are a function of one weighted sum of the variables, as a total or a cost on a total is.

The gradient of such a ridge function, phi(a'x), is always a multiple of a, and its Hessian is phi'' a a'. So once a has
been measured, any evaluation gives the gradient, and those of the narrow rows both give and test it for nothing.
"""

import numpy as np

from lel_plugins._types import Floats, Indices, Mask

# A row that misses the test by this share of its changes, and by this many of its errors, is no ridge.
_MISFIT, _ERRORS = 1e-4, 10.0


class Ridges:
    """`rows` and `columns` place the entries of the pattern. Vectors have one number for each entry."""

    def __init__(self, rows: Indices, columns: Indices, candidates: Mask) -> None:
        self.rows, self.columns = rows, columns
        self.candidates = candidates.copy()  # they have never failed the test
        self.confirmed = np.zeros(len(candidates), dtype=bool)
        self.axes = np.zeros(len(rows))  # a, of unit length; zero until it has been measured
        self.curvatures = np.zeros(len(candidates))

    @property
    def testable(self) -> Mask:
        return self.candidates & (self.along(self.axes) > 0)

    def along(self, vector: Floats) -> Floats:
        return np.bincount(self.rows, self.axes * vector, len(self.candidates)).astype(float)

    def times(self, steps: Floats) -> Floats:
        return (self.curvatures * self.along(steps))[self.rows] * self.axes if self.confirmed.any() else 0 * steps

    def aim(self, slopes: Floats) -> None:
        """Take the axes that are still missing from measured slopes."""
        norms = np.sqrt(np.bincount(self.rows, slopes**2, len(self.candidates)))
        new = (self.candidates & ~self.testable & (norms > 0))[self.rows]
        self.axes[new] = (slopes / norms[self.rows])[new]

    def test(self, moves: list[Floats], changes: Floats, errors: Floats) -> Floats:
        """The slopes of the rows whose `changes` along `moves` fit a ridge, and NaN for all others."""
        lengths = np.array([self.along(move[self.columns]) for move in moves])
        bends = self.curvatures * lengths**2 / 2
        slopes = np.sum((changes - bends) * lengths, axis=0) / np.sum(lengths**2, axis=0)
        misfit = np.abs(changes - bends - slopes * lengths).max(axis=0)
        allowed = _MISFIT * np.abs(changes).max(axis=0) + _ERRORS * errors + np.abs(bends).max(axis=0)
        self._judge(self.testable, misfit <= allowed)
        return np.where(self.confirmed[self.rows], slopes[self.rows] * self.axes, np.nan)

    def compare(self, slopes: Floats, errors: Floats, rows: Mask) -> None:
        """Test these `rows` by whether their measured `slopes` still lie along their axes."""
        across = np.maximum(np.abs(slopes - self.along(slopes)[self.rows] * self.axes) - errors, 0.0)
        misfit = np.sqrt(np.bincount(self.rows, across**2, len(rows)))
        self._judge(self.testable & rows, misfit <= _MISFIT * np.abs(self.along(slopes)))

    def _judge(self, tested: Mask, passed: Mask) -> None:
        self.confirmed[tested] = self.candidates[tested] = passed[tested]
        self.curvatures *= self.confirmed

    def update(self, steps: Floats, changes: Floats, errors: Floats) -> None:
        """The secant formula for phi'', from the `changes` of the slopes."""
        turns, lengths = self.along(changes), self.along(steps)
        usable = self.confirmed & (np.abs(turns) > self.along(errors * np.sign(self.axes))) & (lengths != 0)
        self.curvatures[usable] = (turns / lengths)[usable]
