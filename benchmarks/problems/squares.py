"""Sums of squares, which give their residuals. None has bounds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.problems.cutest import s2mpj
from benchmarks.problems.problem import Floats, Problem, Reading, from_residuals, restricted
from benchmarks.problems.public import INSTANCE_SEED


def _cubic_ratio(b: Floats, x: Floats) -> Floats:
    return np.polyval(b[3::-1], x) / (1 + x * np.polyval(b[:3:-1], x))


# NIST's nonlinear regression problems by their CUTEst names: the model, and the least sum of squares.
FITS: dict[str, tuple[Callable[..., Floats], float]] = {
    "MISRA1A": (lambda b, x: b[0] * (1 - np.exp(-b[1] * x)), 1.2455138894e-1),
    "BOXBOD": (lambda b, x: b[0] * (1 - np.exp(-b[1] * x)), 1.1680088766e3),
    "CHWIRUT2": (lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x), 5.1304802941e2),
    "ECKERLE4": (lambda b, x: b[0] / b[1] * np.exp(-0.5 * ((x - b[2]) / b[1]) ** 2), 1.4635887487e-3),
    "MGH10": (lambda b, x: b[0] * np.exp(b[1] / (x + b[2])), 8.7945855171e1),
    "NELSON": (lambda b, time, heat: b[0] - b[1] * time * np.exp(-b[2] * heat), 3.7976833176),
    "RAT42": (lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)), 8.0565229338),
    "RAT43": (lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]), 8.7864049080e3),
    "MGH09": (lambda b, x: b[0] * x * (x + b[1]) / (x * (x + b[2]) + b[3]), 3.0750560385e-4),
    "ROSZMAN1": (lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / np.pi, 4.9484847331e-4),
    "HAHN1": (_cubic_ratio, 1.5324382854),
    "THURBER": (_cubic_ratio, 5.6427082397e3),
}


def fit(name: str) -> Problem:
    """In the data's own units, from S2MPJ's start. A gap is a share of the least sum of squares."""
    source, (model, least) = s2mpj(name), FITS[name]
    inputs, measured = np.array(list(source.elpar), float).T, source.gconst.ravel().astype(float)
    problem = _unbounded(lambda b: from_residuals(model(b, *inputs) - measured), source.x0.ravel())
    return replace(problem, reference=least, unit=least)


def _rosenbrock(x: Floats) -> Floats:
    return np.append(10 * (x[1::2] - x[::2] ** 2), 1 - x[::2])


def _powell(x: Floats) -> Floats:
    a, b, c, d = x.reshape(-1, 4).T
    return np.concatenate([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def _broyden_banded(x: Floats) -> Floats:
    return x * (2 + 5 * x**2) + 1 - np.convolve(x * (1 + x), [1, 0, 1, 1, 1, 1, 1])[1 : len(x) + 1]


def _variably_dimensioned(x: Floats) -> Floats:
    total = np.arange(1, len(x) + 1) @ (x - 1)
    return np.append(x - 1, [total, total**2])


def _integral_equation(x: Floats) -> Floats:
    t = np.arange(1, len(x) + 1) / (len(x) + 1)
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] / 2 * kernel @ (x + t + 1) ** 3


# Problems of Moré, Garbow and Hillstrom with a minimum of 0: the residuals, and the start in d variables.
SYSTEMS: dict[str, tuple[Callable[[Floats], Floats], Callable[[int], Floats]]] = {
    "extended Rosenbrock": (_rosenbrock, lambda d: np.resize([-1.2, 1], d)),
    "extended Powell": (_powell, lambda d: np.resize([3.0, -1, 0, 1], d)),
    "Broyden banded": (_broyden_banded, lambda d: -np.ones(d)),
    "variably dimensioned": (_variably_dimensioned, lambda d: 1 - np.arange(1, d + 1) / d),
    "integral equation": (_integral_equation, lambda d: (t := np.arange(1, d + 1) / (d + 1)) * (t - 1)),
}


def system(name: str, dimension: int) -> Problem:
    """With the variables shuffled."""
    residuals, start = SYSTEMS[name][0], SYSTEMS[name][1](dimension)
    order = np.random.default_rng(INSTANCE_SEED).permutation(dimension)
    return _unbounded(restricted(lambda x: from_residuals(residuals(x)), start, order), start[order])


def as_terms(problem: Problem) -> Problem:
    """The same sum, giving the squares in place of the residuals."""

    def objective(x: Floats) -> Reading:
        reading = problem.read(x)
        return Reading(reading.value, terms=reading.residuals**2)

    return replace(problem, objective=objective)


def _unbounded(objective: Callable[[Floats], Reading], start: Floats) -> Problem:
    return Problem(objective, np.full(len(start), -np.inf), np.full(len(start), np.inf), start)
