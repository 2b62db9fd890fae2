"""The study's functions, baselines and statistics against known results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import rosen

from benchmarks.meter import Meter
from benchmarks.paper.functions import NAMES, function
from benchmarks.paper.grouping import differential_grouping
from benchmarks.paper.sansde import SaNSDE
from benchmarks.report.paper import paper_tables
from benchmarks.report.statistics import a12, holm, summarise, wilcoxon
from benchmarks.runner import run_one
from benchmarks.suites import SUITES, Case
from benchmarks.table import RESULTS, Job, Row, read_rows

X = np.random.default_rng(0).uniform(-5, 5, 96)


def test_the_functions_follow_the_printed_formulas():
    weights = [10 ** (-1 + 2 * index / 95) for index in range(96)]
    expected = {
        "S1": X @ X,
        "S2": sum(rosen(X[8 * k : 8 * k + 8]) for k in range(12)),
        "S3": sum(rosen(block) for block in X[np.random.default_rng(123).permutation(96)].reshape(12, 8)),
        "S4": sum(rosen(X[4 * j : 4 * j + 8]) for j in range(23)),
        "S5": X**2 @ weights + 10 * sum((X[index] - X[index + 1]) ** 2 for index in range(95)),
    }
    for name, value in expected.items():
        assert_allclose(function(name).objective(X), value)


def test_the_ellipsoid_has_the_printed_spectrum():
    evaluate, unit = function("S6").objective, np.eye(96)
    matrix = (evaluate(unit[:, None] + unit) - evaluate(unit[:, None] - unit)) / 4
    assert_allclose(np.linalg.eigvalsh(matrix), 10 ** (4 * np.arange(96) / 95))


@pytest.mark.parametrize(("name", "edges"), list(zip(NAMES, [0, 84, 84, 95, 95, 4560], strict=True)))
def test_dg2_finds_the_exact_graph_at_its_published_cost(name, edges):
    meter = Meter(function(name), 10_000)
    found = differential_grouping(meter.batch, 96, -5, 5)
    assert_array_equal(found, function(name).graph.toarray())
    assert (found.sum() // 2, meter.evaluations) == (edges, (96**2 + 96 + 2) // 2)


def test_sansde_solves_rastrigin_in_30_variables():
    # Only a search that learns a low crossover rate gets there: DE/rand/1/bin at 0.9 stalls far above.
    def rastrigin(x):
        assert np.abs(x).max() <= 5.12
        return np.sum(x**2 + 10 - 10 * np.cos(2 * np.pi * x), axis=1)

    rng = np.random.default_rng(0)
    points = rng.uniform(-5.12, 5.12, (100, 30))
    search = SaNSDE(points, rastrigin(points), -5.12, 5.12, rng)
    for _ in range(2500):
        search.step(rastrigin)
    assert search.values.min() < 1e-8


@pytest.mark.parametrize("algorithm", ["DG2+CC", "jSO", "sep-CMA-ES"])
def test_each_baseline_solves_a_small_sphere(algorithm):
    meter = Meter(function("S1", 8), 15_000, target=1e-6)
    SUITES["paper"].solvers[algorithm].run(meter, 1)
    assert meter.solved


def test_a_stored_run_of_full_lel_repeats_and_is_near_the_papers_figure():
    job = Job("S3", 10_000, "Full LEL", 1)
    (stored,) = (row for row in read_rows(RESULTS, "paper") if row.job == job)
    row = run_one("paper", job)
    assert (row.gaps, row.notes) == (pytest.approx(stored.gaps, rel=1e-4), stored.notes)
    assert np.log10(row.gaps[-1]) == pytest.approx(2.49, abs=0.35)


def test_statistics_on_worked_cases():
    # Of the 2^15 sign patterns, one is all positive and one all negative.
    assert wilcoxon(np.arange(1.0, 16), np.zeros(15)) == pytest.approx(2 / 2**15)
    assert wilcoxon(np.ones(15), np.ones(15)) == 1
    assert_allclose(holm([0.04, 0.01, 0.03, 0.6, 0.7]), [0.12, 0.05, 0.12, 1, 1])
    assert a12(np.array([1, 2, 3]), np.array([2, 2])) == pytest.approx(0.5)
    assert a12(np.array([2, 3]), np.array([1, 2])) == pytest.approx(3.5 / 4)
    base = np.arange(5.0)
    summaries = summarise({"ours": base, "worse": 2 * base + 5, "same": base}, "ours")
    assert summaries == {"ours": (2, 2, None, None), "worse": (9, 4, 1, 2 * 2 / 32), "same": (2, 2, 0.5, 1)}


def test_graph_scores_on_a_worked_case():
    # S5 in 8 variables has 7 true edges among 28 pairs.
    row = Row("S5", 10_000, "Full LEL", 1, 10_000, False, [1.0], {"edges": 14, "true_edges": 2, "true_neighbours": 3})
    table = paper_tables({Case("S5", lambda seed: function("S5", 8), 10_000): {"Full LEL": [row]}})["graphs"]
    assert table.splitlines()[-1] == "| S5 | Full LEL | 14 | 0.143 | 0.250 | 0.286 | 0.500 | 0.429 |"
