import itertools

import numpy as np
import pytest
from scipy.optimize import least_squares, rosen

from benchmarks.problems import cutest, design, public, squares
from benchmarks.problems.problem import Problem, with_noise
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


# A few points do not bring every pair across the one kink of a total.
@pytest.mark.parametrize("name", [name for name in LANDSCAPES if name != "grid and kinked total"])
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
        assert Problem(objective, x, x, x).read(x).value == pytest.approx(source.fx(x), rel=1e-12)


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


@pytest.mark.parametrize("name", ["blocks", "weak links", "grid", "block Rastrigin"])
def test_outputs_account_for_the_value(name):
    plain, detailed = (synthetic(name, 24, "", 0, with_outputs) for with_outputs in (False, True))
    reading = detailed.read(plain.start)
    total = reading.terms.sum() if reading.residuals is None else reading.residuals @ reading.residuals
    assert reading.value == total == pytest.approx(plain.objective(plain.start))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", squares.FITS)
def test_each_fit_has_the_stated_minimum(name):
    pytest.importorskip("optiprofiler")
    problem = squares.fit(name)
    options = {"jac": "cs", "diff_step": 1e-12, "x_scale": "jac", "ftol": 1e-15, "xtol": 1e-15, "gtol": None}
    result = least_squares(lambda x: problem.objective(x).residuals, problem.start, max_nfev=2000, **options)
    assert 2 * result.cost == pytest.approx(problem.reference, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "dimension", "first_value"),
    [("extended Rosenbrock", 2, 24.2), ("extended Powell", 4, 215), ("Broyden banded", 10, 360)],
)
def test_systems_start_at_their_known_values(name, dimension, first_value):
    problem = squares.system(name, dimension)
    assert problem.read(problem.start).value == pytest.approx(first_value)
    assert squares.as_terms(problem).read(problem.start).terms.sum() == pytest.approx(first_value)


def test_a_uniform_cantilever_bends_as_the_textbook_says():
    problem = design.cantilever(10, 1.0)
    usage = problem.read(problem.start).constraints + 1
    inertia = 5 * 40**3 / 12
    assert usage[0] * 14_000 == pytest.approx(50_000 * 500 * 20 / inertia)
    assert usage[-1] * 2.5 == pytest.approx(50_000 * 500**3 / (3 * 2e7 * inertia))


def test_the_truss_has_dense_constraints_and_moves_half_as_far_with_twice_the_steel():
    problem = design.truss(1.0)
    first, thick, changed = (problem.read(problem.start * factor) for factor in (1, 2, 1 + np.eye(124)[60]))
    assert (problem.dimension, len(first.constraints), first.violation) == (124, 42, 0)
    assert thick.constraints + 1 == pytest.approx((first.constraints + 1) / 2)
    assert np.abs(changed.constraints - first.constraints).min() > 1e-12


def test_noise_has_the_stated_size():
    problem = with_noise(Problem(sum, np.zeros(1), np.ones(1), None, reference=50.0), 0.01, 0.5, seed=0)
    assert np.std([problem.distort(150.0) for _ in range(2000)]) == pytest.approx(1.5, rel=0.1)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", SUITES["tuning"].cases, ids=lambda case: case.name)
def test_each_study_repeats_and_depends_on_its_parameters(case):
    pytest.importorskip("sklearn")
    problem = case.build(0)
    middle = np.where(problem.upper >= 1, np.ceil(problem.upper / 2), problem.lower)
    first, again, other = map(problem.objective, (middle, middle, problem.lower))
    assert 0 < first == again != other
