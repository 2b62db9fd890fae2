"""Whole runs on a shuffled chain plus costs on totals. The minimum is 0."""

import pickle

import numpy as np
import pytest

from lel_plugins import LEL
from pages import run_page
from parts import pairs_of

SIZE = 32
COSTS = {
    "square": lambda total: 1000 * total**2,
    "kink": lambda total: 1000 * abs(total),
    "one-sided": lambda total: 1000 * max(total, 0) - 20 * total,
    "quartic": lambda total: 100 * total**4 + 10 * total**2,
}


class Problem:
    def __init__(self, *costs, parts=1, held=False, seed=0):
        """Each total holds one of `parts` sets of variables. With `held`, a third of the variables end on a bound."""
        rng = np.random.default_rng(0)
        self.costs, self.best, self.chain = costs, rng.uniform(-2, 2, SIZE), rng.permutation(SIZE)
        self.stiffness, self.start = 10 ** rng.uniform(0, 2, SIZE - 1), rng.uniform(-4, 4, SIZE)
        self.weights = np.random.default_rng(seed + 1).uniform(0.5, 2, (len(costs), SIZE))
        self.weights[1:] *= rng.choice([-1, 1], SIZE)
        self.weights *= np.arange(SIZE) % parts == np.arange(len(costs))[:, None] % parts
        self.pressure = 20.0 * held * (np.arange(SIZE) % 3 == 0)
        self.low = np.where(self.pressure, self.best, -5)
        self.edges = {tuple(sorted(pair)) for pair in zip(self.chain[:-1], self.chain[1:], strict=True)}

    def __call__(self, x):
        z = x - self.best
        stretch = np.diff(z[self.chain]) ** 2
        totals = sum(COSTS[cost](total) for cost, total in zip(self.costs, self.weights @ z, strict=True))
        return self.stiffness @ (stretch + 0.1 * stretch**2) + z @ z + self.pressure @ z + totals

    def optimizer(self, **options):
        return LEL([(low, 5) for low in self.low], x0=np.maximum(self.start, self.low), seed=0, **options)

    def is_described_by(self, structure):
        totals = structure.totals
        explained = np.linalg.lstsq(totals.T, self.weights.T, rcond=None)[0].T @ totals
        same_span = len(totals) == len(self.weights) and np.allclose(explained, self.weights, atol=1e-5)
        return same_span and pairs_of(structure.graph) == self.edges and not len(structure.untested)


def run(optimizer, objective, evaluations, batch=1, goal=1e-8):
    while optimizer.evaluations < evaluations and (optimizer.best_value is None or optimizer.best_value > goal):
        points = optimizer.ask(batch)[::-1]
        optimizer.tell(points, [objective(x) for x in points])
    return optimizer


@pytest.fixture(scope="module")
def solved():
    return run(Problem("kink").optimizer(), Problem("kink"), 60 * SIZE)


@pytest.mark.parametrize(
    ("problem", "evaluations"),
    [
        (Problem("square"), 50),
        (Problem("one-sided"), 70),
        (Problem("quartic"), 60),
        (Problem("kink", held=True), 70),
        (Problem("kink", parts=2), 100),
        (Problem("square", "kink"), 100),
        (Problem("square", "kink", "square"), 150),
    ],
)
def test_totals_and_links_are_found_and_the_problem_is_solved(problem, evaluations):
    optimizer = run(problem.optimizer(), problem, evaluations * SIZE)
    assert optimizer.best_value < 1e-8
    assert problem.is_described_by(optimizer.structure)


def test_totals_that_share_no_variable_are_told_apart():
    problem = Problem("square", "square", parts=2)
    structure = run(problem.optimizer(), problem, 60 * SIZE).structure
    assert np.array_equal(structure.totals != 0, problem.weights != 0)


def test_pairs_that_only_a_total_couples_still_interact(solved):
    first, _, third = Problem("kink").chain[:3]
    assert solved.best_value < 1e-8
    assert (solved.structure.graph[first, third], solved.structure.interacts(first, third)) == (0, True)
    assert not solved.structure.dense


def test_batches_are_told_in_reverse():
    problem = Problem("kink")
    assert run(problem.optimizer(), problem, 150 * SIZE, batch=8).best_value < 1e-8


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_the_units_of_the_value_do_not_matter(factor):
    problem = Problem("kink")
    optimizer = run(problem.optimizer(), lambda x: factor * problem(x), 70 * SIZE, goal=1e-8 * factor)
    assert optimizer.best_value < 1e-8 * factor


def test_carried_totals_are_not_measured_again(solved):
    problem = Problem("kink")
    later = run(problem.optimizer(interactions=solved.structure), problem, 40 * SIZE)
    assert later.best_value < 1e-8
    assert later.progress.spent["probing"][-1] < 3 * SIZE
    assert problem.is_described_by(later.structure)


def test_carried_totals_that_no_longer_hold_are_replaced(solved):
    problem = Problem("kink", seed=1)
    later = run(problem.optimizer(interactions=solved.structure), problem, 100 * SIZE)
    assert later.best_value < 1e-8
    assert problem.is_described_by(later.structure)


def test_a_run_that_is_saved_in_every_phase_goes_on_unchanged(solved):
    problem = Problem("kink")
    optimizer = problem.optimizer()
    for evaluations in range(9 * SIZE, solved.evaluations + 70, 70):
        optimizer = pickle.loads(pickle.dumps(run(optimizer, problem, evaluations)))
    assert np.array_equal(optimizer.best_x, solved.best_x)


ROOT = np.random.default_rng(0).normal(size=(SIZE, SIZE))


@pytest.mark.parametrize(
    ("objective", "most"),
    [(lambda x: np.sum((ROOT @ x) ** 2), 36), (lambda x: 7 + np.sum(np.logspace(0, 4, SIZE) * x**2) ** 0.3, 72)],
    ids=["dense", "rank one without fixed weights"],
)
def test_other_dense_objectives_pay_for_the_screen_alone(objective, most):
    optimizer = run(Problem().optimizer(), objective, 15 * SIZE, goal=-np.inf)
    assert (optimizer.structure.dense, len(optimizer.structure.totals)) == (True, 0)
    assert optimizer.progress.spent["probing"][-1] <= most + 45  # the glance, the sample and the tests for ripples


def test_the_page_finds_the_prices_and_the_chain():
    names = run_page("docs/totals.md")
    assert names["structure"].totals == pytest.approx(names["prices"][None] / 2)
    assert len(names["structure"].edges()) == 23
