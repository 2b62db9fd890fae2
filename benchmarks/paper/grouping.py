"""DG2 (Omidvar, Yang, Mei, Li and Yao, 2017): tests every pair of variables against a bound on round-off."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from benchmarks.problems.problem import Floats


def differential_grouping(
    evaluate: Callable[[Floats], Floats], dimension: int, low: float, high: float
) -> NDArray[np.bool_]:
    """The matrix of interacting pairs, for 1 + d (d + 1) / 2 evaluations."""
    corner = np.full((1, dimension), low)
    moves = np.eye(dimension) * (high - low) / 2
    first, second = np.triu_indices(dimension, k=1)
    neither = evaluate(corner)
    single = evaluate(corner + moves)
    both = evaluate(corner + moves[first] + moves[second])
    difference = np.abs((single[first] - neither) - (both - single[second]))

    sizes = np.abs(np.broadcast_arrays(neither, both, single[first], single[second]))
    least_error = _round_off(2) * np.maximum(sizes[0] + sizes[1], sizes[2] + sizes[3])
    most_error = _round_off(np.sqrt(dimension)) * sizes.max(axis=0)
    separable = difference <= least_error
    coupled = ~separable & (difference >= most_error)
    # A pair between the two bounds is judged by their mean, weighted by how the clear cases fell.
    share_coupled = coupled.sum() / max(coupled.sum() + separable.sum(), 1)
    coupled |= ~separable & (difference > least_error + share_coupled * (most_error - least_error))

    edges = np.zeros((dimension, dimension), dtype=bool)
    edges[first, second] = edges[second, first] = coupled
    return edges


def _round_off(operations: float) -> float:
    """Bounds the relative error of this many floating-point operations."""
    error = operations * float(np.finfo(float).eps) / 2
    return error / (1 - error)
