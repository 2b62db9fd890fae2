"""The suites of COCO and CEC, and the applications. Each has one instance, whatever the seed of the run."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.problems.problem import Objective, Problem, restricted

# Committed results depend on the starts and boxes drawn from this seed.
INSTANCE_SEED = 5


def bbob(suite: str, function: int, dimension: int, instance: int) -> Problem:
    import cocoex

    problems = cocoex.Suite(suite, f"instances: {instance}", f"function_indices: {function} dimensions: {dimension}")
    # A suite hides its minima. They depend on the function and the instance alone, so a bare problem has the same.
    minimum = cocoex.BareProblem("bbob", function, 2, instance).best_value()
    objective = problems.get_problem(0)
    start = np.random.default_rng(INSTANCE_SEED).uniform(-4, 4, dimension)
    return Problem(objective, np.array(objective.lower_bounds), np.array(objective.upper_bounds), start, minimum)


def cec2013_large_scale(number: int) -> Problem:
    """The library holds one function at a time, so building another spoils this one."""
    from cec2013lsgo.cec2013 import Benchmark

    suite = Benchmark()
    function, about = suite.get_function(number), suite.get_info(number)
    lower, upper = (np.full(about["dimension"], about[side]) for side in ("lower", "upper"))
    # The default argument keeps the suite alive, since it frees the function when it goes.
    return _application(lambda x, owner=suite: function(x), lower, upper, 0.0)


def cec2011(number: int, reference: float) -> Problem:
    from minionpy import CEC2011Functions

    function = CEC2011Functions(number)
    return _application(lambda x: function.evaluate(x).item(), function.lb, function.ub, reference)


def bragg_mirror(layers: int, reference: float) -> Problem:
    """The permittivity of each layer, then the thickness of each in nanometres."""
    from nevergrad.functions.photonics.photonics import bragg

    return _application(bragg, np.repeat([2, 30], layers), np.repeat([3, 180], layers), reference)


def fishing(days: int, reference: float) -> Problem:
    from nevergrad.functions.fishing import OptimizeFish

    with warnings.catch_warnings(action="ignore"):  # It warns about its own parametrization, which is not used here.
        objective = OptimizeFish(days).function
    return _application(objective, np.zeros(days), np.ones(days), reference)


def _application(objective: Objective, lower: ArrayLike, upper: ArrayLike, reference: float) -> Problem:
    """Fixed variables are dropped, and the start is a random point away from the walls."""
    lower, upper = np.array(lower, float), np.array(upper, float)
    free = np.flatnonzero(upper > lower)
    shares = np.random.default_rng(INSTANCE_SEED).uniform(0.1, 0.9, len(free))
    start = lower[free] + shares * (upper - lower)[free]
    return Problem(restricted(objective, lower, free), lower[free], upper[free], start, reference)
