"""Ranking the variables by their effect over their ranges."""

import pickle

import numpy as np
import pytest

from lel_plugins import LEL, minimize
from lel_plugins._checkpoint import working

BOX = [(-5, 5)] * 5
NAMES = list("abcde")
# The same shape in each variable, so the variances are as the squared weights: 80% for c.
WEIGHTS = np.sqrt([0.02, 0.1, 0.8, 0.08, 0.0])


def bowl(x):
    return float(WEIGHTS @ (x - 1.234) ** 2)


@pytest.mark.parametrize("budget", [60, 600])
@pytest.mark.parametrize("x0", [None, [-3, 4, 1.234, -2, 3]], ids=["no start", "the main variable starts at its best"])
def test_the_variable_with_most_of_the_variance_comes_first(budget, x0):
    structure = minimize(bowl, BOX, x0=x0, names=NAMES, budget=budget, seed=0).structure
    assert structure.ranking()[0] == ("c", pytest.approx(0.8, abs=0.25 if budget < 100 else 0.05))
    assert (structure.effects.sum(), structure.effects[4]) == (pytest.approx(1), pytest.approx(0, abs=0.05))
    assert "largest effects: c " in str(structure)


def test_points_that_were_never_asked_in_a_mixed_space(monkeypatch):
    kinds = {"log": [1, 0, 0, 0], "categorical": [0, 1, 0, 0]}
    optimizer, rng = LEL([(1e-6, 1), (0, 3), (0, 1), (2, 2)], **kinds), np.random.default_rng(0)
    for _ in range(100):
        x = [10 ** rng.uniform(-6, 0), rng.integers(4), rng.random(), 2]
        optimizer.tell(x, np.log10(x[0]) + [0, 6, 0, 6][x[1]] + 6 * x[2])
    assert optimizer.structure.effects == pytest.approx([0.2, 0.6, 0.2, 0], abs=0.02)
    monkeypatch.setattr(working, "CODE_DIGEST", "a later release")
    for copy in (pickle.loads(pickle.dumps(optimizer.structure)), pickle.loads(pickle.dumps(optimizer)).structure):
        assert copy.ranking() == optimizer.structure.ranking()


def test_a_variable_that_was_never_moved_is_not_ranked():
    optimizer = LEL(BOX, names=NAMES)
    assert optimizer.structure.ranking() == []
    optimizer.tell([[0] * 5, [1, 0, 0, 0, 0], [0, 1, 0, 0, 0]], [1, 2, 1])
    assert optimizer.structure.ranking() == [("a", 1), ("b", 0)]


def test_the_record_of_steps_is_bounded():
    optimizer = LEL(BOX[:2])
    optimizer.tell(np.random.default_rng(0).uniform(-5, 5, (400, 2)), np.ones(400))
    assert (len(optimizer._engine.record.steps.tables()[0]), optimizer.structure.effects.tolist()) == (260, [0, 0])
