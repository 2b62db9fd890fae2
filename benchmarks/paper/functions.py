"""The paper's functions S1 to S6, as printed: on [-5, 5] in each variable, with least value 0."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from benchmarks.problems.problem import Floats, Objective, Problem

NAMES = ("S1", "S2", "S3", "S4", "S5", "S6")
DIMENSION = 96
BOUND = 5.0
FLOOR = 1e-10  # the paper's epsilon: the log gap is log10(f - f* + FLOOR)
_BLOCK = 8
_STRIDE = 4
_COUPLING = 10.0
_PERMUTATION_SEED = 123
_ROTATION_SEED = 456


def _problem(objective: Objective, edges: NDArray[np.bool_]) -> Problem:
    """`edges` has shape (d, d), and marks the pairs that share a term of the formula."""
    return Problem(objective, np.full(len(edges), -BOUND), np.full(len(edges), BOUND), None, graph=csr_array(edges))


@cache
def function(name: str, dimension: int = DIMENSION) -> Problem:
    """`dimension` is a multiple of 8."""
    variables = np.arange(dimension)
    match name:
        case "S1":
            return _problem(lambda x: np.sum(x**2), np.zeros((dimension, dimension), dtype=bool))
        case "S2":
            return _rosenbrock_blocks(variables.reshape(-1, _BLOCK))
        case "S3":
            permutation = np.random.default_rng(_PERMUTATION_SEED).permutation(dimension)
            return _rosenbrock_blocks(permutation.reshape(-1, _BLOCK))
        case "S4":
            return _rosenbrock_blocks(np.lib.stride_tricks.sliding_window_view(variables, _BLOCK)[::_STRIDE])
        case "S5":
            weights = np.logspace(-1, 1, dimension)
            chain = np.abs(variables[:, None] - variables) == 1
            return _problem(lambda x: x**2 @ weights + _COUPLING * np.sum(np.diff(x) ** 2), chain)
        case "S6":
            rotation = np.linalg.qr(np.random.default_rng(_ROTATION_SEED).normal(size=(dimension, dimension))).Q
            diagonal = np.logspace(0, 4, dimension)
            return _problem(lambda x: (x @ rotation.T) ** 2 @ diagonal, ~np.eye(dimension, dtype=bool))
    raise ValueError(f"unknown function {name!r}; choose from {NAMES}")


def _rosenbrock_blocks(blocks: NDArray[np.intp]) -> Problem:
    first, second = blocks[:, :-1].ravel(), blocks[:, 1:].ravel()
    edges = np.zeros((blocks.max() + 1,) * 2, dtype=bool)
    edges[first, second] = edges[second, first] = True

    def evaluate(x: Floats) -> float:
        head = x[first]
        return np.sum(100 * (x[second] - head**2) ** 2 + (1 - head) ** 2)

    return _problem(evaluate, edges)
