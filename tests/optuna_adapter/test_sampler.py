"""The sampler's arguments and what it hands out."""

import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution

from lel_optuna import LELSampler
from lel_plugins import LEL, PaperSettings
from optuna_adapter.studies import PAIRS, box, edges, new_study, pairs, points, run, sphere, starts, varied


def test_the_study_asks_the_points_of_a_manual_loop():
    study = run(pairs, 80, search_space=box(6))
    optimizer = LEL([(-5, 5)] * 6, seed=study.trials[0].system_attrs["lel"]["start"]["seed"])
    for trial in study.trials:
        x = optimizer.ask()
        assert x.tolist() == list(trial.params.values())
        optimizer.tell(x, trial.value)


def test_it_solves_a_problem_and_names_its_structure(storage):
    study = run(pairs, 700, storage=storage)
    assert study.best_value < 1e-6
    assert edges(study.sampler.structure(study)) == PAIRS
    assert edges(LELSampler().structure(study)) == PAIRS
    assert edges(LELSampler(method="paper").structure(study)) == PAIRS


def test_reading_the_structure_or_a_recommendation_does_not_change_the_run():
    def recommend_once(study, trial):
        return trial.number == 70 and study.sampler.recommend(study)

    study = new_study()
    study.optimize(pairs, n_trials=150, callbacks=[lambda study, _: study.sampler.structure(study), recommend_once])
    assert points(study) == points(run(pairs, 150))


def test_the_structure_before_any_trial():
    study = new_study(search_space=box(12))
    assert study.sampler.structure(study).names == tuple(box(12))
    with pytest.raises(ValueError, match="no finished trial"):
        LELSampler().structure(study)


def test_maximizing_the_negative_gives_the_same_points():
    assert points(run(lambda trial: -pairs(trial), 80, direction="maximize")) == points(run(pairs, 80))


def test_the_seed_decides_the_run():
    assert points(run(pairs, 40, seed=np.int64(1))) == points(run(pairs, 40, seed=1)) != points(run(pairs, 40, seed=2))
    assert points(run(pairs, 40, seed=np.random.default_rng(1))) == points(
        run(pairs, 40, seed=np.random.default_rng(1))
    )


@pytest.mark.parametrize("declared", [False, True])
def test_the_first_trial_is_x0(declared):
    space = {
        "rate": FloatDistribution(1e-5, 10, log=True),
        "kind": optuna.distributions.CategoricalDistribution(["a", None, "c"]),
        "size": optuna.distributions.IntDistribution(2, 20, step=3),
        "rest": FloatDistribution(2, 4),
    }
    x0 = {"rate": 0.003, "kind": None, "size": 17}
    assert new_study(x0=x0, search_space=space if declared else None).ask(space).params == x0 | {"rest": 3.0}


def test_x0_is_tried_after_trials_that_were_enqueued():
    study = new_study(x0=dict.fromkeys(box(6), 4.0))
    study.enqueue_trial(dict.fromkeys(box(6), 0.5))
    study.optimize(sphere, n_trials=2)
    assert study.trials[1].params == dict.fromkeys(box(6), 4.0)


def test_a_small_sigma_keeps_the_first_steps_near_x0():
    def reach(sigma):
        study = run(sphere, 10, x0=dict.fromkeys(box(6), 1.0), sigma=sigma, method="paper")
        return max(abs(value - 1) for point in points(study) for _, value in point)

    assert reach(0.001) < 0.1 < 2 < reach(None)


def test_declared_interactions_go_by_name():
    study = run(pairs, 5, interactions=[*PAIRS, ("x0", "not in use")])
    structure = study.sampler.structure(study)
    assert edges(structure) == PAIRS
    later = run(lambda trial: pairs(trial, 4), 5, interactions=structure)
    assert edges(later.sampler.structure(later)) == PAIRS - {("x4", "x5")}


@pytest.mark.parametrize("method", ["paper", PaperSettings()])
def test_the_published_method_runs(method):
    study = run(sphere, 400, method=method)
    assert study.best_value < study.trials[0].value / 2
    assert starts(study) == [1]


def test_one_sampler_serves_studies_of_one_name_in_turn():
    sampler = LELSampler(seed=0)
    studies = {d: optuna.create_study(study_name="same", sampler=sampler) for d in (2, 4)}
    for _ in range(15):
        for d, study in studies.items():
            study.optimize(lambda trial, d=d: pairs(trial, d), n_trials=1)
    for d, study in studies.items():
        assert points(study) == points(run(lambda trial, d=d: pairs(trial, d), 15))


def test_several_objectives_are_refused():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=LELSampler())
    with pytest.raises(ValueError, match="one objective"):
        study.optimize(lambda trial: (sphere(trial), 0), n_trials=1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"seed": -1}, ValueError, "seed"),
        ({"method": "papre"}, ValueError, "method"),
        ({"budget": 0}, ValueError, "budget"),
        ({"sigma": -1}, ValueError, "sigma"),
        ({"sigma": [0.1, 0.2]}, TypeError, "sigma"),
        ({"x0": [1, 2]}, TypeError, "x0"),
        ({"x0": {"x0": 6}, "search_space": box(1)}, ValueError, r"x0\['x0'\] is 6"),
        ({"search_space": {"x": (0, 1)}}, TypeError, r"search_space\['x'\]"),
        ({"interactions": ["x0", "x1"]}, TypeError, r"interactions\[0\]"),
        ({"interactions": [(0, 1)]}, TypeError, r"interactions\[0\]"),
        ({"constraints_func": [0.0]}, TypeError, "constraints_func"),
    ],
)
def test_a_wrong_argument_is_named(options, error, message):
    with pytest.raises(error, match=message):
        LELSampler(**options)


def test_x0_outside_a_learned_range_is_refused():
    with pytest.raises(ValueError, match=r"x0\['x1'\] is 7"):
        run(sphere, 1, x0={"x1": 7})


@pytest.mark.parametrize(
    ("setup", "message"),
    [
        ("sys.modules['optuna'] = None", "needs Optuna. Install"),
        ("import optuna; optuna.__version__ = '2.10.1'", "not 2.10.1"),
    ],
)
def test_without_a_recent_optuna_the_import_says_how_to_install_it(setup, message):
    code = f"import sys; {setup}; import lel_optuna"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert message in error
    assert "pip install" in error


def test_without_noise_the_best_trial_is_recommended_even_if_it_is_the_last():
    study = run(varied, 10)
    study.enqueue_trial({"x0": 0.59, "x1": 1.93, "rate": 0.03})
    study.optimize(varied, n_trials=1)
    assert study.best_trial.number == 10
    for sampler in (study.sampler, LELSampler(sigma=0.1)):
        assert sampler.recommend(study)[:2] == (study.best_params, study.best_value)
    with pytest.raises(ValueError, match="no complete trial"):
        LELSampler(search_space=box(2)).recommend(new_study())


def test_under_noise_the_recommendation_is_no_lucky_draw():
    def objective(trial):
        return 10 - sphere(trial, 3) + 0.1 * np.random.default_rng(trial.number).normal()

    study = run(objective, 400, direction="maximize")
    params, value, standard_error, noise_level = study.sampler.recommend(study)
    truth = 10 - sphere(optuna.trial.FixedTrial(params), 3)
    assert truth > 9.98
    assert abs(value - truth) < 4 * standard_error < study.best_value - truth
    assert noise_level == pytest.approx(0.1, rel=0.5)
