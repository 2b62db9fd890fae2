"""Every kind of parameter, and spaces that branch or change."""

import math

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from lel_optuna import LELSampler
from lel_optuna._space import Range
from optuna_adapter.studies import (
    PAIRS,
    box,
    branching,
    edges,
    new_study,
    pairs,
    points,
    records,
    run,
    spent,
    sphere,
    starts,
)

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def best_since(study, number):
    return min(trial.value for trial in study.get_trials(deepcopy=False)[number:])


@pytest.mark.parametrize(
    "distribution",
    [
        FloatDistribution(-1e308, 1e308),
        FloatDistribution(1e-5, 10, log=True),
        FloatDistribution(-10.2, 10.2, step=0.1),
        FloatDistribution(0, 0.3, step=0.1),
        IntDistribution(-7, 8, step=3),
        IntDistribution(1, 1000, log=True),
        IntDistribution(0, 2**63 - 1),
        IntDistribution(1 - 2**63, 2**64 - 1),
        IntDistribution(1, 2**63 - 1, log=True),
        CategoricalDistribution(["a", None, 2.5]),
    ],
    ids=str,
)
def test_a_range_reaches_its_ends_and_nothing_that_optuna_would_replace(distribution):
    allowed = Range.of(distribution)
    assert [allowed.value(bound) for bound in allowed.bounds] == [allowed.low, allowed.high]
    values = [allowed.at_fraction(i / 300) for i in range(301)]
    assert all(distribution._contains(float(value)) for value in values)
    assert values == sorted(values)
    assert [allowed.at_fraction(allowed.fraction_of(value)) for value in values] == pytest.approx(values)


def test_all_kinds_are_optimized_into_a_corner_without_independent_sampling(monkeypatch):
    def objective(trial):
        return (
            trial.suggest_float("linear", -1, 2)
            + math.log(trial.suggest_float("falling", 1e-5, 10, log=True))
            - math.log(trial.suggest_float("rising", 1e-5, 10, log=True))
            - trial.suggest_float("stepped", 0, 0.3, step=0.1)
            + trial.suggest_int("whole", 3, 9, step=2)
            - math.log(trial.suggest_int("size", 1, 100, log=True))
            + (trial.suggest_categorical("kind", ["a", "b", None, "d", "e"]) != "b")
            + trial.suggest_float("single", 1, 1)
        )

    study = run(objective, 1)
    monkeypatch.setattr(LELSampler, "sample_independent", lambda *arguments: pytest.fail("sampled independently"))
    study.optimize(objective, n_trials=500)
    corner = {"linear": -1, "falling": 1e-5, "rising": 10, "stepped": 0.3, "whole": 3, "size": 100, "kind": "b"}
    assert study.best_params == corner | {"single": 1}
    assert spent(study)["not asked"] == 1


def test_small_and_large_integers_on_a_log_scale_are_found_alike():
    optimum = {"small": 3, "middle": 137, "large": 1900}

    def objective(trial):
        misses = [math.log(trial.suggest_int(name, 1, 4096, log=True) / best) for name, best in optimum.items()]
        return sphere(trial, 2) + sum(miss**2 for miss in misses)

    study = run(objective, 600)
    assert {name: study.best_params[name] for name in optimum} == optimum


@pytest.mark.parametrize("high", [1e5, 1e9, 1e308])
def test_a_start_in_a_huge_range_is_improved(high):
    def objective(trial):
        tiny, large = trial.suggest_float("tiny", 0, high), trial.suggest_float("large", -high, high)
        return (tiny / 1e-9 - 2) ** 2 + ((large / 1e3) ** 2 - 4) ** 2

    assert run(objective, 200, x0={"tiny": 5e-9, "large": 5e3}).best_value < 1e-8


@pytest.mark.parametrize("step", [1, 3])
def test_a_small_start_among_huge_integers_keeps_its_digits(step):
    def objective(trial):
        return (trial.suggest_int("n", 2 - 3 * 10**18, 2 + 3 * 10**18, step=step) - 41) ** 2

    study = run(objective, 100, x0={"n": 5})
    assert (study.trials[0].params, study.best_params) == ({"n": 5}, {"n": 41})


def test_the_first_trial_is_the_same_whether_or_not_the_space_is_declared():
    space = {
        "rate": FloatDistribution(3e-7, 70, log=True),
        "size": IntDistribution(1, 60, log=True),
        "odd": IntDistribution(-7, 9, step=2),
        "stepped": FloatDistribution(0.15, 0.85, step=0.1),
        "kind": CategoricalDistribution(list("abcd")),
    }
    assert new_study().ask(space).params == new_study(search_space=space).ask(space).params


def test_a_conditional_space_is_optimized_without_repeating_trials():
    study = run(branching, 500)
    assert study.best_value < 1e-4
    assert len(starts(study)) <= 3
    assert len(set(points(study))) > 0.95 * 500


def layered(trial):
    layers = trial.suggest_int("layers", 1, 3)
    return sum((trial.suggest_float(f"width{i}", 0, 1) - 0.7) ** 2 - 1 for i in range(layers))


@pytest.mark.parametrize("objective", [branching, layered])
def test_a_space_that_grows_by_a_branch_stays_a_run_with_no_start_and_keeps_all_results(objective):
    study = run(objective, 150)
    assert len(starts(study)) > 1
    for number in starts(study):
        assert set(records(study)[number]["start"]["values"]) == {None}
        assert records(study)[number]["told"] == [[0, number - 1]]


