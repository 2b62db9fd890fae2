"""Fair tries of the levels of categoricals."""

import numpy as np
import pytest

from lel_plugins import LEL


def evaluations_until(optimizer, function, target, most, batch=1):
    while optimizer.evaluations < most and not (optimizer.evaluations and optimizer.best_value < target):
        points = optimizer.ask(batch)
        optimizer.tell(points, [function(x) for x in points])
    return optimizer.evaluations


@pytest.mark.parametrize(("seed", "batch", "most"), [(0, 1, 600), (1, 1, 600), (2, 1, 600), (3, 8, 1600)])
def test_no_wrong_level_is_kept_where_each_moves_the_optimum_of_its_partners(seed, batch, most):
    rng = np.random.default_rng(seed)
    floats, integers = rng.uniform(-3, 3, (3, 4, 3)), rng.integers(8, 12, (3, 4))
    prices = np.array([rng.permutation(4) for _ in range(3)])

    def objective(x):
        chosen = np.arange(3), x[:3].astype(int)
        misses = np.sum((x[6:].reshape(3, 3) - floats[chosen]) ** 2) + np.sum((x[3:6] - integers[chosen]) ** 2)
        return misses + prices[chosen].sum()

    kinds = np.repeat([0, 1, 2], [3, 3, 9])
    bounds = np.array([(0, 3), (0, 20), (-5, 5)])[kinds]
    optimizer = LEL(bounds, integrality=kinds < 2, categorical=kinds == 0, seed=seed)
    assert evaluations_until(optimizer, objective, 1e-6, most, batch) < most


@pytest.mark.parametrize("seed", range(2))
def test_a_branch_that_probing_never_saw_is_tuned_before_it_is_judged(seed):
    def objective(x):
        """Each level reads two variables of its own. The last is the best, but only once they are tuned."""
        branch = int(x[0])
        return [1, 2, 3, 0][branch] + [1, 1, 1, 50][branch] * np.sum((x[1 + 2 * branch : 3 + 2 * branch] - 0.9) ** 2)

    optimizer = LEL([(0, 3)] + [(0, 1)] * 8, x0=[0] + [0.3] * 8, categorical=[True] + [False] * 8, seed=seed)
    assert evaluations_until(optimizer, objective, 1e-6, 400) < 400


def test_a_choice_nested_in_a_branch_is_tried_with_it():
    def objective(x):
        """The second branch wins only with its last choice, which has a variable of its own."""
        if x[0] == 0:
            return 1 + (x[2] - 0.4) ** 2
        return (x[3] - 0.7) ** 2 + [2, 3, 4, 30 * (x[4] - 0.9) ** 2][int(x[1])]

    kinds = [True, True, False, False, False]
    optimizer = LEL([(0, 1), (0, 3)] + [(0, 1)] * 3, x0=[0, 0, 0.3, 0.3, 0.3], categorical=kinds, seed=0)
    assert evaluations_until(optimizer, objective, 1e-6, 500) < 500
