"""The noise law, the fitted Hessian and the step, each against a known answer."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from lel_plugins._methods.outcome import Feasibility, Outcome
from lel_plugins._methods.probing.candidates import Candidate, Candidates
from lel_plugins._methods.probing.noise_law import NoiseLaw
from lel_plugins._methods.probing.searches.regression.constraints import Constraints
from lel_plugins._methods.probing.searches.regression.hessian import Hessian
from lel_plugins._methods.probing.searches.regression.iteration import Iteration
from lel_plugins._methods.probing.searches.regression.least_squares import Equations
from lel_plugins._methods.probing.searches.regression.model import Model
from lel_plugins._methods.probing.searches.regression.step import damped_step, likeliest_signal
from parts import box, graph_of


@pytest.mark.parametrize(("absolute", "relative"), [(0.1, 0), (0, 0.01), (0.1, 0.01)])
def test_the_law_covers_constant_and_proportional_noise(absolute, relative):
    law, rng = NoiseLaw(), np.random.default_rng(0)
    for value in np.geomspace(1e4, 1e-2, 40):
        law.add(value + np.hypot(absolute, relative * value) * rng.normal(size=3))
    values = np.array([0.1, 10, 1000])
    assert law.at(values) == pytest.approx(np.hypot(absolute, relative * values), rel=0.35)


def fitted(matrices, noise=0.01):
    rng, hessian = np.random.default_rng(0), Hessian(len(matrices[0]))
    for matrix in matrices:
        moves = rng.normal(size=(len(matrix), 20))
        values = np.sum(moves * (matrix @ moves), axis=0) + noise * rng.normal(size=20)
        hessian.add(Equations(moves, moves, values, noise, 0.0, secant=False))
        hessian.update()
    return hessian


@pytest.mark.parametrize(
    "links", [np.eye(16, k=1), np.kron(np.eye(4), np.triu(np.ones((4, 4)), 1))], ids=["chain", "dense groups"]
)
def test_the_edges_and_their_values_are_found(links):
    matrix = 3 * np.eye(16) + links + links.T
    hessian = fitted([matrix] * 12)
    assert np.array_equal(hessian.confirmed > 0, links > 0)
    assert hessian.matrix == pytest.approx(matrix, abs=0.01)


def test_old_equations_fade_once_the_hessian_has_changed():
    before, after = np.diag([1.0, 2, 3, 4]), np.diag([4.0, 3, 2, 1])
    assert fitted([before] * 8 + [after] * 6).matrix == pytest.approx(after, abs=0.1)


def test_negative_curvature_is_turned_round():
    assert sorted(fitted([np.diag([-2.0, 1, 5])] * 4).curvatures) == pytest.approx([1, 2, 5], rel=0.02)


def test_a_step_within_bounds_is_the_least_of_the_quadratic():
    rng = np.random.default_rng(0)
    root, target = rng.normal(size=(9, 6)), 3 * rng.normal(size=9)
    curvatures, axes = np.linalg.eigh(root.T @ root)
    step, _ = damped_step(axes, curvatures, -root.T @ target, np.full(6, -0.5), np.full(6, 0.3), radius=1.0)
    assert step == pytest.approx(lsq_linear(root, target, (-0.5, 0.3), method="bvls").x)
    assert 0.03 < np.abs(damped_step(axes, curvatures, -root.T @ target, -np.ones(6), np.ones(6), 0.1)[0]).max() <= 0.1


def test_signal_is_told_from_noise():
    draws, noises = np.random.default_rng(0).normal(size=200) ** 2, np.ones(200)
    assert likeliest_signal(draws, noises) < 0.05
    assert likeliest_signal(11 * draws, noises) == pytest.approx(10, rel=0.4)


def test_the_regression_leads_until_it_is_surely_beaten():
    candidates = Candidates()
    candidates.regression, candidates.evolution = Candidate(np.zeros(1), 1.0, 0.1), Candidate(np.ones(1), 0.7, 0.1)
    assert candidates.leader() is candidates.regression
    candidates.evolution.value = 0.2
    assert candidates.leader() is candidates.evolution


def test_many_variables_are_modelled_in_small_blocks():
    size, rng = 1000, np.random.default_rng(0)
    model = Model(box(size), np.arange(size), np.full(size, 0.5), Constraints(Feasibility(), None), NoiseLaw())
    model.include(graph_of(size, [(0, 1)]))
    iteration = Iteration(model, rng)
    while (probe := iteration.offer()) is not None:
        value = probe.point @ probe.point + 0.01 * rng.normal()
        probe.round.take(probe.key, value, Outcome(value))
    assert max(len(block.variables) for block in model.blocks) <= 50
    assert np.sum(model.point(model.position) ** 2) < 0.05 * 250


def test_noise_seen_at_one_value_is_not_promised_to_shrink_below_it():
    law = NoiseLaw()
    law.add(100 + np.random.default_rng(0).normal(size=30))
    assert law.at(1.0) < 0.1
    assert law.at_most(1.0) == pytest.approx(1.0, rel=0.3)