def test_a_new_parameter_keeps_the_best_point_and_the_graph():
    def grown(trial):
        return 1 + pairs(trial) + (trial.suggest_float("y", -5, 5) - trial.params["x3"]) ** 2

    study = run(pairs, 500)
    best = study.best_params
    study.optimize(grown, n_trials=2)
    assert starts(study) == [1, 501]
    assert {name: study.trials[501].params[name] for name in best} == pytest.approx(best, abs=1e-2)
    assert edges(study.sampler.structure(study)) == PAIRS
    study.optimize(grown, n_trials=500)
    assert best_since(study, 500) < 1 + 1e-4
    assert edges(study.sampler.structure(study)) == PAIRS | {("x3", "y")}


def test_a_parameter_that_is_dropped_costs_no_trials():
    study = run(lambda trial: pairs(trial, 6), 20)
    study.optimize(lambda trial: pairs(trial, 2), n_trials=300)
    assert best_since(study, 20) < 1e-6
    assert len(set(points(study))) > 0.95 * 320


@pytest.mark.parametrize(("low", "high", "optimum"), [(-1, 0.5, 0.5), (-20, 20, 7), (20, 30, 20)])
def test_a_changed_range_is_searched(low, high, optimum):
    def objective(low, high):
        return lambda trial: sphere(trial, 3) + (trial.suggest_float("y", low, high) - 7) ** 2

    study = run(objective(-5, 5), 60)
    study.optimize(objective(low, high), n_trials=200)
    assert starts(study) == [1, 61]
    assert best_since(study, 60) == pytest.approx((optimum - 7) ** 2, abs=1e-5)


def test_a_range_that_depends_on_another_parameter_does_not_keep_restarting():
    def objective(trial):
        outer = trial.suggest_float("outer", 1, 10)
        return (outer - 7) ** 2 + (trial.suggest_float("inner", 0, outer) - 6) ** 2

    study = run(objective, 400)
    assert len(starts(study)) <= 5
    assert study.best_value < 1e-6


def test_the_objective_overrules_a_declared_space():
    study = run(sphere, 200, search_space={"x0": FloatDistribution(3, 50)})
    assert study.best_value < 1e-6


@pytest.mark.parametrize(
    ("declared", "actual", "best"),
    [
        (FloatDistribution(0, 9), FloatDistribution(1, 9, log=True), 1),
        (FloatDistribution(1, 9, log=True), FloatDistribution(-1, 9), -1),
        (FloatDistribution(1, 9), IntDistribution(1, 9), 1),
        (IntDistribution(1, 9), FloatDistribution(0.5, 9), 0.5),
        (CategoricalDistribution([5, 3, 4, 6, 7]), CategoricalDistribution([4, 2]), 2),
        (CategoricalDistribution([2, 4]), CategoricalDistribution([4, 2]), 2),
        (CategoricalDistribution([2, 4]), IntDistribution(3, 9), 3),
    ],
)
def test_the_objective_overrules_a_declared_distribution_of_another_kind(declared, actual, best):
    study = new_study(search_space={"p": declared}, x0={"p": 4})
    for _ in range(40):
        trial = study.ask({"p": actual})
        study.tell(trial, trial.params["p"])
    assert (study.trials[0].params, study.best_params) == ({"p": 4}, {"p": best})


def test_a_declared_distribution_is_overruled_after_another_samplers_trials():
    study = new_study(search_space={"x0": IntDistribution(-5, 5)})
    sampler, study.sampler = study.sampler, optuna.samplers.RandomSampler(0)
    study.optimize(sphere, n_trials=2)
    study.sampler = sampler
    study.optimize(sphere, n_trials=5)
    assert not study.trials[-1].params["x0"].is_integer()


def test_an_added_trial_with_other_bounds_changes_nothing():
    study = run(sphere, 20)
    wide = dict.fromkeys(box(6), FloatDistribution(-9, 9))
    study.add_trial(optuna.create_trial(params=dict.fromkeys(wide, 8.0), distributions=wide, value=500.0))
    study.optimize(sphere, n_trials=5)
    assert starts(study) == [1]


def test_partly_fixed_sampling_optimizes_the_rest_for_each_fixed_value():
    def objective(trial):
        fixed = trial.suggest_float("fixed", -2, 2)
        return sphere(trial, 3) + (trial.suggest_float("y", -5, 5) - fixed) ** 2 + fixed**2

    study = new_study()
    sampler = study.sampler
    study.optimize(objective, n_trials=30)
    for value in (1.0, 2.0):
        study.sampler, first = optuna.samplers.PartialFixedSampler({"fixed": value}, sampler), len(study.trials)
        study.optimize(objective, n_trials=200)
        assert best_since(study, first) == pytest.approx(value**2, abs=1e-5)
    study.sampler = sampler
    study.optimize(objective, n_trials=200)
    assert best_since(study, 430) < 1e-5
    assert starts(study)[-1] < 430


def test_a_finite_space_is_covered_before_anything_is_repeated():
    def objective(trial):
        return trial.suggest_int("n", 0, 4) + len(trial.suggest_categorical("word", ["a", "bb", "ccc"]))

    study = run(objective, 20)
    assert len(set(points(study)[:15])) == 15
