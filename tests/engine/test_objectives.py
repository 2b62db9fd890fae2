"""Objectives as they really are, against the real methods. A numpy warning fails these tests."""

import itertools

import numpy as np
import pytest

from engine.support import BOX, chain, drive, sphere
from lel_plugins import LEL, minimize

WIDTHS = np.array([1e-9, 1e-3, 1e3, 1e9])
START = np.array([-4.0, 3.0, -2.0, 4.0])

# name -> the objective, its options, and the gap that is left at a point
CASES = {
    "NaN at the start": (lambda x: np.nan if (x == START).all() else sphere(x), {}, sphere),
    "NaN on half the box": (lambda x: np.nan if x[0] < 0 else sphere(x), {}, sphere),
    "inf on half the box": (lambda x: np.inf if x[1] > 2 else sphere(x), {}, sphere),
    "plateaus": (lambda x: np.floor(np.abs(x - 1.234)).sum(), {}, lambda x: np.floor(np.abs(x - 1.234)).sum()),
    "values near 1e-300": (lambda x: 1e-300 * sphere(x), {}, sphere),
    "values near 1e300": (lambda x: 1e300 * sphere(x), {}, sphere),
    "values of both signs near 1e308": (lambda x: 1e306 * (sphere(x) - 30), {}, sphere),
    "a large offset": (lambda x: 1e10 + sphere(x), {}, sphere),
    "an optimum in a corner": (lambda x: x.sum(), {}, lambda x: x.sum() + 20),
    "widths from 1e-9 to 1e9": (
        lambda x: sphere(x / WIDTHS),
        {"bounds": np.outer(WIDTHS, [-5, 5]), "x0": START * WIDTHS},
        lambda x: sphere(x / WIDTHS),
    ),
    "no bounds": (sphere, {"bounds": [(-np.inf, np.inf)] * 4}, sphere),
    "one variable": (sphere, {"bounds": BOX[:1], "x0": [-4]}, sphere),
}
# The published method closes in slowly.
SHARE_LEFT = {"probing": 1e-4, "paper": 0.1}


def checked_run(options, function, evaluations):
    optimizer = LEL(**options, seed=0, budget=evaluations)
    points = drive(optimizer, function, evaluations)
    low, high = np.array(options["bounds"]).T
    assert (np.isfinite(points) & (low <= points) & (points <= high)).all()
    assert len(np.unique(points, axis=0)) == evaluations
    return optimizer


@pytest.mark.parametrize("name", CASES)
def test_progress_is_made(method, name):
    function, options, gap = CASES[name]
    options = {"bounds": BOX, "x0": START, "method": method} | options
    optimizer = checked_run(options, function, 1200)
    assert gap(optimizer.best_x) <= SHARE_LEFT[method] * gap(np.array(options["x0"]))


@pytest.mark.parametrize("value", [0.0, 7.0, np.nan])
def test_a_constant(method, value):
    optimizer = checked_run({"bounds": BOX, "method": method}, lambda x: value, 600)
    assert optimizer.best_value == (None if np.isnan(value) else value)


def test_a_slope_without_end_stays_finite(method):
    optimizer = checked_run({"bounds": [(-np.inf, np.inf)] * 2, "method": method}, lambda x: float(x[0]), 1500)
    assert optimizer.best_value < -6  # well beyond the first range, which ends at -3


def test_an_integer_space_is_enumerated_and_asks_go_on(method):
    optimizer = LEL([(0, 3), (0, 4), (-1, 1)], integrality=True, method=method, seed=0)
    points = drive(optimizer, sphere, 90)
    assert sorted(map(tuple, points[:60])) == list(itertools.product(range(4), range(5), range(-1, 2)))
    assert optimizer.best_x.tolist() == [1, 1, 1]


def test_a_function_that_edits_its_argument(method):
    def editing(x):
        x -= 1.234
        return float(np.sum(x**2))

    edited, clean = (minimize(function, BOX, budget=200, seed=0, method=method) for function in (editing, sphere))
    assert (edited.x == clean.x).all()


@pytest.mark.parametrize(
    ("rounded", "floor"),
    [(lambda x: x.astype(np.float32).astype(float), 1e-6), (lambda x: x.round(6), 1e-6), (lambda x: x.round(3), 1e-2)],
    ids=["float32", "6 decimals", "3 decimals"],
)
def test_a_caller_who_rounds(method, rounded, floor):
    optimizer = LEL([(-5, 5)] * 8, x0=np.tile(START, 2), method=method, seed=0)
    for _ in range(1500):
        x = rounded(optimizer.ask())
        optimizer.tell(x, chain(x))
    assert optimizer.best_value == chain(optimizer.best_x)
    assert optimizer.best_value < (floor if method == "probing" else 0.1 * chain(np.tile(START, 2)))


def linear(x):
    return [x.sum()]


def three_balls(x):
    return [x[:6] @ x[:6] - 1, x[6:13] @ x[6:13] - 1, x[13:] @ x[13:] - 1]


@pytest.mark.parametrize(
    ("constraints", "optimum"),
    [(linear, 20 * 1.234**2), (three_balls, sum((1.234 * np.sqrt(size) - 1) ** 2 for size in (6, 7, 7)))],
)
def test_active_constraints_by_hand_and_in_minimize(constraints, optimum):
    options = {"bounds": [(-5, 5)] * 20, "x0": np.linspace(-3, 4, 20), "budget": 5000, "seed": 0}
    result = minimize(sphere, constraints=constraints, target=optimum + 1e-3, **options)
    assert (result.reason, result.maxcv) == ("target", 0)
    optimizer = LEL(**options)
    for _ in range(result.nfev):
        x = optimizer.ask()
        optimizer.tell(x, sphere(x), constraints(x))
    assert (optimizer.best_x == result.x).all()


@pytest.mark.parametrize(
    ("bounds", "function"),
    [
        ((0, 1e308), lambda x: (x - 3) * (x - 3)),
        ((-1e308, 1e308), lambda x: (x / 1e308 - 0.3) ** 2),
        ((0, 1e200), lambda x: min(x - 3, 1e3) ** 2),
    ],
)
def test_a_vast_box_is_read_as_open_or_as_meant(bounds, function):
    assert minimize(lambda x: function(x.item()), [bounds], seed=0, budget=300, target=1e-10).reason == "target"
