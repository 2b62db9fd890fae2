"""Trials that the sampler did not choose, that fail, or that never end; and constraints."""

import math

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from lel_plugins import LEL
from optuna_adapter.studies import (
    box,
    branching,
    new_study,
    offsets,
    pairs,
    points,
    records,
    run,
    spent,
    sphere,
    starts,
)

pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")

needs_set_constraint = pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="Optuna 5.0 and later")


@pytest.fixture
def told(monkeypatch):
    """Every (point, value) that reaches the optimizer."""
    calls, tell = [], LEL.tell

    def spy(self, x, value, constraints=None):
        calls.append((x.tolist(), value))
        tell(self, x, value, constraints)

    monkeypatch.setattr(LEL, "tell", spy)
    return calls


def retry(study, lost):
    """What Optuna does with a trial whose heartbeat has stopped."""
    study.tell(lost, state=TrialState.FAIL)
    storages = optuna.storages
    callback = getattr(storages, "RetryHeartbeatStaleTrialCallback", None) or storages.RetryFailedTrialCallback
    callback()(study, study.trials[lost.number])


def test_enqueued_partly_enqueued_and_retried_trials_count_once_at_their_true_points(told):
    study = run(pairs, 15)
    study.enqueue_trial(dict.fromkeys(box(6), 0.25))
    study.enqueue_trial({"x2": 0.5})
    study.optimize(pairs, n_trials=3)
    lost = study.ask(box(6))
    retry(study, lost)
    study.optimize(pairs, n_trials=10)

    trials = study.trials
    assert trials[15].params == dict.fromkeys(box(6), 0.25)
    assert trials[16].params["x2"] == 0.5
    assert trials[19].params == lost.params
    expected = [(list(trial.params.values()), math.nan if trial.value is None else trial.value) for trial in trials]
    np.testing.assert_equal(told, expected[:-1])
    assert spent(study)["not asked"] == 4  # these three, and the trial that revealed the space


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_trials_that_are_no_points_of_the_space_are_not_told(told):
    study = run(sphere, 5)
    study.add_trial(optuna.create_trial(params={"x0": 1.0}, distributions=box(1), value=-100.0))
    study.enqueue_trial({"x0": 50.0})
    study.optimize(sphere, n_trials=3)
    assert [value for _, value in told] == [study.trials[number].value for number in (0, 1, 2, 3, 4, 7)]


@pytest.mark.parametrize("objective", [sphere, branching])
def test_a_study_of_another_sampler_is_told_whole_to_a_run_with_no_start(told, objective):
    study = new_study()
    sampler, study.sampler = study.sampler, optuna.samplers.RandomSampler(0)
    study.optimize(objective, n_trials=40)
    study.sampler = sampler
    study.optimize(objective, n_trials=1)
    assert [value for _, value in told[:40]] == [trial.value for trial in study.trials[:40]]
    assert set(records(study)[40]["start"]["values"]) == {None}
    assert len(set(points(study))) == 41


def test_in_a_conditional_space_retried_trials_and_those_of_other_samplers_are_told():
    study = run(branching, 30)
    lost = study.ask()
    branching(lost)
    retry(study, lost)
    study.optimize(branching, n_trials=1)
    sampler, study.sampler = study.sampler, optuna.samplers.RandomSampler(0)
    study.optimize(branching, n_trials=1)
    study.sampler = sampler
    study.optimize(branching, n_trials=1)
    assert records(study)[33]["told"][-1][1] == 32
    assert records(study)[33]["told"][0][0] <= 30
    assert len(records(study)[33]["told"]) == 1


def test_records_copied_with_their_trials_are_not_followed():
    study = run(sphere, 3, seed=1)
    study.add_trials(run(sphere, 40).trials)
    best = study.best_value
    study.optimize(sphere, n_trials=100)
    assert starts(study) == [1, 1]  # its own, and the copy
    assert study.best_value <= min(best, 1e-6)


@pytest.mark.parametrize("failure", [ZeroDivisionError, optuna.TrialPruned, math.nan, math.inf])
def test_a_region_of_failures_is_left_behind(failure):
    def objective(trial):
        value = sphere(trial)
        if trial.params["x0"] <= 1:
            return value
        if isinstance(failure, float):
            return failure
        trial.report(-1000.0, 0)
        raise failure

    study = new_study(x0={"x0": 3.0})
    study.optimize(objective, n_trials=300, catch=ZeroDivisionError)
    assert study.best_value < 1e-4
    assert len(set(points(study))) == 300


def test_a_failure_before_all_parameters_are_suggested():
    def objective(trial):
        if trial.number < 3:
            return sphere(trial, 2) / 0
        return sphere(trial)

    study = new_study()
    study.optimize(objective, n_trials=200, catch=ZeroDivisionError)
    assert study.best_value < 1e-6


def test_hyperband_does_not_split_the_search():
    def objective(trial):
        value = sphere(trial)
        for step in range(1, 10):
            trial.report(value + 1 / step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = run(objective, 200, pruner=optuna.pruners.HyperbandPruner(1, 9))
    assert study.get_trials(deepcopy=False, states=[TrialState.PRUNED])
    assert sum(spent(study).values()) == 199
    assert study.best_value < 1e-2


def test_trials_that_never_end_or_never_sample_hold_nothing_up():
    study = new_study()
    for number in range(300):
        trial = study.ask()
        if number % 20 != 3:
            value = sphere(trial)
            if number % 20 != 7:
                study.tell(trial, value)
    assert study.best_value < 1e-6


def test_a_trial_that_is_sampled_again_gets_the_same_point():
    study = run(sphere, 5)
    first = study.ask()
    first.suggest_float("x0", -5, 5)
    again = optuna.Trial(study, first._trial_id)
    again.suggest_float("x1", -5, 5)
    assert again.relative_params == first.relative_params


def constrained(trial):
    """The optimum is 0.25, on the plane where the offsets add up to 1."""
    z = offsets(trial, 4)
    trial.set_user_attr("excess", float(1 - z.sum()))
    return float(z @ z)


def set_constraint(trial):
    value = constrained(trial)
    trial.set_constraint("total", trial.user_attrs["excess"])
    return value


@pytest.mark.parametrize(
    ("objective", "options"),
    [
        (constrained, {"constraints_func": lambda trial: np.array([trial.user_attrs["excess"], -1])}),
        pytest.param(set_constraint, {}, marks=needs_set_constraint),
        pytest.param(set_constraint, {"search_space": box(4)}, marks=needs_set_constraint),
    ],
)
def test_a_constrained_optimum_is_reached(objective, options):
    best = run(objective, 1000, **options).best_trial
    assert best.user_attrs["excess"] <= 0
    assert best.value == pytest.approx(0.25, abs=1e-2)


def test_a_failing_constraints_func_loses_only_that_trial(told):
    study = new_study(constraints_func=lambda trial: [math.nan if trial.number == 3 else -1.0])
    with pytest.raises(ValueError, match="constraints_func gave"):
        study.optimize(sphere, n_trials=10)
    study.optimize(sphere, n_trials=2)
    assert [math.isnan(value) for _, value in told] == [False, False, False, True, False]
