"""Problems with integers and categoricals. They have no start."""

import numpy as np

from benchmarks.problems.problem import Floats, Problem, Variable


def switched(seed: int) -> Problem:
    """20 floats, 10 integers and 5 categoricals, each of which moves the optimum of 4 floats and 2 integers."""
    rng, levels = np.random.default_rng(seed), 4
    float_optima = rng.uniform(-3, 3, (5, 1, 4)) + rng.uniform(-1, 1, (5, levels, 4))
    integer_optima = rng.integers(4, 17, (5, 1, 2)) + rng.integers(-2, 3, (5, levels, 2))
    prices = np.array([rng.permutation(levels) for _ in range(5)])

    def objective(x: Floats) -> float:
        floats, integers, chosen = x[:20].reshape(5, 4), x[20:30].reshape(5, 2), (np.arange(5), x[30:].astype(int))
        misses = np.sum((floats - float_optima[chosen]) ** 2) + np.sum((integers - integer_optima[chosen]) ** 2) / 4
        return misses + prices[chosen].sum()

    kinds = (("x", "float", 20), ("n", "integer", 10), ("c", "categorical", 5))
    variables = [Variable(f"{letter}{i}", kind) for letter, kind, count in kinds for i in range(count)]
    lower, upper = (np.repeat(sides, [20, 10, 5]) for sides in ([-5.0, 0, 0], [5.0, 20, levels - 1]))
    return Problem(objective, lower, upper, None, variables=variables)


def bbob_mixint(function: int) -> Problem:
    """The first instance of a function of COCO's bbob-mixint suite, in 16 integers and 4 floats."""
    import cocoex

    source = cocoex.Suite("bbob-mixint", "instances:1", f"dimensions:20 function_indices:{function}").get_problem(0)
    # COCO reveals an optimum only by writing it to a file in the working directory.
    source._best_parameter("print")
    least = source(np.loadtxt("._bbob_problem_best_parameter.txt"))
    variables = [Variable(f"x{i}", "integer" if i < source.number_of_integer_variables else "float") for i in range(20)]
    return Problem(
        source, np.array(source.lower_bounds), np.array(source.upper_bounds), None, least, variables=variables
    )
