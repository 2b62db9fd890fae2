"""Objectives that return a huge constant in place of a crash, and honest ones that look like them."""

import math
import sys
import zlib

import numpy as np
import pytest

from engine.support import chain, clone, drive, sphere
from lel_plugins import LEL, minimize

CHAIN_BOX = [(-5, 5)] * 8
START = np.linspace(-3.0, 4.0, 8)


def scattered(crash, start_crashes=False):
    def function(x):
        crashes = start_crashes if (x == START).all() else zlib.crc32(x.tobytes()) % 100 < 15
        return crash if crashes else chain(x)

    return function


def run(function, evaluations=400):
    optimizer = LEL(CHAIN_BOX, x0=START, seed=0)
    return optimizer, drive(optimizer, function, evaluations)


@pytest.mark.parametrize("crash", [1e10, 999999, 9.999e99, 2**31 - 1, sys.float_info.max, np.float32(1e30)])
def test_a_typed_constant_gives_the_very_run_that_nan_gives(crash):
    assert (run(scattered(crash), 200)[1] == run(scattered(math.nan), 200)[1]).all()


@pytest.mark.parametrize(
    "function",
    [
        scattered(1e10),
        scattered(123456789.0),
        scattered(1e10, start_crashes=True),
        lambda x: 1e10 if x[0] < -2 else chain(x),
        lambda x: 1e4 * scattered(99.9999)(x),
    ],
    ids=["1e10", "any constant", "at the start", "around the start", "among honest values as large"],
)
def test_the_search_gets_round_the_crashes(function):
    assert minimize(function, CHAIN_BOX, x0=START, seed=0, budget=1000, target=1e-4).reason == "target"


def test_what_was_measured_from_a_constant_is_dropped_once_it_is_recognised(spied):
    optimizer, first = spied(budget=100)
    asked = optimizer.ask(4)
    optimizer.tell(asked[:2], [1e10, 3.0])
    second = optimizer._engine.search.method
    assert (second is first, second.spec.budget) == (False, 98)
    optimizer.tell(asked[2], 2.0)
    second.script = [asked[0]]
    optimizer.ask()
    assert (second.received[1].value, second.observed[-1][1], optimizer.best_value) == (math.inf, 2.0, 2.0)


def test_a_recognised_constant_survives_a_checkpoint():
    optimizer, _ = run(scattered(123456789.0), 100)
    loaded = clone(optimizer)
    assert (drive(loaded, scattered(123456789.0), 50) == drive(optimizer, scattered(123456789.0), 50)).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: min(sphere(x), 50.0),
        lambda x: min(1e4 * sphere(x), 1e6),
        lambda x: sphere(x) + 1e10 * max(x[0] - 1, 0),
        lambda x: sphere(x) + (1e10 + 1e6 * (x[0] - 1) if x[0] > 1 else 0),
        lambda x: 1e6 * np.floor(np.abs(x - 1.234)).sum(),
        lambda x: 1e10 + sphere(x),
        lambda x: 1e12 * sphere(x) / sphere(START),
        lambda x: 1e10,
    ],
    ids=["plateau", "huge plateau", "steep penalty", "cliff", "round steps", "offset", "round start", "constant"],
)
def test_honest_values_are_left_alone(function, monkeypatch):
    optimizer, points = run(function)
    monkeypatch.setattr(type(optimizer._engine.habits.sentinels), "see", lambda *_, **__: False)
    assert (points == run(function)[1]).all()


def test_a_verdict_is_withdrawn_when_other_values_come_near(spied):
    optimizer, spy = spied()
    optimizer.tell(optimizer.ask(5), [3.0, 1e6, 2e6, 1e6, 1e20])
    assert [outcome.value for outcome in spy.received.values()] == [3.0, math.inf, 2e6, 1e6, math.inf]


def test_a_crash_that_came_without_constraints_is_not_taken_for_a_feasible_point():
    optimizer = LEL(CHAIN_BOX, x0=START, seed=0)
    optimizer.tell(optimizer.ask(), 5.0, constraints=[1.0])
    optimizer.tell(optimizer.ask(), 1e10)
    assert optimizer.best_value == 5.0
    assert optimizer.progress.best_values[-1] == math.inf
