"""Residuals, terms and equalities, from an objective to the optimizer."""

import json
import math
from unittest import mock

import numpy as np
import optuna
import pytest

from lel_optuna import set_outputs
from lel_plugins import LEL
from optuna_adapter.studies import box, new_study, offsets, open_storage, points, records, run, sphere, starts


@pytest.fixture
def tell():
    with mock.patch.object(LEL, "tell", autospec=True, side_effect=LEL.tell) as spy:
        yield spy


def chain(trial, d=4):
    z = offsets(trial, d)
    return np.r_[z[1:] - z[:-1] ** 2, z[0]]


def fit(trial, d=4):
    residuals = chain(trial, d)
    set_outputs(trial, residuals=residuals)
    return float(residuals @ residuals)


def test_a_long_vector_is_stored_once_and_reaches_another_sampler_bit_for_bit(address, tell):
    def objective(trial):
        set_outputs(trial, terms=np.full(20_000, value := sphere(trial, 2)) * shares)
        return value

    shares = np.random.default_rng(0).dirichlet(np.ones(20_000))
    run(objective, 2, storage=open_storage(address))
    tell.reset_mock()
    study = run(objective, 1, storage=open_storage(address))
    for call, trial in zip(tell.call_args_list, study.trials[:2], strict=True):
        assert call.kwargs["terms"].tobytes() == (trial.value * shares).tobytes()
        assert len(json.dumps(trial.system_attrs)) < 11 * 20_000


def test_a_fit_is_resumed_exactly(storage):
    for _ in range(4):
        study = run(fit, 10, storage=storage)
    assert points(study) == points(run(fit, 40))


def test_the_terms_of_a_maximized_value_change_their_sign():
    def objective(sign):
        def total(trial):
            set_outputs(trial, terms=(terms := sign * chain(trial) ** 2))
            return float(terms.sum())

        return total

    assert points(run(objective(-1), 40, direction="maximize")) == points(run(objective(1), 40))


@pytest.mark.parametrize(
    ("vectors", "error", "message"),
    [
        ({"residuals": [1, 2]}, ValueError, "residuals has 2 entries, and 4 in this study"),
        ({"residuals": np.ones(4), "terms": np.ones((2, 2))}, ValueError, r"terms has shape \(2, 2\)"),
        ({"terms": np.ones(100_001)}, ValueError, "1 to 100,000"),
        ({"terms": ["a"]}, TypeError, "terms is"),
        ({"equalities": [1j]}, TypeError, "real numbers"),
        ({"equalities": [[1], [2, 3]]}, TypeError, "equalities is"),
    ],
)
def test_a_wrong_vector_is_refused_and_nothing_is_stored(vectors, error, message):
    study = run(fit, 1)
    with pytest.raises(error, match=message):
        set_outputs(study.ask(), **vectors)
    assert study.trials[1].system_attrs == {}


def test_the_objective_still_runs_on_a_finished_or_fixed_trial():
    best = run(fit, 3).best_trial
    assert fit(best) == fit(optuna.trial.FixedTrial(best.params)) == best.value


def test_a_trial_whose_vector_is_missing_or_unusable_still_counts():
    def objective(trial):
        if trial.number == 3:
            set_outputs(trial, residuals=[math.nan] * 4)
        return float(np.sum(chain(trial) ** 2)) if trial.number in (2, 3) else fit(trial)

    study, other = run(objective, 5), new_study()
    trial = other.ask(box(4))
    set_outputs(trial, residuals=[0.0])
    study.add_trial(other.tell(trial, 0.0))
    study.optimize(objective, n_trials=1)
    progress = study.sampler.structure(study).progress
    assert (progress.evaluations[-1], progress.best_values[-1]) == (6, 0.0)
    assert starts(study) == [1]


@pytest.mark.parametrize("constraints_func", [None, lambda trial: [-1.0]])
@pytest.mark.parametrize(("tolerance", "best"), [(1e-6, 3), (1e-2, 2)])
def test_optuna_and_lel_judge_equalities_by_the_samplers_tolerance(tolerance, best, constraints_func, tell):
    misses = [0.5, math.nan, -1e-3, 1e-7, 0.0]

    def objective(trial):
        sphere(trial, 2)
        set_outputs(trial, equalities=[0.0, misses[trial.number]])
        return trial.number

    study = run(objective, 5, equality_tolerance=tolerance, constraints_func=constraints_func)
    assert study.best_trial.number == best
    assert study.sampler.recommend(study).params == study.best_params
    assert tell.call_args.args[3] == (constraints_func and [-1.0])
    assert records(study)[4]["told"] == [[3, 3]]


def test_residuals_solve_a_fit_in_a_few_trials_a_parameter():
    assert run(lambda trial: fit(trial, 30), 200, x0={"x0": 0.0}).best_value < 1e-8


def test_an_equality_is_met_at_its_optimum():
    def objective(trial):
        z = offsets(trial, 4)
        set_outputs(trial, equalities=[z.sum() - 1])
        return float(z @ z)

    assert run(objective, 150).best_value == pytest.approx(0.25, abs=1e-5)
