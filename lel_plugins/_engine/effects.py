"""Estimates how much each variable moves the value across its range, from the steps that the search took anyway.

The model is additive, f = sum g_i(x_i), with a quadratic g_i, or a constant for each level of a categorical. A
variable's effect is the variance of its g_i over its range, as a share of all: the first-order Sobol index of the
model. A search's points cluster, so the fit is to differences: each step says f(after) - f(before), and is weighted by
its expected error. A wide step counts most, but a finite difference still gives a slope where nothing else is known.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import lsqr

from lel_plugins._types import Floats, Indices, Mask

# The early steps are the informative ones: later a search stands at the optimum, where every slope is zero.
_STEPS, _STEPS_PER_VARIABLE, _MOST_STEPS = 200, 30, 30_000
# Steps of many variables are kept until their entries take 1 MB.
_MOST_ENTRIES, _FEW_VARIABLES = 30_000, 2
# Results wait until they hold this many numbers, since one at a time they would cost more than the rest of `tell`.
_BLOCK = 30_000
# In half ranges. A wide step has full weight, and the slope of the shortest this share of it, as it may be a ripple's.
_WIDE, _LOCAL_WEIGHT = 0.2, 0.3
# A shorter step is round-off, and one that ends further out says little about the range.
_SHORTEST, _FURTHEST = 1e-10, 3.0
# The model's error, as a share of a typical slope, and the ridge that keeps a fit to few steps tame.
_MISFIT, _RIDGE = 0.3, 0.3
_ITERATIONS = 200


def most_steps(dimension: int) -> int:
    return min(_STEPS + _STEPS_PER_VARIABLE * dimension, _MOST_STEPS)


class Steps:
    """Each result's step from the best point before it or from the result before it, whichever is the simpler.

    Logarithmic variables are held as logarithms.
    """

    def __init__(
        self, rises: Floats | None = None, entries: Floats | None = None, latest: Floats | None = None
    ) -> None:
        self._rises = [np.empty(0) if rises is None else rises]
        self._entries = [np.empty((0, 4)) if entries is None else entries]  # step, variable, before, after
        self._waiting: list[tuple[Floats, float, Floats, float]] = []
        self._latest = latest  # the point of the last result that is not waiting, and then its value
        self.count, self._held = len(self._rises[0]), len(self._entries[0])

    def see(self, point: Floats, value: float, best: Floats, least: float) -> None:
        """Keeps both arrays. `least` is the value at `best`, or NaN if there is no best point."""
        self._waiting.append((point, value, best, least))
        self.count += 1
        if len(self._waiting) * len(point) >= _BLOCK:
            self._work_off()

    def tables(self) -> tuple[Floats, Floats]:
        """The change of value over each step, and a row for each variable that a step moved."""
        self._work_off()
        return np.concatenate(self._rises), np.concatenate(self._entries)

    def latest(self) -> Floats | None:
        self._work_off()
        return self._latest

    @np.errstate(all="ignore")
    def _work_off(self) -> None:
        if not self._waiting:
            return
        points, values, bests, leasts = map(np.array, zip(*self._waiting, strict=True))
        latest = np.r_[points[0], np.nan] if self._latest is None else self._latest
        earlier, earlier_values = np.vstack([latest[:-1], points[:-1]]), np.r_[latest[-1], values[:-1]]
        moves = [points - origins for origins in (bests, earlier)]
        (count, length), (other_count, other_length) = (
            (np.count_nonzero(each, axis=1), np.abs(each).sum(axis=1)) for each in moves
        )
        from_best = ((count < other_count) | ((count == other_count) & (length <= other_length))) & ~np.isnan(leasts)
        origins, counts = np.where(from_best[:, None], bests, earlier), np.where(from_best, count, other_count)
        held = self._held + np.cumsum(counts) - counts
        # A step without entries only counts towards the limit.
        steps, variables = np.nonzero(
            (points != origins) & ((counts <= _FEW_VARIABLES) | (held < _MOST_ENTRIES))[:, None]
        )
        first = self.count - len(points)
        self._entries.append(
            np.column_stack([first + steps, variables, origins[steps, variables], points[steps, variables]])
        )
        self._held += len(steps)
        self._rises.append(values - np.where(from_best, leasts, earlier_values))
        self._waiting, self._latest = [], np.r_[points[-1], values[-1]]


@np.errstate(all="ignore")
def effects(rises: Floats, entries: Floats, low: Floats, high: Floats, categorical: Mask, noise: float) -> Floats:
    """Each variable's share of the variance over [low, high]; NaN if no usable step has moved it."""
    step, variable = entries[:, :2].astype(np.intp).T
    unordered = categorical[variable]
    ends = (entries[:, 2:] - (low / 2 + high / 2)[variable, None]) / (high / 2 - low / 2)[variable, None]
    lengths = np.sqrt(np.bincount(step, np.where(unordered, 1.0, ends[:, 1] - ends[:, 0]) ** 2, len(rises)))
    outside = np.bincount(step, ~(np.abs(ends) <= _FURTHEST).all(axis=1), len(rises)) > 0
    usable = (lengths > _SHORTEST) & ~outside & np.isfinite(rises)
    shares = np.where(low < high, np.nan, 0.0)
    shares[variable[usable[step]]] = 0.0
    if not (size := np.abs(rises[usable]).max(initial=0.0)):
        return shares
    rises, kept = np.where(usable, rises / size, 0.0), usable[step]
    weights = np.where(usable, _weights(rises, lengths, usable, noise / size), 0.0)
    rows, columns, changes, owners = _design(step[kept], variable[kept], entries[kept, 2:], ends[kept], categorical)
    matrix = coo_array((changes * weights[rows], (rows, columns)), shape=(len(rises), len(owners))).tocsr()
    fitted = lsqr(matrix, rises * weights, damp=_RIDGE, iter_lim=_ITERATIONS)[0]
    # The ridge has centred a categorical's levels, so their mean square is their variance.
    terms = np.where(categorical, np.maximum(np.bincount(owners, minlength=len(low)) - 2, 1), 1)
    variances = np.bincount(owners, fitted**2, len(low)) / terms
    # What the model leaves of a step in one variable, at a kink or a ripple, is that variable's doing too.
    alone = kept & (np.bincount(step, minlength=len(rises)) == 1)[step]
    left, weight = (rises * weights - matrix @ fitted)[step[alone]], (weights * lengths)[step[alone]]
    unexplained = np.bincount(
        variable[alone], np.maximum(left**2 - 2 * (noise / size * weights[step[alone]]) ** 2, 0), len(low)
    )
    variances += unexplained / (3 * np.bincount(variable[alone], weight**2, len(low)) + _RIDGE**2)
    return shares + (variances / variances.sum() if variances.any() else 0.0)


