"""The first evaluations of whole runs."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from lel_plugins import LEL, Evaluation
from pages import run_page

SPACE = {"bounds": [(0, 1)] * 3 + [(1, 9), (0, 4)], "integrality": [0, 0, 0, 1, 1], "categorical": [0, 0, 0, 0, 1]}
BOX = [(-5, 5)] * 4


def error_rate(x):
    """Stepwise, flat over much of the box, and blind to the third variable."""
    distance = (x[0] - 0.8) ** 2 + 2 * (x[1] - 0.15) ** 2 + (x[3] - 3) ** 2 / 100 + [0.1, 0.05, 0.2, 0.1, 0][int(x[4])]
    return round(min(distance, 0.5) * 400) / 400


def sphere(x):
    return float(np.sum((x - 1.3) ** 2))


def run(optimizer, function, count, batch=1):
    points = []
    while len(points) < count:
        for x in optimizer.ask(batch)[::-1]:
            optimizer.tell(x, function(x))
            points.append(x)
    return np.array(points)


def spent(optimizer, *purposes):
    return sum(int(counts[-1]) for purpose, counts in optimizer.progress.spent.items() if purpose in purposes)


@pytest.mark.parametrize("noise", [0.0, 0.1])
@pytest.mark.parametrize("batch", [1, 8])
def test_forty_trials_beat_a_hundred_random_ones(batch, noise):
    rng = np.random.default_rng(0)
    draws = np.c_[rng.random((3000, 3)), rng.integers(1, 10, 3000), rng.integers(5, size=3000)]
    ours = []
    for seed in range(3):
        optimizer = LEL(**SPACE, seed=seed)
        run(optimizer, lambda x: error_rate(x) * (1 + noise * rng.normal()), 40, batch)
        ours.append(error_rate(optimizer.best_x))
    assert np.median(ours) < np.median(np.apply_along_axis(error_rate, 1, draws).reshape(30, 100).min(axis=1))


def test_the_middle_comes_first_and_few_trials_repeat_another():
    points = run(LEL(**SPACE, seed=0), error_rate, 30)
    assert points[0].tolist() == [0.5, 0.5, 0.5, 5, 2]
    assert np.count_nonzero(pdist(points, "chebyshev") < 1e-3) <= 1


@pytest.mark.parametrize("batch", [1, 13])
@pytest.mark.parametrize("size", [4, 150])
def test_every_level_is_tried_before_any_is_tried_twice(size, batch):
    bounds = [(0, 12), (0, 2)] + [(-5, 5)] * size
    points = run(LEL(bounds, categorical=[True, True] + [False] * size, seed=0), sphere, 13, batch)
    assert sorted(points[:, 0]) == list(range(13))
    assert set(points[:, 1]) == {0, 1, 2}


def test_variables_that_are_open_or_as_good_as_open_take_no_part():
    points = run(LEL([(-5, 5), (-5, 5), (0, None), (-1e308, 1e308)], seed=0), sphere, 8)
    assert (np.ptp(points[:, :2], axis=0) > 7).all()
    assert (points[:, 2:] == points[0, 2:]).all()


@pytest.mark.parametrize("size", [2, 8, 200])
def test_a_smooth_objective_is_soon_handed_to_the_model_search(size):
    optimizer = LEL([(-5, 5)] * size, seed=0)
    run(optimizer, sphere, 60 + 4 * size)
    assert optimizer.best_value < 1e-8
    assert spent(optimizer, "opening", "smoothness", "surrogate") <= (26 if size < 100 else 9)


def test_a_smooth_objective_with_a_start_has_no_opening():
    optimizer = LEL(BOX, x0=[4, 4, 4, 4], seed=0)
    run(optimizer, sphere, 200)
    assert spent(optimizer, "opening", "smoothness", "surrogate") == 0


@pytest.mark.parametrize(
    "told", [lambda x: Evaluation(sphere(x), residuals=x - 1.3), lambda x: Evaluation(sphere(x), constraints=x - 2)]
)
def test_outputs_cut_the_opening_short(told):
    optimizer = LEL(BOX, seed=0)
    run(optimizer, told, 30)
    assert spent(optimizer, "opening", "smoothness", "surrogate") <= 3


@pytest.mark.parametrize(
    "space",
    [
        {"bounds": BOX},
        {"bounds": BOX, "x0": [0.5] * 4},
        {"bounds": [(-5, 5)] * 150, "x0": [0.5] * 150},
        {"bounds": [(-50, 50)] * 4, "x0": [1] * 4, "integrality": True},
        {"x0": [0.5] * 4},
    ],
    ids=["no start", "start", "many variables", "integers", "no bounds"],
)
def test_steps_widen_at_once_on_a_plateau(space):
    optimizer, edge = LEL(**space, seed=0), 20 if "integrality" in space else 2
    run(optimizer, lambda x: -max(np.abs(x).max(), edge), 20)
    assert optimizer.best_value < -edge


def test_a_start_on_a_stepwise_score_is_searched_from_nearby():
    x0 = np.array([0.7, 0.25, 0.5, 4, 4])
    optimizer = LEL(**SPACE, x0=x0, seed=0)
    points = run(optimizer, error_rate, 40)
    assert np.abs(points[:5, :3] - x0[:3]).max() < 0.25
    assert optimizer.best_value < error_rate(x0) / 4


def test_results_that_were_not_asked_for_guide_the_first_guesses():
    optimizer, rng = LEL(**SPACE, seed=0), np.random.default_rng(0)
    old = np.c_[rng.random((300, 3)), rng.integers(1, 10, 300), rng.integers(5, size=300)]
    values = [error_rate(x) for x in old]
    optimizer.tell(old, values)
    assert np.median([error_rate(x) for x in run(optimizer, error_rate, 10)]) < np.quantile(values, 0.05)


def test_a_region_that_fails_is_left_alone():
    optimizer = LEL(**SPACE, seed=0)
    points = run(optimizer, lambda x: np.nan if x[0] < 0.65 else error_rate(x), 50)
    assert np.count_nonzero(points[20:, 0] < 0.65) <= 8
    assert optimizer.best_value <= 0.06


def test_a_stepwise_score_keeps_to_its_constraint():
    optimizer = LEL(**SPACE, seed=0)
    run(optimizer, lambda x: Evaluation(error_rate(x), constraints=[x[0] - 0.4]), 60)
    assert optimizer.best_x[0] <= 0.4
    assert optimizer.best_value < 0.24


def test_asks_that_are_never_told_hold_nothing_up():
    optimizer = LEL(BOX, seed=0)
    for count in range(300):
        x = optimizer.ask()
        if count % 3:
            optimizer.tell(x, sphere(x))
    assert optimizer.best_value < 1e-8


def test_on_a_stepwise_score_it_stays_in_use_with_a_fading_share():
    optimizer = LEL(**SPACE, seed=0)
    run(optimizer, error_rate, 250)
    early = spent(optimizer, "surrogate")
    run(optimizer, error_rate, 350)
    assert 0 < spent(optimizer, "surrogate") - early < 35


def test_a_run_saved_in_its_opening_goes_on_unchanged(tmp_path):
    optimizer = LEL(**SPACE, seed=0)
    run(optimizer, error_rate, 12)
    optimizer.ask(2)
    optimizer.save(tmp_path / "run.lel")
    resumed = run(LEL.load(tmp_path / "run.lel"), error_rate, 20)
    assert np.array_equal(resumed, run(optimizer, error_rate, 20))


def test_the_example_of_the_page_finds_the_best_score():
    assert run_page("docs/tuning.md")["result"].fun == 0.05
