"""Neutral moves, which change no total.

Along them the cost on the totals is constant whatever its shape, so the objective is as sparse and as smooth as its
other part. A move of any variable is made neutral by one *pivot* a total, as the basic variables do in a reduced
gradient method.
"""

import numpy as np
from scipy.linalg import qr

from lel_plugins._domain import WIDE_STEP, Domain
from lel_plugins._types import Floats, Indices, Mask

# A variable on a bound is a pivot only if its total has no other.
_LEAST_ROOM = 1e-9


def independent_columns(matrix: Floats) -> Indices:
    """As many columns as there are rows, long ones and far from parallel."""
    return np.asarray(qr(matrix, mode="r", pivoting=True)[1][: len(matrix)], dtype=np.intp)


class Totals:
    """`weights` has shape (k, d). Its rows are scaled so that the heaviest variable's range changes a total by 1."""

    def __init__(self, domain: Domain, weights: Floats) -> None:
        self.domain = domain
        self.weights = weights / np.abs(weights * domain.width).max(axis=1, keepdims=True)

    def interior(self, x: Floats) -> Mask:
        return (self.domain.low < x) & (x < self.domain.high)

    def pivots(self, x: Floats, preference: Floats) -> Indices:
        """Heavy variables with room on both sides."""
        domain = self.domain
        room = np.clip(np.minimum(x - domain.low, domain.high - x) / domain.width, _LEAST_ROOM, WIDE_STEP)
        return independent_columns(self.weights * domain.width * room * preference)

    def offsets(self, pivots: Indices) -> Floats:
        """Shape (k, d): how far the pivots go back for a unit step of each other variable."""
        offsets = np.linalg.lstsq(self.weights[:, pivots], self.weights, rcond=None)[0]
        offsets[:, pivots] = 0.0
        return np.asarray(offsets)

    def restore(self, point: Floats, origin: Floats, change: Floats | float = 0.0) -> Floats:
        """A point in the box near `point`, whose totals exceed those of `origin` by `change` if the box allows."""
        width, point = self.domain.width, self.domain.snap(point)
        # Variables leave their bounds only if the others cannot make up the difference.
        for free in (self.interior(point), np.ones(len(point), dtype=bool)):
            while free.any():
                excess = self.weights @ (point - origin) - change
                step, _, rank, _ = np.linalg.lstsq(self.weights * width * free, excess, rcond=None)
                wanted = point - step * width * free
                point = self.domain.snap(wanted)
                if np.array_equal(point, wanted):
                    if rank == len(excess):
                        return point
                    break
                free &= point == wanted
        return point
