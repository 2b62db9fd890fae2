from itertools import combinations

import numpy as np
import pytest

from lel_plugins._structure.bisection import Bisection
from lel_plugins._structure.evidence import SetTests, Tolerance, displaced, is_blind, mixed_differences
from lel_plugins._structure.transform import find_transform
from parts import box, chain, drive, pairs_of, springs

SIZE = 48
GRID = np.arange(SIZE).reshape(6, 8)
SHAPES = {
    "none": [],
    "chain": chain(SIZE),
    "grid": [*zip(GRID[:, :-1].flat, GRID[:, 1:].flat, strict=True), *zip(GRID[:-1].flat, GRID[1:].flat, strict=True)],
    "tree": [((child - 1) // 2, child) for child in range(1, SIZE)],
    "hub": [(0, spoke) for spoke in range(1, SIZE)],
    "dense groups": [pair for group in np.split(np.arange(SIZE), 3) for pair in combinations(group, 2)],
}
# Evaluations a variable; testing every pair would take 24.5.
COSTS = {"none": 2.1, "chain": 7, "grid": 10, "tree": 7, "hub": 4.5, "dense groups": 4.5}


def shuffled(edges):
    hidden = np.random.default_rng(3).permutation(SIZE)
    return {tuple(sorted((int(hidden[a]), int(hidden[b])))) for a, b in edges}


def bisection(sequence=None, rows=SIZE):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, SIZE)
    sequence = np.arange(SIZE) if sequence is None else sequence
    return Bisection(x, displaced(box(SIZE), x, rng), sequence, rows, Tolerance(1e-12), rng)


@pytest.mark.parametrize("batch", [1, 16])
@pytest.mark.parametrize("shape", SHAPES)
def test_bisection_finds_exactly_the_true_edges_cheaply(shape, batch):
    truth, search = shuffled(SHAPES[shape]), bisection()
    evaluations = drive(search, springs(np.array(sorted(truth), dtype=int)), batch)
    assert pairs_of(search.graph()) == truth
    assert search.settled().all()
    # A batch searches several variables before the first has revealed a hub or a dense group.
    assert evaluations < SIZE * (COSTS[shape] if batch == 1 else 11)


def test_only_the_new_variables_are_searched_for_partners():
    search = bisection(np.r_[20, np.delete(np.arange(SIZE), 20)], rows=1)
    assert drive(search, springs(chain(SIZE))) < 30
    assert pairs_of(search.graph()) == {(19, 20), (20, 21)}


def test_a_variable_whose_probes_fail_is_not_called_settled():
    search, function = bisection(), springs(chain(SIZE))
    drive(search, lambda x: np.inf if x[0] != search.x[0] else function(x))
    assert not search.settled()[0]
    assert pairs_of(search.graph()) == set(chain(SIZE)[1:])


def test_a_mixed_difference_is_the_coupling_times_both_steps():
    one = np.arange(3)[:, None]
    tests = SetTests(np.zeros(3), np.array([0.5, 0.25, 1]), [(one[0], one[1]), (one[0], one[2])])
    assert drive(tests, lambda x: 8 * x[0] * x[1] + np.sum(np.exp(x))) == 6
    differences, significant = mixed_differences(tests.corners(), Tolerance(1e-12))
    assert differences == pytest.approx([1, 0], abs=1e-12)
    assert significant.tolist() == [True, False]


def test_probing_knows_when_noise_would_hide_everything():
    corners = np.array([[100, 101, 102, 103.0]])
    assert is_blind(corners, Tolerance(1e-2))
    assert not is_blind(corners, Tolerance(1e-6))


def test_displacements_stay_in_the_box_and_move_every_variable():
    x = np.array([-1, 1, 0.0])
    for domain in (box(3), box(3, level=1.0)):
        other = displaced(domain, x, np.random.default_rng(0))
        assert (np.abs(other) <= 1).all()
        assert (other != x).all()


def additive_corners():
    base, first, second = 3.0, *np.random.default_rng(0).uniform(0.2, 1, (2, 10))
    return np.column_stack([np.full(10, base), base + first, base + second, base + first + second])


@pytest.mark.parametrize("output", [np.sqrt, np.cbrt, np.square, np.log, np.log10, lambda y: 10 * np.log10(y)])
def test_a_root_power_or_logarithm_is_undone(output):
    corners = output(additive_corners())
    assert mixed_differences(corners, Tolerance(1e-12))[1].all()
    assert not mixed_differences(find_transform(corners, Tolerance(1e-12)).apply(corners), Tolerance(1e-11))[1].any()


def test_true_couplings_are_not_warped_away():
    corners = additive_corners()
    corners[:, 3] += np.linspace(0.1, 0.3, 10)
    assert find_transform(corners, Tolerance(1e-12)) is None
