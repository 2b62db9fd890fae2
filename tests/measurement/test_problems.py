import itertools

import numpy as np
import pytest
from scipy.optimize import rosen

from benchmarks.problems import cutest, public
from benchmarks.problems.synthetic import LANDSCAPES, synthetic
from benchmarks.report.tables import STAGES
from benchmarks.suites import SUITES


def interacting_pairs(problem):
    """By a mixed difference on every pair, at several points, since a kink shows only to a step across it."""
    f, steps = problem.objective, 3.3 * np.eye(problem.dimension)
    return {
        (i, j)
        for x in np.random.default_rng(0).uniform(-3, 1, (5, problem.dimension))
        for i, j in itertools.combinations(range(problem.dimension), 2)
        if abs(f(x + steps[i] + steps[j]) - f(x + steps[i]) - f(x + steps[j]) + f(x)) > 1e-13 * f(x)
    }


@pytest.mark.parametrize("name", LANDSCAPES)
def test_the_stated_graph_is_the_measured_one(name):
    problem = synthetic(name, 24, "", seed=3)
    stated = np.ones((24, 24)) if problem.graph is None else problem.graph.toarray()
    assert np.array_equal(stated, stated.T)
    assert interacting_pairs(problem) == set(zip(*np.triu(stated, 1).nonzero(), strict=True))


@pytest.mark.parametrize("name", LANDSCAPES)
def test_the_minimum_is_zero(name):
    rng = np.random.default_rng(0)
    value = LANDSCAPES[name](24, rng).value
    assert value(np.zeros(24)) == 0
    assert min(value(scale * rng.normal(size=24)) for scale in np.geomspace(1e-3, 3, 50)) > 0


def test_blocks_and_windows_are_sums_of_scipys_rosenbrock():
    rng = np.random.default_rng(0)
    z = rng.normal(size=24)
    for name, firsts in ("blocks", (0, 8, 16)), ("windows", (0, 4, 8, 12, 16)):
        assert LANDSCAPES[name](24, rng).value(z) == pytest.approx(sum(rosen(1 + z[i : i + 8]) for i in firsts))


def test_each_seed_shifts_and_shuffles_anew():
    first, again, second = (synthetic("blocks", 24, "", seed) for seed in (0, 0, 1))
    centre = np.zeros(24)
    assert 0 < first.objective(centre) == again.objective(centre) != second.objective(centre)
    assert (first.graph != second.graph).nnz


def test_distortions():
    def told(distortion):
        return synthetic("sphere", 8, distortion, seed=0).distort

    assert told("six digits")(1234.56789) == 1234.57
    assert told("float32")(2.0**24 + 1) == 2.0**24
    assert told("square root")(9.0) == 3


@pytest.mark.parametrize("name", cutest.ENTRIES)
def test_fast_cutest_objectives_equal_s2mpjs(name):
    pytest.importorskip("optiprofiler")
    source, objective = cutest.load(name)
    for x in source.x0.ravel() + np.random.default_rng(0).normal(size=(2, source.n)) * [[0.1], [2]]:
        assert objective(x) == pytest.approx(source.fx(x), rel=1e-12)


def test_the_bbob_reference_is_the_minimum():
    pytest.importorskip("cocoex")
    slope = public.bbob("bbob-largescale", 5, 80, 1)
    downhill = [slope.objective(step) < slope.objective(-step) for step in np.eye(80)]
    assert slope.objective(np.where(downhill, 5.0, -5.0)) == pytest.approx(slope.reference, abs=1e-12)


@pytest.mark.parametrize("suite", STAGES)
def test_public_budgets_are_those_that_the_tables_state(suite):
    for module in SUITES[suite].modules:
        pytest.importorskip(module)
    for case in SUITES[suite].cases:
        assert case.budget == STAGES[suite][-1] * case.build(0).dimension, case.name
