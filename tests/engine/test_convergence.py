"""Telling the user when more evaluations will not help."""

import numpy as np
import pytest
from scipy import optimize

from engine.support import BOX, chain, clone, drive, sphere
from lel_plugins import LEL, minimize, scipy_method


def rastrigin(x):
    return float(np.sum((x - 1.234) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.234))))


def test_both_the_search_and_the_best_value_must_be_at_rest(spied):
    optimizer, spy = spied()
    drive(optimizer, lambda x: 1.0, 200)
    assert not optimizer.converged
    spy.gain = 0.0
    assert optimizer.converged
    optimizer.tell(optimizer.ask(), 0.5)
    assert not optimizer.converged
    drive(optimizer, lambda x: 1.0, 140)
    assert optimizer.converged


def test_a_run_without_a_feasible_point_has_not_converged(spied):
    optimizer, spy = spied()
    spy.gain = 0.0
    optimizer.tell(optimizer.ask(200), np.ones(200), np.ones(200))
    assert not optimizer.converged


def test_an_exhausted_space_has_converged():
    assert minimize(sphere, [(0, 2)] * 2, integrality=True, seed=0).optimizer.converged


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_tol_stops_at_the_minimum_in_any_units(scale):
    result = minimize(lambda x: scale * (1 + chain(x)), BOX, tol=1e-10, seed=0)
    assert (result.reason, result.status, result.success) == ("converged", 7, True)
    assert result.nfev < 400
    assert chain(result.x) < 1e-9
    assert result.optimizer.converged
    assert clone(result.optimizer).converged


@pytest.mark.parametrize("seed", range(3))
def test_the_bottom_of_the_first_basin_is_not_the_end(seed):
    result = minimize(rastrigin, BOX, x0=[-3.0, 4.0, -2.0, 3.0], tol=1e-6, seed=seed)
    assert (result.reason, result.fun < 1e-4) == ("converged", True)


def test_a_looser_tol_stops_sooner_through_scipy():
    def quartic(x):
        return float(np.sum((x - 1.234) ** 4))

    runs = [
        optimize.minimize(quartic, [0, 0], method=scipy_method, tol=tol, options={"seed": 0}) for tol in (1e-2, 1e-14)
    ]
    assert runs[0].nfev < runs[1].nfev < 1000


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (lambda x: 1.0, {}, "every point gave the same value"),
        (lambda x: np.nan if x.any() else 1.0, {}, "59 of the other 59 evaluations failed"),
        (lambda x: 1e10 if x.any() else 1.0, {}, "59 of the other 59 evaluations failed"),
        (sphere, {"constraints": lambda x: x @ x}, "points broke a constraint"),
        (lambda x: x @ x, {"budget": 5}, "5 evaluations are too few"),
        (lambda x: x @ x, {}, "may be a minimum already"),
    ],
)
def test_a_run_that_never_improved_says_why(function, options, cause, tmp_path):
    options = {"budget": 60, "seed": 0, "x0": np.zeros(4), "checkpoint": tmp_path / "run.lel"} | options
    for _ in range(2):
        result = minimize(function, BOX, **options)
        assert "No point was better than the start" in result.message
        assert cause in result.message
        assert (result.success, result.reason) == (True, "budget")


def test_a_run_that_improved_says_nothing_of_its_start():
    assert minimize(sphere, BOX, budget=50, seed=0).message == "The budget is spent."
    assert not LEL(BOX).converged
