import numpy as np
import pytest

from lel_plugins import Evaluation, minimize


@pytest.mark.parametrize("seed", range(3))
def test_restarts_persist_until_the_last_of_many_blocks_has_left_its_worse_well(seed):
    def wells(x):
        terms = (x + 3) ** 2 * ((x - 3) ** 2 + 0.5)
        return Evaluation(terms.sum(), terms=terms)

    result = minimize(wells, [(-5, 5)] * 200, x0=np.linspace(2, 4, 200), budget=900, target=1e-8, seed=seed)
    assert result.reason == "target"
    assert "model search" not in result.progress.spent
