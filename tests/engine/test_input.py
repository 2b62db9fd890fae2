"""Input as people type it, and input that is wrong."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds

from engine.support import BOX, drive, sphere, state_of
from lel_plugins import LEL, PaperSettings
from lel_plugins._methods.outcome import Outcome

CLEAN = {"bounds": [(-2.0, 4.0), (0.0, 8.0)], "x0": np.array([1.0, 3.0]), "budget": 10_000, "seed": 3}
TABLE = pd.DataFrame({"low": [-2, 0], "high": [4, 8], "start": [1, 3]}, index=["a", "b"])
INF, NAN = np.inf, np.nan


@pytest.mark.parametrize(
    "form",
    [
        {"bounds": [[-2, 4], [0, 8]], "x0": [1, 3]},
        {"bounds": ((-2, 4), (0, 8)), "x0": (1, 3)},
        {"bounds": np.array([[-2, 4], [0, 8]]), "x0": np.array([1, 3], dtype=np.uint8)},
        {"bounds": np.array([[-2, 4], [0, 8]], dtype=np.float32), "x0": np.array([1, 3], dtype=np.float32)},
        {"bounds": TABLE[["low", "high"]], "x0": TABLE["start"]},
        {"bounds": Bounds([-2, 0], [4, 8])},
        {"bounds": Bounds(TABLE["low"], TABLE["high"])},
        {"budget": 1e4},
        {"budget": np.int32(10_000), "seed": np.int64(3)},
        {"seed": np.random.default_rng(3)},
        {"seed": np.random.SeedSequence(3)},
        {"integrality": [0, 0], "categorical": False},
    ],
)
def test_forms_of_the_arguments_give_the_same_run(form):
    assert state_of(LEL(**CLEAN | form)) == state_of(LEL(**CLEAN))


def test_bounds_from_an_iterator_with_open_sides_or_as_scalars():
    assert state_of(LEL(zip([0, None], [None, 1], strict=True), seed=0)) == state_of(LEL([(0, INF), (-INF, 1)], seed=0))
    assert state_of(LEL(Bounds(0, 1), x0=[1, 0], seed=0)) == state_of(LEL([(0, 1)] * 2, x0=[1, 0], seed=0))


def test_the_run_keeps_no_hold_on_the_callers_arrays_or_generator():
    bounds, x0, rng = np.array(CLEAN["bounds"]), CLEAN["x0"].copy(), np.random.default_rng(3)
    optimizer = LEL(bounds, x0=x0, budget=10_000, seed=rng)
    bounds[:] = x0[:] = rng.random()
    assert (drive(optimizer, sphere, 20) == drive(LEL(**CLEAN), sphere, 20)).all()


@pytest.mark.parametrize("point", [list, tuple, pd.Series, lambda x: x[None], lambda x: np.repeat(x, 2)[::2]])
@pytest.mark.parametrize(
    "value",
    [2, np.float32(2), np.int8(2), [2.0], np.array(2.0), np.array([[2]]), pd.Series([2]), Decimal(2), Fraction(2)],
)
def test_forms_of_a_result(spied, point, value):
    optimizer, spy = spied()
    optimizer.tell(point(optimizer.ask()), value)
    assert spy.received == {1: Outcome(2.0)}
    assert type(optimizer.best_value) is float


def test_forms_of_a_batch(spied):
    optimizer, spy = spied()
    optimizer.tell(pd.DataFrame(optimizer.ask(2)), pd.Series([1, 2], index=[7, 5]))
    optimizer.tell(list(optimizer.ask(2)), np.array([[3], [4]]))
    optimizer.tell(np.asfortranarray(optimizer.ask(2)), (5, np.float32(6)))
    optimizer.tell(optimizer.ask(2), [np.array([7.0]), 8])
    assert [outcome.value for outcome in spy.received.values()] == [1, 2, 3, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"bounds": None}, ValueError, "give bounds, x0 or both"),
        ({"bounds": []}, ValueError, "0 variables"),
        ({"bounds": [(0, 1)] * 100_001}, ValueError, "between 1 and 100,000"),
        ({"bounds": np.array(5)}, TypeError, "give a sequence"),
        ({"bounds": 5}, TypeError, "bounds is 5; give a sequence"),
        ({"bounds": {"a": (0, 1)}}, TypeError, "bounds is .*pairs"),
        ({"bounds": (0, 1)}, ValueError, r"bounds\[0\] is not a \(low, high\) pair"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, ValueError, r"bounds\[1\] is not a \(low, high\) pair"),
        ({"bounds": [(0, 1), (2, 1)]}, ValueError, r"bounds\[1\] is \(2.0, 1.0\); put the lower bound first"),
        ({"bounds": [(0, 1), (NAN, 1)]}, ValueError, r"bounds\[1\].*use None or inf"),
        ({"bounds": [(INF, INF)]}, ValueError, r"bounds\[0\].*finite"),
        ({"bounds": [(0, "1")]}, TypeError, r"bounds\[0, 1\] is '1'"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, ValueError, r"bounds\[0\].*contain an integer"),
        ({"bounds": [(0, None)], "categorical": True}, ValueError, r"bounds\[0\].*both bounds"),
        ({"x0": [0, 0, 9, 0]}, ValueError, r"x0\[2\] is 9.0, outside its bounds \(-5.0, 5.0\); move it"),
        ({"x0": [0, NAN, 0, 0]}, ValueError, r"x0\[1\] is nan"),
        ({"x0": [0, 0]}, ValueError, "x0 has length 2 but bounds has 4"),
        ({"x0": np.zeros((2, 2))}, ValueError, "x0 has shape"),
        ({"x0": [0, 0.5, 0, 0], "integrality": True}, ValueError, r"x0\[1\] is 0.5.*whole"),
        ({"sigma": [1, 1, 0, 1]}, ValueError, r"sigma\[2\] is 0.0; give a positive"),
        ({"sigma": [1, 1]}, ValueError, "sigma has shape"),
        ({"integrality": [0, 1, 2, 3]}, ValueError, r"integrality\[2\].*not indices"),
        ({"budget": 0}, ValueError, "budget is 0"),
        ({"budget": 10.5}, ValueError, "budget is 10.5; give a whole number"),
        ({"budget": "100"}, TypeError, "budget is '100'"),
        ({"seed": -1}, ValueError, "seed is -1"),
        ({"noisy": "no"}, TypeError, "noisy is 'no'"),
        ({"method": "papers"}, ValueError, "method is 'papers'; give"),
        ({"method": PaperSettings}, TypeError, "an instance of PaperSettings"),
        ({"names": "abcd"}, TypeError, "names is 'abcd'"),
        ({"names": ["a", "b"]}, ValueError, "names has length 2"),
        ({"names": ["a", "b", "c", "b"]}, ValueError, r"names\[1\] is 'b'.*distinct"),
        ({"interactions": [(0, 1), (2, 4)]}, ValueError, r"interactions\[1\] holds 4"),
        ({"interactions": [(0, -1)]}, ValueError, r"interactions\[0\] is -1"),
        ({"interactions": [("a", "b")]}, ValueError, r"interactions\[0\] holds 'a'"),
        ({"interactions": [0, 1]}, TypeError, r"interactions\[0\] is 0; give a group"),
        ({"interactions": np.eye(3, dtype=bool)}, ValueError, "interactions has shape"),
        ({"interactions": np.full((4, 4), NAN)}, ValueError, r"interactions\[0, 0\] is nan"),
        ({"warm_start": "run.lel"}, TypeError, "warm_start is a str"),
        ({"bugdet": 10}, TypeError, "no option 'bugdet'; did you mean 'budget'"),
    ],
)
def test_wrong_arguments(options, error, message):
    with pytest.raises(error, match=message):
        LEL(**{"bounds": BOX} | options)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda o, xs: o.tell(xs, [1, "2", 3]), TypeError, r"value\[1\] is '2'"),
        (lambda o, xs: o.tell(xs, [1, 2, None]), TypeError, r"value\[2\] is None.*NaN for an evaluation that failed"),
        (lambda o, xs: o.tell(xs[0], 1j), TypeError, "value is 1j"),
        (lambda o, xs: o.tell(xs, [1, 2]), ValueError, r"value has shape \(2,\) for 3"),
        (lambda o, xs: o.tell(xs, 1.0), ValueError, "one number for each point"),
        (lambda o, xs: o.tell(xs[0], [1, 2]), ValueError, "one number for each point"),
        (lambda o, xs: o.tell(xs[0, :3], 1), ValueError, "x has shape .* length 4"),
        (lambda o, xs: o.tell([xs[0], xs[1, :3]], [1, 2]), ValueError, "x has rows of different lengths"),
        (lambda o, xs: o.tell([xs[0], [0, 0, NAN, 0]], [1, 2]), ValueError, r"x\[1, 2\] is nan"),
        (lambda o, xs: o.tell(xs, [1, 2, 3], [[0, 0]] * 2), ValueError, "constraints has shape"),
        (lambda o, xs: o.tell(xs, [1, 2, 3], [[0, 0, 0]] * 3), ValueError, "earlier results had 2"),
        (lambda o, xs: o.tell(xs[0], 1, [0, "a"]), TypeError, r"constraints\[1\]"),
        (lambda o, xs: o.ask(-1), ValueError, "n is -1"),
        (lambda o, xs: o.ask(10**9), ValueError, "at most 100,000"),
        (lambda o, xs: o.withdraw([1, 2]), ValueError, "x has shape"),
        (lambda o, xs: setattr(o, "budget", NAN), ValueError, "budget is nan"),
        (lambda o, xs: o.save(3), TypeError, "path is 3"),
    ],
)
def test_a_wrong_call_changes_nothing(call, error, message):
    optimizer = LEL(BOX, seed=0)
    optimizer.tell(optimizer.ask(), 5.0, [-1, -1])
    points = optimizer.ask(3)
    before = state_of(optimizer)
    with pytest.raises(error, match=message):
        call(optimizer, points)
    assert state_of(optimizer) == before
