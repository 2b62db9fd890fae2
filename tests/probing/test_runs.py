"""Whole runs of the default method, one for each kind of objective that it has a mechanism for."""

from itertools import combinations

import numpy as np
import pytest

from lel_plugins import LEL
from lel_plugins._methods.probing import ProbingSettings
from parts import chain, pairs_of, rosenbrock, springs

SIZE = 24
HIDDEN = np.random.default_rng(0).permutation(SIZE)
SHIFT = np.random.default_rng(1).uniform(-2, 2, SIZE)
BLOCKS = HIDDEN.reshape(-1, 6)
BLOCK_CHAINS = {tuple(sorted(map(int, block[[a, b]]))) for block in BLOCKS for a, b in chain(6)}
ROTATION = np.linalg.qr(np.random.default_rng(2).normal(size=(6, 6)))[0]


def blocks(x):
    return rosenbrock((x - SHIFT)[BLOCKS] + 1)


def run(function, evaluations, size=SIZE, target=-np.inf, batch=1, lost=0.0, **options):
    optimizer, rng = LEL([(-5, 5)] * size, **{"seed": 0, "budget": evaluations} | options), np.random.default_rng(0)
    for _ in range(evaluations // batch):
        for x in rng.permutation(optimizer.ask(batch)):
            if (luck := rng.random()) >= lost / 2:
                optimizer.tell(x, np.nan if luck < lost else function(x))
        if optimizer.best_value is not None and optimizer.best_value <= target:
            break
    return optimizer


def spent(optimizer, purpose):
    return optimizer.progress.spent.get(purpose, [0])[-1]


@pytest.mark.parametrize("how", [{}, {"batch": 16}, {"batch": 8, "lost": 0.1}], ids=["alone", "batches", "lossy"])
def test_hidden_blocks_are_found_and_solved(how):
    optimizer = run(blocks, 5000, target=1e-8, **how)
    assert optimizer.best_value <= 1e-8
    assert pairs_of(optimizer.structure.graph) == BLOCK_CHAINS


@pytest.mark.parametrize("output", [np.sqrt, np.log1p, np.float32, lambda y: float(f"{y:.6g}")])
def test_the_graph_shows_through_a_warped_or_rounded_output(output):
    optimizer = run(lambda x: output(blocks(x)), 4000, target=float(output(1e-3)))
    assert blocks(optimizer.best_x) < 2e-3
    assert pairs_of(optimizer.structure.graph) == BLOCK_CHAINS


def test_points_written_with_three_decimals_still_give_the_graph_and_the_optimum():
    function, optimizer = springs(chain(SIZE), np.logspace(0, 3, SIZE - 1)), LEL([(-5, 5)] * SIZE, x0=SHIFT, seed=0)
    for _ in range(1500):
        x = optimizer.ask().round(3)
        optimizer.tell(x, function(x))
    assert pairs_of(optimizer.structure.graph) == set(chain(SIZE))
    assert optimizer.best_value < 0.01


def test_a_small_budget_pays_next_to_nothing_for_structure():
    assert spent(run(blocks, 9 * SIZE), "probing") < SIZE


def test_given_interactions_are_not_probed_for():
    optimizer = run(blocks, 4000, target=1e-8, interactions=sorted(BLOCK_CHAINS))
    assert optimizer.best_value <= 1e-8
    assert spent(optimizer, "probing") < 2 * SIZE


def test_a_dense_problem_is_recognised_from_a_sample():
    root = np.random.default_rng(0).normal(size=(2 * SIZE, SIZE))
    optimizer = run(lambda x: np.sum((root @ (x - SHIFT)) ** 2), 1200, target=1e-8)
    assert optimizer.best_value <= 1e-8
    assert optimizer.structure._findings.dense
    assert spent(optimizer, "probing") < 3 * SIZE + 36  # with the screen for totals


def test_an_interaction_that_only_acts_near_the_optimum_is_found_by_an_audit():
    optimizer = LEL([(-5, 5)] * 8, seed=0)
    for function, evaluations in ((springs(chain(4)), 200), (springs([*chain(4), (5, 7)]), 2000)):
        assert (5, 7) not in pairs_of(optimizer.structure.graph)
        for _ in range(evaluations):
            x = optimizer.ask()
            optimizer.tell(x, function(x))
    assert pairs_of(optimizer.structure.graph) == {*chain(4), (5, 7)}
    assert optimizer.structure.independent.tolist() == [4, 6]


def test_dense_groups_are_searched_whole():
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 30, 30)))[0] * np.logspace(0, 2, 30)[:, None]
    optimizer = run(lambda x: np.sum((rotations @ (x - 1).reshape(2, 30, 1)) ** 2), 4500, size=60, target=1e-8)
    assert optimizer.best_value <= 1e-8
    assert [len(group) for group in optimizer.structure.groups] == [30, 30]


