"""The other optimizers. Each runs from the problem's start and inside its box."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from benchmarks.meter import Meter
from benchmarks.problems.problem import Floats

FAILED = 1e100  # told in place of NaN or inf, which not every peer accepts
INITIAL_SPREAD = 0.2  # of each variable's range: near the quarter that pycma advises


def finite_value(meter: Meter, x: Floats) -> float:
    value = meter(x)
    return value if math.isfinite(value) else FAILED


def _evaluate_in_unit_box(meter: Meter, shares: Floats) -> float:
    return finite_value(meter, meter.problem.lower + shares * (meter.problem.upper - meter.problem.lower))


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
