import numpy as np
import pytest

from lel_plugins import minimize


@pytest.mark.parametrize("size", [1e-300, 1e-125, 1e125, 1e300])
def test_noisy_values_of_any_size_are_minimised(size):
    rng = np.random.default_rng(0)

    def noisy(x):
        return size * (1 + np.sum((x - 1) ** 2) + 0.01 * rng.normal())

    result = minimize(noisy, [(-5, 5)] * 3, x0=[3, -2, 0.5], budget=600, seed=0, noisy=True)
    assert result.recommended == pytest.approx(1, abs=0.1)