def _weights(rises: Floats, lengths: Floats, usable: Mask, noise: float) -> Floats:
    """One over each step's expected error, in units of the model's error over half a range."""
    slope = np.quantile((np.abs(rises) / np.maximum(lengths, _WIDE * (noise > 0)))[usable], 0.9) or 1.0
    return np.asarray(1 / np.hypot(lengths / np.clip(lengths / _WIDE, _LOCAL_WEIGHT, 1.0), noise / (_MISFIT * slope)))


def _design(
    step: Indices, variable: Indices, values: Floats, ends: Floats, categorical: Mask
) -> tuple[Indices, Indices, Floats, Indices]:
    """The rows, columns and entries of the model's change over each step, and the variable that owns each column."""
    size, unordered = len(categorical), categorical[variable]
    before, after = ends[~unordered].T
    # Legendre polynomials of unit variance, so that a variance is a sum of squared coefficients.
    linear, quadratic = 3**0.5 * (after - before), 1.5 * 5**0.5 * (after - before) * (after + before)
    named = np.column_stack([np.repeat(variable[unordered], 2), values[unordered].ravel()])
    levels, level = np.unique(named, axis=0, return_inverse=True)
    return (
        np.r_[step[~unordered], step[~unordered], np.repeat(step[unordered], 2)],
        np.r_[variable[~unordered], size + variable[~unordered], 2 * size + level.ravel()],
        np.r_[linear, quadratic, np.tile([-1.0, 1.0], np.count_nonzero(unordered))],
        np.r_[np.arange(size), np.arange(size), levels[:, 0].astype(np.intp)],
    )
