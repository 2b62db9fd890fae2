"""Problems in their own units: open sides, boxes that dwarf the start, and parameters of very different sizes."""

import numpy as np
import pytest

from lel_plugins import LEL, minimize
from parts import chain, rosenbrock, springs

LARGEST = np.finfo(float).max
OPEN = (None, None)


def solve(function, bounds, target=1e-10, budget=500, **options):
    with np.errstate(all="ignore"):
        return minimize(function, bounds, budget=budget, target=target, **{"seed": 1} | options)


@pytest.mark.parametrize("high", [1e3, 1e5, 1e9, 1e30, LARGEST, None])
@pytest.mark.parametrize("start", [5.0, 0.0])
def test_the_upper_bound_does_not_matter(high, start):
    assert solve(lambda x: (x[0] ** 2 - 4) ** 2, [(0, high)], x0=[start]).x == pytest.approx([2], abs=1e-5)


@pytest.mark.parametrize("size", [1e-16, 1e-12, 1e7])
def test_a_parameter_of_any_size_is_found_from_a_start_near_it(size):
    assert solve(lambda x: np.log(x[0] / size) ** 2, [(0, None)], x0=[2 * size]).fun < 1e-10


@pytest.mark.parametrize("bounds", [OPEN, (0, None), (-1e9, 1e9), (-LARGEST, LARGEST)])
@pytest.mark.parametrize("start", [0.0, 1e-6, 3.0], ids=["zero", "far too small", "near"])
def test_parameters_from_1e_minus_16_to_1e7_side_by_side(bounds, start):
    sizes, function = np.logspace(-16, 7, 6), springs(chain(6), stiffness=10)
    assert solve(lambda x: function(x / sizes), [bounds] * 6, x0=start * sizes).fun < 1e-10


@pytest.mark.parametrize("sigma", [1e-9, 1e9])
def test_a_sigma_that_is_far_off_is_corrected(sigma):
    assert solve(lambda x: np.sum(np.log(np.cosh(x - 2))), None, x0=[1.0, 3.0], sigma=sigma, budget=1000).fun < 1e-10


@pytest.mark.parametrize("high", [1e9, 1e30])
def test_a_huge_box_without_a_start(high):
    assert solve(lambda x: 1 + np.sum((x - 3) ** 2), [(0, high)] * 2, target=1 + 1e-10).x == pytest.approx(3, abs=1e-4)


def test_a_narrow_dip_far_from_zero():
    assert solve(lambda x: np.log1p((x[0] - 1.7e9) ** 2), None, x0=[1.7e9 + 2], target=1e-8).fun < 1e-8


def test_a_tiny_scale_inside_an_ordinary_box():
    assert solve(lambda x: np.log1p((x[0] / 1e-12 - 1) ** 2) + (x[1] - 0.5) ** 2, [(-1, 1)] * 2, x0=[0, 0]).fun < 1e-10


def test_a_start_that_fails_does_not_end_the_search_for_scales():
    def function(x):
        return np.nan if x[0] == 1e-9 else np.sum((x / [1e-9, 1e6] - 2) ** 2)

    assert solve(function, None, x0=[1e-9, 0]).fun < 1e-10


def test_a_start_that_happens_to_be_near_zero_keeps_its_box():
    optimizer = LEL([(-5, 5)] * 3, x0=[1e-5, 1, 2], seed=0)
    for _ in range(30):
        x = optimizer.ask()
        optimizer.tell(x, np.sum((x - 1.5) ** 2))
    domain = optimizer._engine.search.spec.domain
    assert (domain.width * domain.unit).tolist() == [10, 10, 10]


def test_scales_are_found_under_noise():
    rng, sizes = np.random.default_rng(0), np.array([1e-9, 1.0, 1e6])
    result = solve(lambda x: np.sum((x / sizes - 2) ** 2) * rng.lognormal(0, 0.01), None, 0, 1500, x0=np.zeros(3))
    assert result.recommended / sizes == pytest.approx(2, abs=0.01)


PROBLEMS = {
    "valley": (rosenbrock, np.array([-1.2, 1, 0.5, 2])),
    "springs from zero": (springs(chain(8), np.logspace(0, 2, 7)), np.zeros(8)),
    "decay": (
        lambda x: np.sum((x[0] * np.exp(-x[1] * np.arange(9)) + x[2] - 3 * np.exp(-0.4 * np.arange(9)) - 1) ** 2),
        np.array([1, 1, 0.5]),
    ),
}


@pytest.mark.parametrize("side", [np.inf, 10.0])
@pytest.mark.parametrize("name", PROBLEMS)
def test_units_hardly_change_the_evaluations_needed(name, side):
    function, start = PROBLEMS[name]

    def needed(units):
        bounds = np.outer(units, [-side, side])
        runs = [solve(lambda x: function(x / units), bounds, 1e-8, 2000, x0=start * units, seed=s) for s in range(3)]
        return np.median([run.nfev for run in runs])

    plain, rng = needed(np.ones(len(start))), np.random.default_rng(0)
    assert plain < 1000
    for _ in range(2):
        assert needed(rng.choice([1e-9, 1, 1e9], len(start))) == pytest.approx(plain, rel=0.5)


@pytest.mark.parametrize("bounds", [OPEN, (-5, 5)])
@pytest.mark.parametrize(
    "function",
    [lambda x: np.sum(x**4 - 2 * x**2) + 4, lambda x: np.sum((np.outer(x[:2], x[2:]) - [[1, 2], [2, 4]]) ** 2)],
    ids=["hilltop", "saddle"],
)
def test_a_tiny_start_near_a_stationary_point_is_not_taken_for_a_tiny_scale(function, bounds):
    result = solve(lambda x: function(x) - 4, [bounds] * 4, x0=[1e-6, 2e-6, 3e-6, 1e-6], target=-4 + 1e-8, budget=250)
    assert result.fun < -4 + 1e-8


def test_a_narrow_valley_between_an_amplitude_and_a_rate():
    times = np.linspace(80, 760, 14)

    def misfit(x):
        return np.sum((x[0] * -np.expm1(-x[1] * times) - 240 * -np.expm1(-5.5e-4 * times)) ** 2)

    assert solve(misfit, None, x0=[500, 1e-4], target=1e-6, budget=200).fun < 1e-6


def test_ripples_do_not_shrink_the_range_of_a_variable_that_starts_near_zero():
    def ripples(x):
        return float(np.sum((x - 3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 3))))

    start = np.r_[0.02, -0.025, np.linspace(-4, -1, 8)]
    assert minimize(ripples, [(-5, 5)] * 10, x0=start, budget=1500, target=1e-6, seed=0).reason == "target"
