"""The engine's side of the contract, seen by a method that records every call."""

import itertools
import math

import numpy as np
import pytest

from engine.support import clone, drive, sphere
from lel_plugins import LEL
from lel_plugins._engine import ledger

A, B = [1.0, 2.0, 3.0, 4.0], [0.0, -1.0, 0.5, 2.0]


def test_results_reach_their_tickets_in_any_order(spied):
    optimizer, spy = spied()
    points = optimizer.ask(5)
    for row in (3, 0, 4):
        optimizer.tell(points[row], 10.0 + row)
    optimizer.tell(points[[2, 1]], [12, 11])
    assert {ticket: outcome.value for ticket, outcome in spy.received.items()} == {k + 1: 10 + k for k in range(5)}
    assert (optimizer.best_x == points[0]).all()
    assert (optimizer.best_value, optimizer.evaluations) == (10, 5)


def test_shapes(spied):
    optimizer, _ = spied()
    assert [optimizer.ask(n).shape for n in (None, 0, 1, 3.0)] == [(4,), (0, 4), (1, 4), (3, 4)]
    optimizer.tell([], [])
    assert optimizer.evaluations == 0


def test_one_variable_takes_scalars_and_flat_batches(spied):
    optimizer, _ = spied([(0, 1)])
    optimizer.tell(0.5, 3)
    optimizer.tell([0.25, 0.75], [2, 1])
    assert (optimizer.best_x.tolist(), optimizer.evaluations) == ([0.75], 3)


def test_arrays_are_never_shared_with_the_caller(spied):
    optimizer, spy = spied()
    x = optimizer.ask()
    asked = x.copy()
    x[:] = 0
    optimizer.tell(asked, 1.0)
    expected = asked.copy()
    asked[:] = optimizer.best_x[:] = optimizer.recommend()[:] = 0
    assert list(spy.received) == [1]
    assert (optimizer.best_x == expected).all()


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, np.float32("nan"), 10**400, np.ma.masked])
def test_a_failure_is_counted_and_is_never_the_best(spied, value):
    optimizer, spy = spied()
    optimizer.tell(optimizer.ask(), value)
    assert spy.received[1].value == math.inf
    assert (optimizer.best_x, optimizer.best_value, optimizer.recommend()) == (None, None, None)
    assert optimizer.evaluations == 1


def test_negative_zero_is_zero(spied):
    optimizer, spy = spied()
    spy.script = [[-0.0, 1, 1, 1], [0.0, 2, 2, 2]]
    optimizer.ask(2)
    optimizer.tell([[0.0, 1, 1, 1], [-0.0, 2, 2, 2]], [1, 2])
    assert list(spy.received) == [1, 2]


def test_a_point_never_asked_and_a_second_result_are_observed(spied):
    optimizer, spy = spied()
    spy.script = [B]
    optimizer.tell(A, 2.0)
    optimizer.tell([optimizer.ask(), B], [3.0, 1.0])
    assert spy.observed == [(A, 2.0), (B, 1.0)]
    assert optimizer.progress.spent["not asked"].tolist() == [1, 1, 2]


@pytest.mark.parametrize("point", [[6.0, 1, 2], [0.0, 1.5, 2], [0.0, 1, 2.1]])
def test_a_point_outside_the_space_is_only_counted(spied, point):
    optimizer, spy = spied([(-5, 5), (0, 3), (2, 2)], integrality=[0, 1, 0])
    with pytest.warns(UserWarning, match="cannot become best_x"):
        optimizer.tell(point, 1.0)
    assert (optimizer.evaluations, optimizer.best_x, spy.observed) == (1, None, [])


def test_a_bound_in_float32_is_inside(spied):
    optimizer, spy = spied([(0, 0.1)])
    optimizer.tell(np.float32(0.1), 1.0)
    assert spy.observed == [([0.1], 1.0)]


def test_a_withdrawn_ask_is_released_and_its_late_result_observed(spied):
    optimizer, spy = spied()
    x = optimizer.ask()
    optimizer.withdraw(x)
    optimizer.withdraw([x, A])
    optimizer.tell(x, 1.0)
    assert (spy.released, spy.received, spy.observed) == ([1], {}, [(x.tolist(), 1.0)])


