from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest

from lel_nevergrad import ParametrizedLEL
from lel_plugins import LEL, Evaluation
from nevergrad_adapter.objectives import drive, sphere


def first_is_positive(x):
    return bool(x[0] >= 0)


def a_exceeds_b(value):
    return value["a"] > value["b"]


def test_violations_reach_the_search_without_nevergrads_penalty(make):
    optimizer = make(ng.p.Array(shape=(4,), lower=-5, upper=5), budget=200)
    core = LEL([(-5, 5)] * 4, budget=200, seed=np.random.RandomState(0).randint(2**32, dtype=np.uint32))
    for _ in range(200):
        candidate, x = optimizer.ask(), core.ask()
        np.testing.assert_array_equal(candidate.value, x)
        optimizer.tell(candidate, sphere(x), x.sum() + 1)
        core.tell(x, sphere(x), [x.sum() + 1])
    np.testing.assert_array_equal(optimizer.recommend().value, core.best_x)


def test_an_active_linear_constraint(make):
    def is_solved(optimizer):
        best = optimizer.recommend()
        return best.value.sum() <= -5 and best.loss < 81 / 20 + 1e-3

    # The free optimum sums to 4, so the plane lies 9 / sqrt(20) away from it.
    optimizer = make(20, budget=5000)
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping(is_solved))
    best = optimizer.minimize(sphere, constraint_violation=[lambda x: x.sum() + 5])
    assert best.value.sum() <= -5
    assert best.loss == pytest.approx(81 / 20, abs=1e-3)


def test_a_change_in_the_number_of_violations_loses_nothing(make):
    optimizer = make(2)
    optimizer.tell(optimizer.ask(), 5.0, [-1.0, -1.0])
    candidate = optimizer.ask()
    with pytest.raises(ValueError, match="constraints"):
        optimizer.tell(candidate, 1.0, [-1.0])
    optimizer.tell(candidate, 1.0, [-1.0, -1.0])
    assert optimizer.recommend() is candidate
    assert (optimizer.num_tell, optimizer.num_tell_not_asked) == (2, 0)


def test_a_cheap_constraint_with_integers_and_threads(make):
    scalars = {name: ng.p.Scalar(lower=-5, upper=5) for name in "abcdefgh"}
    for name in "efgh":
        scalars[name].set_integer_casting()
    parametrization = ng.p.Dict(**scalars)
    parametrization.register_cheap_constraint(a_exceeds_b)
    optimizer, asked = make(parametrization, budget=200, num_workers=8), []

    def objective(value):
        asked.append(value)
        return sphere(np.array(list(value.values())))

    with ThreadPoolExecutor(8) as executor:
        best = optimizer.minimize(objective, executor=executor, batch_mode=False)
    assert len(asked) == 200
    assert all(map(a_exceeds_b, [*asked, best.value]))
    assert len(optimizer._engine._engine.ledger) == 0


@pytest.mark.parametrize("asks_before", [0, 15])
def test_a_cheap_constraint_is_met_and_approached(make, asks_before):
    optimizer = make(3, budget=600)
    drive(optimizer, lambda x: 100 + x @ x, asks_before)
    optimizer.parametrization.register_cheap_constraint(first_is_positive)
    assert all(map(first_is_positive, drive(optimizer, sphere, 500)))
    assert optimizer.recommend().loss == pytest.approx(1.3**2, abs=0.05)


@pytest.mark.parametrize("budget", [None, 100])
def test_an_infeasible_point_that_was_never_asked_is_not_recommended(make, budget):
    optimizer = make(2, budget=budget)
    optimizer.parametrization.register_cheap_constraint(first_is_positive)
    drive(optimizer, sphere, 3)
    optimizer.tell(optimizer.parametrization.spawn_child(new_value=[-1.3, 1.7]), 0.0)
    assert first_is_positive(optimizer.recommend().value)


def test_a_candidate_that_nevergrad_repairs_is_credited_where_it_was_evaluated(make):
    def shortfall(x):
        return 0.5 - x[0]

    optimizer = make(ng.ops.constraints.Constraint(shortfall, optimizer="OnePlusOne")(ng.p.Array(init=[1.0, 1.0])))
    losses = list(map(sphere, drive(optimizer, sphere, 60)))
    best = optimizer.recommend()
    assert best.value[0] >= 0.5
    assert best.loss == sphere(best.value) == sphere(optimizer._engine.best_x) == min(losses) < losses[0]


def test_vectors_reach_the_search_by_keyword_or_in_a_record(make):
    def evaluate(x):
        return Evaluation(
            float(np.sum((x - 1) ** 2)), residuals=x - 1, equalities=[x[0] - x[1]], constraints=[x[2] - 9]
        )

    family = ParametrizedLEL(equality_tolerance=0.1)
    by_record, by_keyword = make(3, budget=30, family=family), make(3, budget=30, family=family)
    by_record.minimize(evaluate)
    for _ in range(30):
        candidate = by_keyword.ask()
        told = evaluate(candidate.value)
        by_keyword.tell(candidate, told.value, told.constraints, residuals=told.residuals, equalities=told.equalities)
    np.testing.assert_array_equal(by_record.recommend().value, by_keyword.recommend().value)
    record = by_record._engine._engine.record
    assert record.lengths == {"constraints": 1, "equalities": 1, "residuals": 3}
    assert record.feasibility.equality_tolerance == 0.1
