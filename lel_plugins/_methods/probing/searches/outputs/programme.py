"""Solves a convex quadratic programme with elastic constraints, by the interior-point solver PIQP.

    minimise q(s) + price * (sum of the violations of A s + c <= 0 and = 0)    within low <= s <= high

This is Fletcher's Sl1QP subproblem (Nocedal and Wright, section 18.5). It always has a solution. A violation v can be
made to cost price * v * (1 + v / doubling / 2) instead.
"""

from typing import NamedTuple

import numpy as np
import piqp  # type: ignore[import-untyped]
from scipy.sparse import csc_matrix, csr_array

from lel_plugins._methods.probing.searches.outputs.quadratic import Quadratic
from lel_plugins._types import Floats, Indices, Mask, Sparse

# The solver's tolerance, on a problem that is scaled to a step and a gradient near 1.
ACCURACY = 1e-10
# An interior-point method stops short of the bounds that it has found; this near, a variable is put on them.
_ON_BOUND = 1e-8
_MOST_ITERATIONS = 80
# No step comes near a constraint this many steps away. The solver takes far larger numbers for infinity, and says so.
_FARTHEST = 1e9


class Linearised(NamedTuple):
    """Constraints A s + c, with rows of unit length."""

    slopes: Sparse
    values: Floats
    equal: Mask

    def violations(self, step: Floats) -> Floats:
        values = self.values + self.slopes @ step
        return np.asarray(np.where(self.equal, np.abs(values), np.maximum(values, 0.0)))


def no_constraints(size: int) -> Linearised:
    return Linearised(csr_array((0, size)), np.zeros(0), np.zeros(0, dtype=bool))


def solve(
    quadratic: Quadratic, low: Floats, high: Floats, constraints: Linearised, price: float, doubling: float = np.inf
) -> tuple[Floats, Floats]:
    """The step and the multipliers. The bounds must be finite; if the solver fails, the step is zero."""
    size, lifted, count = len(low), quadratic.factor.shape[0], len(constraints.values)
    length = float(max(-low.min(), high.max()))
    force = max(float(np.abs(quadratic.gradient).max()), 1e-4 * price) or 1.0
    equal, slacks = constraints.equal, count + int(constraints.equal.sum())
    # The unknowns are the step, F times the step, and the violations above and below zero.
    hessian_scale, first_slack, unknowns = length / force, size + lifted, size + lifted + slacks
    diagonal = np.concatenate([np.ones(lifted), np.full(slacks, price / doubling * hessian_scale)])
    extra, each = np.arange(size, unknowns), np.arange(count)
    hessian = _matrix((unknowns, unknowns), _entries(quadratic.hessian, hessian_scale), (extra, extra, diagonal))
    costs = np.concatenate([quadratic.gradient, np.zeros(lifted), np.full(slacks, price)]) / force
    rows = _matrix(
        (lifted + count, unknowns),
        _entries(constraints.slopes, 1.0),
        (each, first_slack + each, -np.ones(count)),
        (each[equal], np.arange(first_slack + count, unknowns), np.ones(slacks - count)),
        _entries(quadratic.factor, np.sqrt(hessian_scale), first_row=count),
        (count + np.arange(lifted), extra[:lifted], -np.ones(lifted)),
    )
    equations = np.concatenate([equal, np.ones(lifted, dtype=bool)])
    sides = np.clip(-constraints.values / length, -_FARTHEST, _FARTHEST)
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = ACCURACY
    settings.max_iter = _MOST_ITERATIONS
    solver.setup(
        hessian,
        costs,
        rows[equations],
        np.r_[sides[equal], np.zeros(lifted)],
        rows[~equations],
        np.full(count - equal.sum(), -np.inf),
        sides[~equal],
        np.r_[low / length, np.full(lifted, -np.inf), np.zeros(slacks)],
        np.r_[high / length, np.full(lifted + slacks, np.inf)],
    )
    solver.solve()
    result, multipliers = solver.result, np.zeros(count)
    step = result.x[:size] * length
    multipliers[equal], multipliers[~equal] = result.y[: equal.sum()], result.z_u
    if not (np.isfinite(step).all() and np.isfinite(multipliers).all()):
        return np.zeros(size), np.zeros(count)
    # A slack larger than its multiplier belongs to an inactive constraint.
    multipliers[~equal] *= result.z_u > result.s_u
    near = _ON_BOUND * length
    step = np.where((step - low < near) & (result.z_bl[:size] > (step - low) / length), low, step)
    step = np.where((high - step < near) & (result.z_bu[:size] > (high - step) / length), high, step)
    return np.clip(step, low, high), multipliers * force


def _entries(matrix: Sparse, factor: float, first_row: int = 0) -> tuple[Indices, Indices, Floats]:
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return first_row + rows, matrix.indices.astype(np.intp), factor * matrix.data


def _matrix(shape: tuple[int, int], *parts: tuple[Indices, Indices, Floats]) -> "csc_matrix[np.float64]":
    """From lists of entries, which takes a tenth of the time of stacking sparse blocks."""
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return csc_matrix((values, (rows, columns)), shape=shape)