def test_the_oldest_asks_are_forgotten(spied):
    optimizer, spy = spied()
    points = optimizer.ask(10_003)
    optimizer.tell(points[2:4], [1, 2])
    assert (spy.released, list(spy.received), len(spy.observed)) == ([1, 2, 3], [4], 1)


def test_a_repeat_is_answered_from_memory(spied):
    optimizer, spy = spied()
    spy.script = [A, A, B]
    optimizer.tell(optimizer.ask(), 7.0)
    assert optimizer.ask().tolist() == B
    assert (spy.received[2].value, optimizer.evaluations) == (7.0, 1)


def test_a_repeat_of_an_open_ask_shares_its_result(spied):
    optimizer, spy = spied()
    spy.script = [A, A, B]
    assert optimizer.ask(2).tolist() == [A, B]
    optimizer.tell(A, 7.0)
    assert list(spy.received) == [1, 2]


def test_under_noise_each_repeat_is_evaluated(spied):
    optimizer, spy = spied()
    spy.stuck_at, spy.repeats = A, True
    assert optimizer.ask(2).tolist() == [A, A]
    optimizer.tell([A, A], [1, 2])
    assert [outcome.value for outcome in spy.received.values()] == [1, 2]


def test_a_stuck_method_gets_untried_points_near_the_best(spied):
    optimizer, spy = spied()
    spy.stuck_at = A
    points = drive(optimizer, lambda x: np.abs(x - A).sum(), 40)
    assert len(np.unique(points, axis=0)) == 40
    assert np.abs(points - A).max() < 1e-3
    assert len(spy.observed) == 39


def test_tickets_do_not_pile_up_on_an_ask_that_is_never_told(spied):
    optimizer, spy = spied()
    spy.stuck_at = A
    optimizer.ask(20)
    assert spy.proposed - len(spy.released) == 16


def test_a_small_space_is_enumerated_before_any_repeat(spied):
    optimizer, spy = spied([(0, 4), (-2, 3), (1, 4)], integrality=[1, 1, 0], categorical=[0, 0, 1])
    spy.stuck_at = [0, 0, 1]
    points = optimizer.ask(125)
    assert sorted(map(tuple, points[:120])) == list(itertools.product(range(5), range(-2, 4), range(1, 5)))
    optimizer.withdraw(points[77])
    assert (optimizer.ask() == points[77]).all()


@pytest.mark.parametrize("bounds", [(None, None), (0, 10**6)])
def test_an_integer_range_too_large_to_list_does_not_run_out(spied, bounds):
    optimizer, spy = spied([bounds], integrality=True, sigma=1)
    spy.stuck_at = [0]
    assert len(np.unique(optimizer.ask(300))) == 300


def test_the_memory_of_results_is_bounded(spied, monkeypatch):
    monkeypatch.setattr(ledger, "REMEMBERED", 10)
    optimizer, spy = spied()
    points = drive(optimizer, sphere, 11)
    spy.script = [points[1], points[0]]
    assert (optimizer.ask() == points[0]).all()


def test_wild_proposals_never_reach_the_caller(spied):
    optimizer, spy = spied([(-5, 5), (None, None)])
    spy.script = [[math.nan, 0], [0, math.inf], [7, 1]]
    assert optimizer.ask().tolist() == [5, 1]
    assert [outcome.value for outcome in spy.received.values()] == [math.inf] * 2


def test_fixed_variables_are_hidden_from_the_method_and_shown_in_the_structure(spied):
    optimizer, spy = spied([(0, 1), (3, 3), (0, 1), (1.5, 2.5)], integrality=[0, 0, 0, 1], names=["a", "b", "c", "d"])
    assert spy.spec.domain.dimension == 2
    assert (optimizer.ask(5)[:, [1, 3]] == [3, 2]).all()
    assert optimizer.structure.order.tolist() == [0, 2, 1, 3]
    assert optimizer.structure.independent.tolist() == [1, 3]


def test_every_variable_fixed(method):
    optimizer = LEL([(1, 1), (2, 2)], method=method)
    assert drive(optimizer, sum, 3).tolist() == [[1, 2]] * 3
    assert (optimizer.best_value, len(optimizer.structure.groups)) == (3, 2)


