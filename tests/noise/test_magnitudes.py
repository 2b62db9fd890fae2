import numpy as np
import pytest

from lel_plugins import LEL, minimize


@pytest.mark.parametrize("size", [1e-300, 1e-125, 1e125, 1e300])
def test_noisy_values_of_any_size_are_minimised(size):
    rng = np.random.default_rng(0)

    def noisy(x):
        return size * (1 + np.sum((x - 1) ** 2) + 0.01 * rng.normal())

    result = minimize(noisy, [(-5, 5)] * 3, x0=[3, -2, 0.5], budget=600, seed=0, noisy=True)
    assert result.recommended == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("unit", [1.0, 1e30])
def test_a_floor_on_which_the_noise_vanishes_is_reached_and_kept(unit):
    rng, opt = np.random.default_rng(4), LEL(bounds=[(-2, 2)] * 2, x0=[1.5, -1.0], seed=4)
    for _ in range(900):
        x = opt.ask()
        opt.tell(x, unit * max(x @ x - 1e-6, 0.0) * (1 + 0.01 * rng.normal()))
    assert opt.recommend() @ opt.recommend() <= 1e-6
