import numpy as np
import pytest

from lel_plugins._methods.probing.measurements.ruggedness import RuggednessTest, is_rugged
from lel_plugins._methods.probing.noise import Noise, NoiseLine
from lel_plugins._methods.probing.searches.model.kinks import KinkWatch
from parts import base_at, box, drive


def bowl(x):
    return 1 + np.sum((x - 0.3) ** 2)


def measured(function, seed=0):
    noise = Noise()
    drive(NoiseLine(box(5), base_at(function, np.full(5, -0.5)), noise, np.random.default_rng(seed)), function)
    return noise


def test_a_smooth_function_shows_only_round_off():
    noise = measured(bowl)
    assert noise.relative < 1e-15
    assert not noise.random


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("rounded", "spacing"), [(np.float32, 2**-23), (lambda y: float(f"{y:.6g}"), 1e-5)])
def test_rounded_output_is_recognised_and_never_underrated(rounded, spacing, seed):
    noise = measured(lambda x: rounded(bowl(x)), seed)
    assert noise.rounding == spacing
    assert spacing / 20 < noise.relative < spacing
    assert 2 * spacing < noise.tolerance < 3 * spacing
    assert not noise.random
    assert not noise.stepped


def test_scatter_is_measured_to_its_order_of_magnitude():
    rng = np.random.default_rng(0)
    noises = [measured(lambda x: bowl(x) + 0.05 * rng.normal()) for _ in range(20)]
    assert np.median([noise.level for noise in noises]) == pytest.approx(0.05, rel=0.5)
    assert np.mean([noise.random for noise in noises]) > 0.8


def test_plateaus_are_steps_and_not_scatter():
    noise = measured(lambda x: np.floor(30 * bowl(x)))
    assert noise.stepped
    assert not noise.random


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: np.sum(25 * x**2 - 10 * np.cos(10 * np.pi * x)), True),
        (bowl, False),
        (lambda x: np.abs(x - 0.1).sum(), False),
        (lambda x: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2), False),
    ],
    ids=["ripples", "bowl", "kinks", "quartic"],
)
def test_only_ripples_count_as_rugged(function, expected):
    verdicts = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        test = RuggednessTest(box(30), rng.uniform(-0.3, 0.3, 30), rng)
        drive(test, function)
        verdicts.append(is_rugged(test.values(), 1e-12))
    assert np.mean(np.array(verdicts) == expected) >= 0.7


def test_a_pole_among_the_ripples_is_not_left_to_averaging():
    ripples = np.array([0, 3, 1, 4, 2, 5, 3, 6, 4, 7.0])
    assert is_rugged(ripples, 0)
    assert not is_rugged(np.r_[0, 1e4, ripples[2:]], 0)


def test_steps_that_end_steep_mean_kinks_until_steps_fit_parabolas_again():
    watch = KinkWatch()
    for _ in range(10):
        watch.see(gain=1, slope_before=-2, slope_after=0.1)
    assert not watch.kinked
    for _ in range(3):
        watch.see(gain=1, slope_before=-1, slope_after=3)
    assert watch.kinked
    for _ in range(3):
        watch.see(gain=1, slope_before=-2, slope_after=0)
    assert not watch.kinked
