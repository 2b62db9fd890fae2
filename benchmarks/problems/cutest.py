"""CUTEst problems. Starts, bounds and data come from S2MPJ, which OptiProfiler ships.

S2MPJ takes milliseconds for an evaluation, so each objective is restated here on whole arrays. The tests compare them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems.problem import Floats, Problem, Reading, from_terms, restricted
from benchmarks.problems.public import INSTANCE_SEED


def _squares(residuals: Floats) -> float:
    return np.vdot(residuals, residuals)


def tridia(x: Floats) -> float:
    return (x[0] - 1) ** 2 + np.arange(2, len(x) + 1) @ (2 * x[1:] - x[:-1]) ** 2


def genrose(x: Floats) -> float:
    return 1 + 100 * _squares(x[1:] - x[:-1] ** 2) + _squares(x[1:] - 1)


def cragglvy(x: Floats) -> Reading:
    a, b, c, d = x[:-2:2], x[1:-2:2], x[2::2], x[3::2]
    return from_terms((np.exp(a) - b) ** 4 + 100 * (b - c) ** 6 + (np.tan(c - d) + c - d) ** 4 + a**8 + (d - 1) ** 2)


def broydn3dls(x: Floats) -> float:
    return _squares((3 - 2 * x) * x + 1 - np.convolve(x, [2, 0, 1], "same"))


def curly10(x: Floats) -> float:
    sums = np.convolve(x, np.ones(11))[10:]
    return sums @ (sums * (sums**2 - 20) - 0.1)


def woods(x: Floats) -> float:
    a, b, c, d = x.reshape(-1, 4).T
    valleys = 100 * _squares(b - a**2) + _squares(1 - a) + 90 * _squares(d - c**2) + _squares(1 - c)
    return valleys + 10 * _squares(b + d - 2) + 0.1 * _squares(b - d)


def liarwhd(x: Floats) -> float:
    return 4 * _squares(x**2 - x[0]) + _squares(x - 1)


def nondquar(x: Floats) -> float:
    return _squares((x[:-2] + x[1:-1] + x[-1]) ** 2) + (x[0] - x[1]) ** 2 + (x[-2] - x[-1]) ** 2


def clplateb(x: Floats) -> float:
    side = round(len(x) ** 0.5)
    plate = x.reshape(side, side).T
    slopes = np.array([plate[1:, 1:] - plate[1:, :-1], plate[1:, 1:] - plate[:-1, 1:]])
    return 0.5 * _squares(slopes) + 0.5 * side**2 * _squares(slopes**2) - 0.1 / (side - 1) * plate[-1].sum()


def dixmaane1(x: Floats) -> float:
    third, weights = len(x) // 3, np.arange(1, len(x) + 1) / len(x)
    couplings = _squares(x[:-third] * x[third:] ** 2) + weights[:third] @ (x[:third] * x[-third:])
    return 1 + weights @ x**2 + couplings / 8


def noncvxu2(x: Floats) -> float:
    i = np.arange(1, len(x) + 1)
    sums = x + x[(3 * i - 2) % len(x)] + x[(7 * i - 3) % len(x)]
    return _squares(sums) + 4 * np.cos(sums).sum()


def vardim(x: Floats) -> float:
    total = np.arange(1, len(x) + 1) @ (x - 1)
    return _squares(x - 1) + total**2 + total**4


def tointgor(source: Any, x: Floats) -> Reading:
    """A cost on each arc of a network, and a penalty on the imbalance of each node. `source` holds the network."""
    flows = source.A @ x - source.gconst.ravel()
    growth = np.log1p(np.abs(flows))
    costs = np.where(source.grftype == "gACT", np.abs(flows) * growth, flows**2 * np.where(flows > 0, growth, 1))
    return from_terms(costs / source.gscale.astype(float))


class Entry(NamedTuple):
    formula: Callable[..., float | Reading]
    size: tuple[int, ...]  # S2MPJ's arguments, chosen for about 100 variables
    dimension: int  # the variables that are not fixed
    reference: float  # the minimum where it is known, or else the least value that a run has reached in our box


ENTRIES = {
    "BROYDN3DLS": Entry(broydn3dls, (100,), 100, 0.0),
    "CLPLATEB": Entry(clplateb, (10,), 90, -0.006200774546783598),
    "CRAGGLVY": Entry(cragglvy, (49,), 100, 32.2699114585819),
    "CURLY10": Entry(curly10, (100,), 100, -10031.629024133095),
    "DIXMAANE1": Entry(dixmaane1, (33,), 99, 1.0),
    "GENROSE": Entry(genrose, (100,), 100, 1.0),
    "LIARWHD": Entry(liarwhd, (100,), 100, 0.0),
    "NONCVXU2": Entry(noncvxu2, (100,), 100, 232.33552312823653),
    "NONDQUAR": Entry(nondquar, (100,), 100, 0.0),
    "TOINTGOR": Entry(tointgor, (), 50, 1456.9601651626137),
    "TRIDIA": Entry(tridia, (100,), 100, 0.0),
    "VARDIM": Entry(vardim, (100,), 100, 0.0),
    "WOODS": Entry(woods, (25,), 100, 0.0),
}


def s2mpj(name: str, *size: int) -> Any:
    # OptiProfiler's public loader hides the problem's data, hence this private name and the pinned version.
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import _import_native_problem

    return getattr(_import_native_problem(name), name)(*size)


def load(name: str) -> tuple[Any, Callable[[Floats], float | Reading]]:
    """S2MPJ's own problem, and our fast form of its objective."""
    formula, size, *_ = ENTRIES[name]
    source = s2mpj(name, *size)
    return source, partial(tointgor, source) if formula is tointgor else formula


def cutest(name: str) -> Problem:
    """The problem from its standard start, with the free variables shuffled and every open side closed."""
    source, objective = load(name)
    lower, upper, start = (np.ravel(column).astype(float) for column in (source.xlower, source.xupper, source.x0))
    start = start.clip(lower, upper)
    rng = np.random.default_rng(INSTANCE_SEED)
    free = rng.permutation(np.flatnonzero(upper > lower))
    # Uneven margins keep the start off the centre of the box, which some optimizers try first.
    below, above = rng.uniform(1, 1.5, (2, len(start))) * max(2 * np.abs(start).max(), 5)
    lower, upper = lower.clip(min=start - below), upper.clip(max=start + above)
    return Problem(restricted(objective, start, free), lower[free], upper[free], start[free], ENTRIES[name].reference)
