"""The second derivatives of the outputs, learned from how their slopes change between Jacobians.

An output of few variables keeps a small Hessian of its own, corrected by the symmetric rank-one formula
H += v v' / v's, with v = y - H s for a step s and a change of slopes y (partitioned updates: Griewank and Toint, 1982).
It is exact for a quadratic after as many steps as the output has variables, whatever the size of the problem.
Dense outputs share one damped BFGS matrix (Powell, 1978), which is rebuilt for the weights that they have now.
"""

from collections import deque

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from lel_plugins._types import Floats, Indices, Mask, Sparse

# An update is skipped when v and s are closer to orthogonal than this cosine: it would be huge and mostly error.
_LEAST_COSINE = 1e-3
# The steps that the shared matrix remembers, and the numbers that they may take in all.
_MOST_PAIRS, _MOST_NUMBERS = 60, 10_000_000
# Powell's damping keeps at least this share of the curvature along a step.
_DAMPING = 0.2
# A diagonal is the start of the shared matrix if it leaves less than this share of the changes unexplained.
_DIAGONAL_MISFIT = 0.5
# In that fit each step counts this much beside the next. A uniform start is at least this share of the last change.
_FADING, _LEAST_START = 0.1, 0.3
# With more variables than this the shared matrix is only its diagonal start.
_MOST_DENSE = 1000


class Elements:
    """The Hessians of `rows`, in groups of equal width. Vectors have one number for each entry of the pattern."""

    def __init__(self, pattern: Sparse, rows: Mask) -> None:
        widths, self.owning = np.diff(pattern.indptr), rows
        self.rows = [np.flatnonzero(rows & (widths == width)) for width in np.unique(widths[rows & (widths > 0)])]
        self.entries = [pattern.indptr[each, None] + np.arange(widths[each[0]]) for each in self.rows]
        self.hessians = [np.zeros((*entries.shape, entries.shape[1])) for entries in self.entries]

    def update(self, steps: Floats, changes: Floats, errors: Floats) -> None:
        for entries, hessians in zip(self.entries, self.hessians, strict=True):
            step = steps[entries]
            misfit = changes[entries] - np.einsum("nij,nj->ni", hessians, step)
            along, size = np.sum(misfit * step, axis=1), np.linalg.norm(misfit, axis=1)
            error, length = np.linalg.norm(errors[entries], axis=1), np.linalg.norm(step, axis=1)
            usable = np.abs(along) > np.maximum(_LEAST_COSINE * size, error) * length
            misfit = misfit[usable]
            hessians[usable] += misfit[:, :, None] * (misfit / along[usable, None])[:, None, :]

    def times(self, steps: Floats) -> Floats:
        product = np.zeros(len(steps))
        for entries, hessians in zip(self.entries, self.hessians, strict=True):
            product[entries] = np.einsum("nij,nj->ni", hessians, steps[entries])
        return product

    def diagonals(self, size: int) -> Floats:
        diagonals = np.zeros(size)
        for entries, hessians in zip(self.entries, self.hessians, strict=True):
            diagonals[entries] = np.einsum("nii->ni", hessians)
        return diagonals

    def weighted_sum(self, weights: Floats, columns: Indices, scale: Floats) -> Sparse:
        size = len(scale)
        values, firsts, seconds = [np.zeros(0)], [columns[:0]], [columns[:0]]
        for rows, entries, hessians in zip(self.rows, self.entries, self.hessians, strict=True):
            used = weights[rows] != 0
            variables, width = columns[entries[used]], entries.shape[1]
            values.append((weights[rows[used], None, None] * hessians[used]).ravel())
            firsts.append(np.repeat(variables, width))
            seconds.append(np.tile(variables, width).ravel())
        ends = np.concatenate(firsts), np.concatenate(seconds)
        return csr_array(
            coo_array((np.concatenate(values) * scale[ends[0]] * scale[ends[1]], ends), shape=(size, size))
        )


class SharedCurvature:
    """The Hessian of a weighted sum of dense outputs."""

    def __init__(self, entries: int) -> None:
        self.stretch = 1.0  # a factor on the whole, from the values seen since the last pair
        self.pairs: deque[tuple[Floats, Sparse]] = deque(
            maxlen=min(max(_MOST_NUMBERS // max(entries, 1), 1), _MOST_PAIRS)
        )

    def add(self, step: Floats, changes: Sparse) -> None:
        self.pairs.append((step, changes))
        self.stretch = 1.0

    def weighted_sum(self, weights: Floats, scale: Floats) -> Sparse:
        """Positive definite unless the outputs are linear; in units of `scale`."""
        steps = np.array([step for step, _ in self.pairs]) / scale
        changes = np.array([weights @ change for _, change in self.pairs]) * scale
        lengths = np.linalg.norm(steps, axis=1, keepdims=True)
        steps, changes = steps / lengths, changes / lengths
        diagonal = _start(steps, changes)
        if len(scale) > _MOST_DENSE or not diagonal.any():
            return csr_array(diags_array(diagonal))
        matrix = np.diag(diagonal)
        for step, change in zip(steps, changes, strict=True):
            pushed = matrix @ step
            expected, seen = step @ pushed, step @ change
            if not expected > 0:
                continue
            share = 1.0 if seen >= _DAMPING * expected else (1 - _DAMPING) * expected / (expected - seen)
            change = share * change + (1 - share) * pushed
            matrix += np.outer(change, change / (step @ change)) - np.outer(pushed, pushed / expected)
        return csr_array(matrix)


def _start(steps: Floats, changes: Floats) -> Floats:
    """The diagonal that fits the last steps, if one does, and else a multiple of the identity."""
    size = float(np.linalg.norm(changes[-1]))
    uniform = max(float(steps[-1] @ changes[-1]), _LEAST_START * size)
    recency = _FADING ** np.arange(len(steps))[::-1, None]
    prior = 1e-6 / steps.shape[1]
    diagonal = (np.sum(recency * steps * changes, axis=0) + prior * uniform) / (
        np.sum(recency * steps**2, axis=0) + prior
    )
    if len(steps) > 1:
        unexplained = np.linalg.norm(changes[-2] - diagonal * steps[-2]) / np.linalg.norm(
            changes[-2] - uniform * steps[-2]
        )
    else:
        unexplained = np.mean(diagonal < 0) * 10
    if unexplained < _DIAGONAL_MISFIT:
        return np.asarray(np.maximum(np.abs(diagonal), 1e-3 * uniform))
    return np.full(steps.shape[1], uniform)