def test_an_optimum_a_thousand_sigmas_away_is_reached():
    optimizer, function = LEL(x0=np.zeros(30), seed=0), springs(chain(30), stiffness=100)
    for _ in range(1500):
        x = optimizer.ask()
        optimizer.tell(x, function(x - np.linspace(-1000, 1000, 30)))
    assert optimizer.best_value < 1e-6


def test_a_large_offset_costs_only_the_digits_that_it_takes():
    assert run(lambda x: 1e6 + blocks(x), 5000, target=1e6 + 1e-6).best_value <= 1e6 + 1e-6


def test_a_long_valley_is_searched_by_intervals():
    optimizer = run(rosenbrock, 7000, size=48, target=1e-8, x0=np.zeros(48))
    intervals = optimizer.structure._findings.intervals
    assert optimizer.best_value <= 1e-8
    assert sum(count for (start, stop), count in intervals.items() if 1 < stop - start < 24) > 1000


def test_kinked_blocks_are_solved_block_by_block():
    optimizer = run(lambda x: np.sum(np.logspace(0, 2, 6) * np.abs((x - SHIFT)[BLOCKS] @ ROTATION)), 4000)
    assert optimizer.best_value < 0.1
    assert pairs_of(optimizer.structure.graph) <= {
        (a, b) for block in BLOCKS for a, b in combinations(sorted(block), 2)
    }


def rastrigin(z):
    return np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z))


def test_scans_solve_ripples_one_variable_at_a_time():
    assert run(lambda x: rastrigin(x - SHIFT), 2500).best_value < 1e-3


def test_the_evolution_strategy_sees_through_ripples_that_tie_variables_together():
    mixing = np.linalg.qr(np.random.default_rng(0).normal(size=(SIZE, SIZE)))[0]
    values = [
        run(lambda x: rastrigin(mixing @ (x - SHIFT)), 3000, method=ProbingSettings(evolution=on)).best_value
        for on in (True, False)
    ]
    assert values[0] < min(40, values[1])


def test_under_noise_the_recommendation_beats_the_luckiest_point():
    rng = np.random.default_rng(0)
    optimizer = run(lambda x: np.sum((x - SHIFT) ** 2) + rng.normal(), 3000)
    recommended, luckiest = (np.sum((x - SHIFT) ** 2) for x in (optimizer.recommend(), optimizer.best_x))
    assert recommended < min(1, luckiest)


def test_an_optimum_on_the_edge_of_a_failing_region_is_reached():
    normal = np.linspace(1, 2, 8) / np.linalg.norm(np.linspace(1, 2, 8))
    optimizer = run(
        lambda x: np.nan if normal @ x > 1 else np.sum((x - 2 * normal) ** 2), 3000, 8, x0=np.linspace(1, -2, 8)
    )
    assert optimizer.best_value == pytest.approx(1, abs=1e-3)


def test_a_categorical_is_judged_after_its_partner_has_followed_it():
    centres, costs = np.array([-3, 3, 0, 1.5]), np.array([1, 0.5, 2, 0])
    optimizer = LEL([(0, 3)] * 3 + [(-5, 5)] * 3, categorical=[True] * 3 + [False] * 3, seed=0)
    for _ in range(300):
        x = optimizer.ask()
        levels = x[:3].astype(int)
        optimizer.tell(x, np.sum(costs[levels] + 10 * (x[3:] - centres[levels]) ** 2))
    assert optimizer.best_x == pytest.approx([3, 3, 3, 1.5, 1.5, 1.5], abs=1e-3)
