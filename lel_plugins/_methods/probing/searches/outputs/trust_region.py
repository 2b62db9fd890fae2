"""The step that minimises a quadratic within a ball around each block of variables, and within the bounds.

The step is -(H + shift I)^-1 g, for the least shift that makes the matrix positive definite and the step short enough.
Newton's method on 1 / |s| finds it (Moré and Sorensen, 1983). All blocks share each factorisation.
"""

import numpy as np

from lel_plugins._methods.probing.searches.outputs.programme import no_constraints, solve
from lel_plugins._methods.probing.searches.outputs.quadratic import Factoriser, Quadratic
from lel_plugins._types import Floats, Indices, Mask

# A step may miss the radius by this share.
_SLACK = 0.1
_MOST_FACTORISATIONS = 20
# Added to the diagonal, as a share of it, so that a singular matrix can be factorised.
_RIDGE = 1e-14


def trust_region_step(quadratic: Quadratic, low: Floats, high: Floats, blocks: Indices, radii: Floats) -> Floats:
    """`blocks` gives each variable's place in `radii`. A block with a radius of zero stays."""
    gradient = quadratic.gradient
    held = ((low >= 0) & (gradient > 0)) | ((high <= 0) & (gradient < 0))
    moving = (radii > 0) & (np.bincount(blocks, np.abs(gradient) * ~held, len(radii)) > 0)
    step, free = np.zeros(len(gradient)), np.flatnonzero(~held & moving[blocks])
    if not len(free):
        return step
    part, blocks, low, high = quadratic.restricted(free), blocks[free], low[free], high[free]
    inner, shifts = _within_balls(part, blocks, radii)
    if len(blocked := np.flatnonzero(_any(blocks, (inner < low) | (inner > high), len(radii))[blocks])):
        half_width = 2 * _norms(blocks, inner, len(radii))[blocks]
        box = np.maximum(low, -half_width)[blocked], np.minimum(high, half_width)[blocked]
        inner[blocked] = solve(part.shifted(shifts).restricted(blocked), *box, no_constraints(len(blocked)), 0.0)[0]
    step[free] = inner
    return step


def _within_balls(quadratic: Quadratic, blocks: Indices, radii: Floats) -> tuple[Floats, Floats]:
    count, gradient = len(radii), quadratic.gradient
    factoriser = Factoriser(quadratic, in_one_block=bool((blocks == blocks[0]).all()))
    slope, largest = _norms(blocks, gradient, count) / radii, np.zeros(count)
    np.maximum.at(largest, blocks, quadratic.row_sizes())
    ridge = _RIDGE * (np.abs(quadratic.hessian.diagonal()) + 1e-6 * slope[blocks])
    searching = slope > 0
    lower, upper = np.maximum(slope - largest, 0.0), slope + largest
    shifts, kept = lower.copy(), upper.copy()
    best = -gradient / (slope + 2 * largest)[blocks]
    for _ in range(_MOST_FACTORISATIONS):
        solver, negative = factoriser.factorise(shifts[blocks] + ridge)
        step = -solver(gradient)
        lengths = _norms(blocks, step, count)
        definite = ~_any(blocks, negative, count) & np.isfinite(lengths)
        inside = searching & definite & (lengths <= (1 + _SLACK) * radii)
        best, kept = np.where(inside[blocks], step, best), np.where(inside, shifts, kept)
        lower, upper = np.where(inside, lower, shifts), np.where(inside, shifts, upper)
        searching &= ~(inside & ((lengths >= (1 - _SLACK) * radii) | (upper - lower <= 0.01 * upper)))
        if not searching.any():
            break
        newton = shifts + (lengths / radii - 1) * lengths**2 / np.bincount(blocks, step * solver(step), count)
        between = np.sqrt(np.maximum(lower, 1e-6 * upper) * upper)
        shifts = np.where(searching, np.where(definite & (lower < newton) & (newton < upper), newton, between), kept)
    return best, kept[blocks] + ridge


def _norms(blocks: Indices, values: Floats, count: int) -> Floats:
    return np.sqrt(np.bincount(blocks, values**2, count))


def _any(blocks: Indices, flags: Mask, count: int) -> Mask:
    return np.bincount(blocks[flags], minlength=count) > 0
