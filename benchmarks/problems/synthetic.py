"""Functions of known structure on [-5, 5]^d, with the minimum 0 at a random point and the variables shuffled."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.linalg import toeplitz
from scipy.sparse import coo_array
from scipy.stats import ortho_group

from benchmarks.problems.problem import Floats, Objective, Problem, Reading, from_residuals, from_terms

Pairs = NDArray[np.intp]  # shape (2, number of pairs)

BLOCK = 8
GRID_ROWS = 8
WEAK_LINK = 1e-3  # weak enough to be a good place to cut, strong enough to be found by probing


class Landscape(NamedTuple):
    """A function with its minimum 0 at the origin, and its variables in their natural order."""

    value: Objective
    pairs: Pairs | None  # None when all pairs interact
    outputs: Callable[[Floats], Reading] | None = None  # the value with its residuals or terms


def _path(d: int) -> Pairs:
    return np.array([np.arange(d - 1), np.arange(1, d)])


def _rosenbrock(weights: Floats) -> Landscape:
    """Rosenbrock's term on each link of a path, times that link's weight."""

    def value(z: Floats) -> float:
        head, tail = z[:-1], z[1:]
        return weights @ (100 * (tail - head * (head + 2)) ** 2 + head**2)

    def outputs(z: Floats) -> Reading:
        head, tail = z[pairs]
        return from_residuals((weights[pairs[0]] ** 0.5 * [10 * (tail - head * (head + 2)), head]).ravel())

    pairs = _path(len(weights) + 1)[:, weights > 0]
    return Landscape(value, pairs, outputs)


def sphere(d: int, rng: Generator) -> Landscape:
    return Landscape(lambda z: z @ z, np.empty((2, 0), np.intp))


def blocks(d: int, rng: Generator, between: float = 0.0) -> Landscape:
    return _rosenbrock(np.where(np.arange(1, d) % BLOCK, 1.0, between))


def windows(d: int, rng: Generator) -> Landscape:
    """Rosenbrock's function on windows that overlap by half, so a link counts once for each window that holds it."""
    weights = np.zeros(d - 1)
    for first in range(0, d - BLOCK + 1, BLOCK // 2):
        weights[first : first + BLOCK - 1] += 1
    return _rosenbrock(weights)


def banded(d: int, rng: Generator) -> Landscape:
    diagonal = np.geomspace(0.1, 10, d)

    def value(z: Floats) -> float:
        steps = z[1:] - z[:-1]
        return diagonal @ (z * z) + 10 * (steps @ steps)

    return Landscape(value, _path(d))


def dense(d: int, rng: Generator) -> Landscape:
    rotation, curvatures = ortho_group.rvs(d, random_state=rng), np.geomspace(1, 1e4, d)
    return Landscape(lambda z: curvatures @ (rotation @ z) ** 2, None)


def fading(d: int, rng: Generator) -> Landscape:
    """Every pair interacts, but the strength falls exponentially with the distance along a line."""
    blur = toeplitz(np.exp(-0.5 * np.arange(d)))

    def value(z: Floats) -> float:
        blurred = blur @ (z + 0.3 * np.sin(z))
        return blurred @ blurred

    return Landscape(value, None)


def _springs(pairs: Pairs, rng: Generator) -> Landscape:
    """A hardening spring between each pair, of stiffness 1 to 1,000, and a soft one from each variable to 0."""
    stiffness = 1000 ** rng.random(pairs.shape[1])

    def value(z: Floats) -> float:
        squares = (z[pairs[0]] - z[pairs[1]]) ** 2
        return z @ z + stiffness @ (squares * (1 + squares / 10))

    def outputs(z: Floats) -> Reading:
        stretch = z[pairs[0]] - z[pairs[1]]
        return from_residuals(np.append(z, stretch * np.sqrt(stiffness * (1 + stretch**2 / 10))))

    return Landscape(value, pairs, outputs)


def chain(d: int, rng: Generator) -> Landscape:
    return _springs(_path(d), rng)


def grid(d: int, rng: Generator) -> Landscape:
    down = _path(d)[:, np.arange(1, d) % GRID_ROWS > 0]
    across = np.array([np.arange(d - GRID_ROWS), np.arange(GRID_ROWS, d)])
    return _springs(np.hstack([down, across]), rng)


def tree(d: int, rng: Generator) -> Landscape:
    return _springs(np.array([np.arange(d - 1) // 2, np.arange(1, d)]), rng)


def hub(d: int, rng: Generator) -> Landscape:
    return _springs(np.array([np.zeros(d - 1, np.intp), np.arange(1, d)]), rng)


def _rotated_blocks(terms: Callable[[Floats], Floats], d: int, rng: Generator, size: int = BLOCK) -> Landscape:
    """The sum of `terms` over the coordinates of each block, after a rotation of the block's own."""
    rotations = ortho_group.rvs(size, size=d // size, random_state=rng)
    pairs = np.hstack([first + np.array(np.triu_indices(size, 1)) for first in range(0, d, size)])

    def each(z: Floats) -> Floats:
        return terms((rotations @ z.reshape(-1, size, 1))[..., 0])

    return Landscape(lambda z: each(z).sum(), pairs, lambda z: from_terms(each(z).sum(axis=1)))


def with_total(cost: Callable[[float], float], d: int, rng: Generator) -> Landscape:
    """The grid plus a cost on one weighted total, through which all pairs interact."""
    springs, weights = grid(d, rng).value, rng.uniform(0.5, 2, d)
    return Landscape(lambda z: springs(z) + cost(weights @ z), None)


def overlapping(d: int, rng: Generator) -> Landscape:
    """A rotated quadratic of condition 1e4 on each group of 16 variables. Neighbouring groups share 4."""
    rows, coupled = [], np.zeros((d, d), bool)
    for first in range(0, d - 4, 12):
        group, size = slice(first, first + 16), min(16, d - first)
        rows.append(np.zeros((size, d)))
        rows[-1][:, group] = np.geomspace(1, 100, size)[:, None] * ortho_group.rvs(size, random_state=rng)
        coupled[group, group] = True
    matrix = np.vstack(rows)
    return Landscape(lambda z: np.sum((matrix @ z) ** 2), np.array(np.triu(coupled, 1).nonzero()))


_CURVATURES = np.geomspace(1, 1e6, BLOCK)
_SLOPES = np.geomspace(1, 100, BLOCK)

LANDSCAPES: dict[str, Callable[[int, Generator], Landscape]] = {
    "sphere": sphere,
    "ordered blocks": blocks,
    "blocks": blocks,
    "weak links": partial(blocks, between=WEAK_LINK),
    "windows": windows,
    "banded": banded,
    "dense": dense,
    "fading": fading,
    "chain": chain,
    "grid": grid,
    "grid and total": partial(with_total, lambda total: 10 * total**2),
    "grid and kinked total": partial(with_total, lambda total: 100 * abs(total)),
    "overlapping": overlapping,
    "tree": tree,
    "hub": hub,
    "block ellipsoid": partial(_rotated_blocks, lambda y: _CURVATURES * y * y),
    "block abs": partial(_rotated_blocks, lambda y: _SLOPES * np.abs(y)),
    "block Rastrigin": partial(_rotated_blocks, lambda y: y * y + 20 * np.sin(np.pi * y) ** 2),
    "block wells": partial(_rotated_blocks, lambda y: y * y * ((y - 2) ** 2 + 0.3), size=4),
}

DISTORTIONS: dict[str, Callable[[float], float]] = {
    "float32": lambda value: float(np.float32(value)),
    "six digits": lambda value: float(format(value, ".5e")),
    "square root": lambda value: value**0.5,
}


def synthetic(name: str, dimension: int, distortion: str, seed: int, with_outputs: bool = False) -> Problem:
    # A stream of its own: an optimizer given the same seed must not draw the optimum.
    rng = np.random.default_rng([seed, dimension])
    optimum, start = rng.uniform(-2, 2, dimension), rng.uniform(-4, 4, dimension)
    hidden_order = np.arange(dimension) if name == "ordered blocks" else rng.permutation(dimension)
    value, pairs, outputs = LANDSCAPES[name](dimension, rng)
    graph = None
    if pairs is not None:
        one_way = coo_array((np.ones(pairs.shape[1]), tuple(hidden_order[pairs])), shape=(dimension, dimension))
        graph = (one_way + one_way.T).tocsr()
    return Problem(
        objective=lambda x: (outputs if with_outputs else value)((x - optimum)[hidden_order]),
        lower=np.full(dimension, -5.0),
        upper=np.full(dimension, 5.0),
        start=start,
        distort=DISTORTIONS[distortion] if distortion else None,
        graph=graph,
    )
