from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest

from lel_plugins import minimize
from lel_plugins._methods.probing.searches.model.groups import unequal_groups
from lel_plugins._structure.bisection import Bisection
from lel_plugins._structure.evidence import Tolerance, displaced
from lel_plugins._structure.groups import overlapping_groups
from parts import box, drive, graph_of, pairs_of, springs

HIDDEN = np.random.default_rng(0).permutation(104)
WINDOWS = HIDDEN[np.arange(0, 76, 25)[:, None] + np.arange(29)]
PAIRS = {pair for window in WINDOWS for pair in combinations(sorted(window.tolist()), 2)}
ROOTS = np.linalg.qr(np.random.default_rng(1).normal(size=(4, 29, 29)))[0] * np.logspace(0, 1.5, 29)[:, None]


def windows(x, weights=1.0):
    return np.sum(weights * np.sum((ROOTS @ (x[WINDOWS] - 0.3)[..., None])[..., 0] ** 2, axis=1))


def bisect(function, size, batch=1):
    rng, x = np.random.default_rng(0), np.zeros(size)
    bisection = Bisection(x, displaced(box(size), x, rng), np.arange(size), size, Tolerance(1e-12), rng)
    return bisection, drive(bisection, function, batch)


@pytest.mark.parametrize("batch", [1, 16])
def test_overlapping_groups_are_found_for_less_than_their_pairs_would_cost(batch):
    bisection, evaluations = bisect(windows, 104, batch)
    assert pairs_of(bisection.graph()) == PAIRS
    assert bisection.settled().all()
    assert evaluations < 0.7 * len(PAIRS)


def test_a_shared_variable_that_is_searched_first_stays_in_its_groups():
    first = [WINDOWS[0, -1], WINDOWS[0, 0]]
    rng, x, sequence = np.random.default_rng(0), np.zeros(104), np.r_[first, np.setdiff1d(np.arange(104), first)]
    bisection = Bisection(x, displaced(box(104), x, rng), sequence, 104, Tolerance(1e-12), rng)
    drive(bisection, windows)
    assert {frozenset(members) for members, _ in bisection.dense.groups} == set(map(frozenset, WINDOWS))


def test_a_lone_link_between_two_groups_is_not_missed():
    first, second = sorted((int(WINDOWS[0, 10]), int(WINDOWS[3, 10])))
    bisection, _ = bisect(lambda x: windows(x) + 50 * x[first] * x[second], 104)
    assert pairs_of(bisection.graph()) == PAIRS | {(first, second)}


def test_a_wide_band_is_not_taken_for_groups():
    band = [(a, b) for a, b in combinations(range(60), 2) if b - a <= 12]
    shuffled = {tuple(sorted(pair)) for pair in np.random.default_rng(0).permutation(60)[np.array(band)].tolist()}
    assert pairs_of(bisect(springs(sorted(shuffled)), 60)[0].graph()) == shuffled
    assert overlapping_groups(graph_of(60, band)) == []


def test_a_band_that_covers_most_pairs_is_not_taken_for_groups():
    bisection, _ = bisect(springs([(a, b) for a, b in combinations(range(40), 2) if b - a <= 30]), 40)
    assert not bisection.dense.overlapping


def test_the_groups_can_be_read_back_from_the_graph():
    found = overlapping_groups(graph_of(104, sorted(PAIRS)))
    assert {frozenset(group.tolist()) for group in found} == {frozenset(window.tolist()) for window in WINDOWS}


@pytest.mark.parametrize(("weight", "parts"), [(1, 0), (40, 4)])
def test_groups_are_searched_apart_once_their_weights_differ_severalfold(weight, parts):
    effects = np.ones(104)
    effects[WINDOWS[1]] = weight
    linkage = SimpleNamespace(graph=graph_of(104, sorted(PAIRS)), effects=effects)
    assert len(unequal_groups(SimpleNamespace(linkage=linkage, graded=np.ones(104, bool)), np.arange(104))) == parts


def test_the_budget_goes_to_the_group_that_holds_the_gap():
    weights = np.array([1, 1e8, 1e-2, 10])
    result = minimize(windows, [(-5, 5)] * 104, x0=np.full(104, 2.0), args=(weights,), budget=4000, seed=0)
    heavy = np.flatnonzero(np.isin(result.structure.order, WINDOWS[1]))
    assert np.ptp(heavy) == 28
    assert result.structure._findings.intervals[heavy[0], heavy[-1] + 1] > 400
    assert result.fun < 1e-8 * windows(np.full(104, 2.0), weights)
