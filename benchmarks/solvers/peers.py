"""The other optimizers. Each runs from the problem's start and inside its box."""

import itertools
import math
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, least_squares, minimize

from benchmarks.meter import Meter
from benchmarks.problems.problem import Floats

FAILED = 1e100  # told in place of NaN or inf, which not every peer accepts
INITIAL_SPREAD = 0.2  # of each variable's range: near the quarter that pycma advises
SPSA_FIRST_STEP, SPSA_SPACING = 0.12, 0.02  # of each range: the best of the few values tried on the noise suite
SPSA_CALIBRATION = 10  # gradient estimates at the start, from which its gain is set


def finite_value(meter: Meter, x: Floats) -> float:
    value = meter(x)
    return value if math.isfinite(value) else FAILED


def _from_unit_box(meter: Meter, shares: Floats) -> Floats:
    return meter.problem.lower + shares * (meter.problem.upper - meter.problem.lower)


def _evaluate_in_unit_box(meter: Meter, shares: Floats) -> float:
    return finite_value(meter, _from_unit_box(meter, shares))


def _start_in_unit_box(meter: Meter) -> Floats:
    return (meter.problem.start - meter.problem.lower) / (meter.problem.upper - meter.problem.lower)


def cma_es(meter: Meter, seed: int, **options: Any) -> None:
    """pycma, restarted from a random point with twice the population whenever it stops."""
    import cma

    rng, mean = np.random.default_rng(seed), _start_in_unit_box(meter)
    options |= {"bounds": [0, 1], "verbose": -9}
    while True:
        # pycma takes a seed of 0 to mean the clock.
        strategy = cma.CMAEvolutionStrategy(mean, INITIAL_SPREAD, options | {"seed": int(rng.integers(1, 2**31))})
        meter.recommend = lambda strategy=strategy: _from_unit_box(meter, strategy.result.xfavorite)
        while not strategy.stop():
            population = strategy.ask()
            strategy.tell(population, [_evaluate_in_unit_box(meter, shares) for shares in population])
        mean, options["popsize"] = rng.random(len(mean)), 2 * strategy.popsize


def l_bfgs_b(meter: Meter, seed: int) -> None:
    """SciPy's, with forward differences, run until it can gain no more and then restarted from a random point."""
    problem, rng = meter.problem, np.random.default_rng(seed)
    start, box = problem.start, Bounds(problem.lower, problem.upper)
    options = {"ftol": 0, "gtol": 0, "maxfun": meter.budget, "maxiter": meter.budget}
    while True:
        minimize(partial(finite_value, meter), start, method="L-BFGS-B", bounds=box, options=options)
        start = rng.uniform(problem.lower, problem.upper)


def bobyqa(meter: Meter, seed: int) -> None:
    """NLopt's, restarted from a random point whenever it stops."""
    import nlopt

    rng, start = np.random.default_rng(seed), _start_in_unit_box(meter)
    while True:
        solver = nlopt.opt(nlopt.LN_BOBYQA, len(start))
        solver.set_min_objective(lambda shares, gradient: _evaluate_in_unit_box(meter, shares))
        solver.set_lower_bounds(0.0)
        solver.set_upper_bounds(1.0)
        solver.set_initial_step(INITIAL_SPREAD)
        with suppress(nlopt.RoundoffLimited):
            solver.optimize(start)
        start = rng.random(len(start))


def nelder_mead(meter: Meter, seed: int) -> None:
    """SciPy's, restarted from its best point whenever the simplex has collapsed."""
    start, box = meter.problem.start, Bounds(meter.problem.lower, meter.problem.upper)
    options = {"xatol": 1e-12, "fatol": 1e-14, "maxfev": meter.budget}
    while True:
        start = minimize(partial(finite_value, meter), start, method="Nelder-Mead", bounds=box, options=options).x


def _finite_residuals(meter: Meter, x: Floats) -> Floats:
    return np.nan_to_num(meter.read(x).residuals, nan=FAILED**0.5).clip(-(FAILED**0.5), FAILED**0.5)


def scipy_least_squares(meter: Meter, seed: int) -> None:
    """The trust-region reflective method, with forward differences and scales from the Jacobian."""
    problem, options = meter.problem, {"ftol": 1e-15, "xtol": 1e-15, "gtol": None, "max_nfev": meter.budget}
    box = Bounds(problem.lower, problem.upper)
    least_squares(partial(_finite_residuals, meter), problem.start, bounds=box, x_scale="jac", **options)


def dfo_ls(meter: Meter, seed: int) -> None:
    import dfols

    np.random.seed(seed)  # noqa: NPY002  It draws from the global stream.
    problem = meter.problem
    box = (problem.lower, problem.upper) if np.isfinite([problem.lower, problem.upper]).all() else None
    dfols.solve(partial(_finite_residuals, meter), problem.start, bounds=box, maxfun=meter.budget, rhoend=1e-12)


def slsqp(meter: Meter, seed: int, scaled: bool = False) -> None:
    """SciPy's, with forward differences. `scaled` scales the objective so that it starts at 100."""
    problem = meter.problem
    # It asks for the objective and each kind of constraint separately, which must cost one evaluation.
    remembered = lru_cache(4 * problem.dimension)(lambda key: meter.read(np.frombuffer(key)))
    first = remembered(problem.start.tobytes())
    size = abs(first.value) / 100 if scaled and first.value else 1.0
    constraints = [
        {"type": kind, "fun": lambda x, name=name: -getattr(remembered(x.tobytes()), name)}
        for kind, name in (("ineq", "constraints"), ("eq", "equalities"))
        if getattr(first, name) is not None
    ]
    minimize(
        lambda x: remembered(x.tobytes()).value / size,
        problem.start,
        method="SLSQP",
        bounds=Bounds(problem.lower, problem.upper),
        constraints=constraints,
        options={"ftol": 1e-14, "maxiter": meter.budget},
    )


def spsa(meter: Meter, seed: int) -> None:
    """Spall's method with his usual exponents."""
    rng, x = np.random.default_rng(seed), _start_in_unit_box(meter)
    meter.recommend = lambda: _from_unit_box(meter, x)

    def gradient(width: float) -> Floats:
        signs = rng.choice([-1.0, 1.0], len(x))
        ahead, behind = (_evaluate_in_unit_box(meter, x + side * width * signs) for side in (1, -1))
        return (ahead - behind) / (2 * width) * signs

    gain = SPSA_FIRST_STEP / np.mean([abs(gradient(SPSA_SPACING)[0]) for _ in range(SPSA_CALIBRATION)])
    stability = meter.budget / 20  # a tenth of the iterations
    for k in itertools.count(1):
        x = np.clip(x - gain * ((1 + stability) / (k + stability)) ** 0.602 * gradient(SPSA_SPACING / k**0.101), 0, 1)
