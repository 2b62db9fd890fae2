"""The surrogate's parts on their own."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from lel_plugins._methods.outcome import Outcome
from lel_plugins._methods.probing.searches.surrogate import process
from lel_plugins._methods.probing.searches.surrogate.process import Kernel, Posterior
from lel_plugins._methods.probing.searches.surrogate.region import Region
from lel_plugins._methods.probing.searches.surrogate.sample import Sample
from lel_plugins._methods.probing.searches.surrogate.smoothness import SmoothnessTest, Surface
from parts import base_at, box


@pytest.fixture
def data():
    """The first variable matters, the second does not, and the third is a categorical."""
    rng = np.random.default_rng(0)
    points = np.c_[rng.random((40, 2)), rng.integers(3, size=40) / 2]
    scores = np.sin(6 * points[:, 0]) + (points[:, 2] == 0.5)
    return Kernel(np.array([False, False, True])), points, (scores - scores.mean()) / scores.std()


def test_the_gradient_is_that_of_the_log_posterior(data):
    kernel, points, scores = data

    def log_posterior(logarithms):
        kernel.logarithms = logarithms
        covariance = kernel.between(points, points) + kernel.noise * np.eye(len(points))
        misfit = (scores - process._PRIOR_MEAN) @ np.linalg.solve(covariance, scores - process._PRIOR_MEAN)
        prior = np.sum(((logarithms - kernel.prior) / kernel.spread) ** 2)
        return -(len(points) * np.log(misfit) + np.linalg.slogdet(covariance)[1] + prior) / 2

    at = kernel.prior + np.array([0.3, -0.2, 0.5, 0.4])
    expected = approx_fprime(at, log_posterior, 1e-6)
    kernel.logarithms = at
    assert kernel.gradient(points, scores) == pytest.approx(expected, abs=1e-3)


def test_fitting_finds_the_variable_that_does_not_matter(data):
    kernel, points, scores = data
    for _ in range(10):
        kernel.fit(points, scores)
    assert kernel.lengths[1] > 5 * kernel.lengths[0]


def test_a_pending_point_lowers_the_doubt_there_and_leaves_the_mean(data):
    kernel, points, scores = data
    far = np.array([[1.5, 0.5, 0.0]])
    (mean, doubt), (new_mean, new_doubt) = (Posterior(kernel, points, scores, p).predict(far) for p in (far[:0], far))
    assert new_mean == pytest.approx(mean)
    assert new_doubt < doubt / 4


def test_filling_points_form_a_latin_hypercube():
    domain, rng = box(5), np.random.default_rng(0)
    region, taken = Region(domain, domain.start, 1.0, np.ones(5, dtype=bool)), np.zeros((0, 5))
    for _ in range(8):
        taken = np.vstack([taken, region.filling(taken, rng)])
    assert (np.sort(np.floor(4 * (taken + 1)), axis=0) == np.arange(8)[:, None]).all()


def test_scores_put_the_infeasible_behind_the_feasible_and_failures_last():
    sample = Sample(box(1), 10)
    for place, (value, violation) in enumerate([(np.inf, 0), (-9, 2), (1e300, 0), (-99, 1), (3, 0), (3, 0)]):
        sample.add(np.array([place / 10]), value, violation)
    scores = sample.scores()
    assert scores[4] == scores[5] < scores[2] < scores[3] < scores[1] < scores[0]


def test_a_long_run_keeps_few_results_with_the_best_among_them_and_no_near_copies():
    sample, rng = Sample(box(2), 20), np.random.default_rng(0)
    points = np.vstack([rng.uniform(-1, 1, (300, 2)), 1e-6 * rng.normal(size=(300, 2))])
    for point in points:
        sample.add(point, float(point @ point))
        assert len(sample) < 40
    sample.thin()
    sizes = np.sort(np.linalg.norm(sample.points, axis=1))
    assert sizes[0] == np.linalg.norm(points, axis=1).min()
    assert sizes[1] > 1e-3
    assert len(sample) == 20


@pytest.mark.parametrize(
    ("function", "surface", "evaluations"),
    [
        (lambda x: np.sum((x - 0.7) ** 2), Surface.SMOOTH, 2),
        (lambda x: 1 + np.sum((x - 0.2) ** 2), Surface.SMOOTH, 2),
        (lambda x: 1e-300 * np.abs(x - 0.2).sum(), Surface.SMOOTH, 2),
        (lambda x: float(np.float32(np.exp(x).sum())), Surface.SMOOTH, 2),
        (lambda x: np.floor(50 * x + 0.5).sum(), Surface.FLAT, 1),
        (lambda x: x @ x + 0.01 * np.sin(1e9 * x.sum()), Surface.ROUGH, 2),
    ],
)
def test_the_smoothness_test_tells_surfaces_apart(function, surface, evaluations):
    test = SmoothnessTest(box(3), base_at(function, [0.2] * 3), 0.0, False, np.random.default_rng(0))
    while probe := test.offer():
        probe.round.take(probe.key, function(probe.point), Outcome(function(probe.point)))
    assert (test.done, test.surface, test.issued) == (True, surface, evaluations)