def test_the_first_ask_is_x0(method):
    x0 = [0.1, -1e-7, 12345.678]
    assert LEL([(0, 0.3), (-1, None), (None, None)], x0=x0, method=method).ask().tolist() == x0


@pytest.mark.parametrize(
    ("options", "start", "width"),
    [
        ({"bounds": [(2, 12)]}, 7, 10),
        ({"bounds": [(None, None)]}, 0, 6),
        ({"bounds": [(10, None)], "sigma": 2}, 16, 12),
        ({"bounds": [(None, 100)]}, 0, 6),
        ({"bounds": [(0, 100)], "x0": [1], "sigma": 0.5}, 1, 3),
        ({"bounds": [(0.5, 9.5)], "integrality": True}, 5, 8),
        ({"bounds": [(0, 99)], "categorical": True, "sigma": 1}, 50, 99),
        ({"bounds": [(-1.7e308, 1.7e308)]}, 0, 6),
    ],
)
def test_place_and_scale(spied, options, start, width):
    domain = spied(**options)[1].spec.domain
    assert ((domain.start * domain.unit).item(), (domain.width * domain.unit).item()) == (start, width)
    assert 1 <= domain.width.item() < 2


def test_feasible_beats_infeasible_and_less_violation_beats_more(spied):
    optimizer, spy = spied()
    steps = [(1, [3, -1], 1), (9, [1, 1], 9), (0, [1, math.nan], 9), (20, [0, -math.inf], 20), (2, [0, 1e-9], 20)]
    for value, constraints, best in [*steps, (15, None, 15)]:
        optimizer.tell(optimizer.ask(), value, constraints)
        assert optimizer.best_value == best
    assert spy.received[1].constraints.tolist() == [3, -1]
    assert spy.received[3][:2] == (math.inf, None)
    assert np.isfinite(spy.received[4].constraints).all()
    assert optimizer.progress.best_values.tolist() == [math.inf] * 3 + [20, 20, 15]


def test_a_batch_takes_one_constraint_for_each_point(spied):
    optimizer, _ = spied()
    optimizer.tell(optimizer.ask(3), [1, 2, 3], constraints=[1, 0.5, -1])
    assert optimizer.best_value == 3


def test_recommend_prefers_the_methods_estimate(spied):
    optimizer, spy = spied()
    optimizer.tell(A, 1.0)
    assert optimizer.recommend().tolist() == A
    spy.guess = B / spy.spec.domain.unit
    assert (optimizer.recommend().tolist(), optimizer.best_x.tolist()) == (B, A)


def test_a_new_budget_reaches_the_method(spied):
    optimizer, spy = spied(budget=10)
    optimizer.budget = 2e3
    assert (optimizer.budget, spy.spec.budget) == (2000, 2000)


def test_the_progress_record_is_thin_and_true(spied):
    optimizer, _ = spied()
    values = [sphere(x) for x in drive(optimizer, sphere, 5001)]
    progress = optimizer.progress
    assert len(progress.evaluations) < 1100
    assert progress.evaluations[[0, 399, -1]].tolist() == [1, 400, 5001]
    assert (progress.best_values == np.minimum.accumulate(values)[progress.evaluations - 1]).all()
    assert (sum(progress.spent.values()) == progress.evaluations).all()


@pytest.mark.filterwarnings("ignore:the search's working state")
def test_the_value_to_expect_is_never_a_lucky_draw(spied):
    def report(optimizer):
        return optimizer.recommended_value, optimizer.standard_error, optimizer.noise_level

    optimizer, spy = spied()
    assert report(optimizer) == (None, None, None)
    optimizer.tell(A, 1.0)
    assert report(optimizer) == (1, None, None)
    spy.noise = 0.0
    assert report(optimizer) == (1, 0, 0)
    spy.noise = 0.5
    assert report(optimizer) == (None, None, 0.5)
    spy.guess, spy.guessed_value = B / spy.spec.domain.unit, (1.75, 0.125)
    assert report(optimizer) == report(clone(optimizer)) == (1.75, 0.125, 0.5)
