"""Estimates how much each variable moves the value across its range, from the steps that the search took anyway.

The model is additive, f = sum g_i(x_i), with a quadratic g_i, or a constant for each level of a categorical. A
variable's effect is the variance of its g_i over its range, as a share of all: the first-order Sobol index of the
model. A search's points cluster, so the fit is to differences: each step says f(after) - f(before), and is weighted by
its expected error. A wide step counts most, but a finite difference still gives a slope where nothing else is known.
"""

from array import array
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import lsqr

from lel_plugins._types import Floats, Indices, Mask

# The early steps are the informative ones: later a search stands at the optimum, where every slope is zero.
_STEPS, _STEPS_PER_VARIABLE, _MOST_STEPS = 200, 30, 30_000
# Steps of many variables are kept until their entries take 1 MB.
_MOST_ENTRIES, _FEW_VARIABLES = 30_000, 2
# In half ranges. A wide step has full weight, and the slope of the shortest this share of it, as it may be a ripple's.
_WIDE, _LOCAL_WEIGHT = 0.2, 0.3
# A shorter step is round-off, and one that ends further out says little about the range.
_SHORTEST, _FURTHEST = 1e-10, 3.0
# The model's error, as a share of a typical slope, and the ridge that keeps a fit to few steps tame.
_MISFIT, _RIDGE = 0.3, 0.3
_ITERATIONS = 200


@dataclass
class Steps:
    """Pairs of results, by the variables in which they differ. Logarithmic variables are held as logarithms."""

    rises: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]
    entries: array = field(default_factory=lambda: array("d"))  # type: ignore[type-arg]  # step, variable, before, after
    latest: tuple[Floats, float] | None = None

    def is_full(self, dimension: int) -> bool:
        return len(self.rises) >= min(_STEPS + _STEPS_PER_VARIABLE * dimension, _MOST_STEPS)

    def see(self, point: Floats, value: float, best: tuple[Floats, float] | None) -> None:
        """Note the step from the best point or from the latest, whichever is the simpler."""
        origins = [(np.flatnonzero(point != each[0]), each) for each in (best, self.latest) if each is not None]
        self.latest = point, value
        if not origins:
            return
        moved, (origin, before) = min(origins, key=lambda each: (len(each[0]), np.abs(point - each[1][0]).sum()))
        if len(moved) <= _FEW_VARIABLES or len(self.entries) < 4 * _MOST_ENTRIES:
            rows = np.column_stack([np.full(len(moved), len(self.rises)), moved, origin[moved], point[moved]])
            self.entries.frombytes(rows.tobytes())
        self.rises.append(value - before)  # a step without entries only counts towards the limit

    def tables(self) -> tuple[Floats, Floats]:
        return np.array(self.rises), np.array(self.entries).reshape(-1, 4)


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
