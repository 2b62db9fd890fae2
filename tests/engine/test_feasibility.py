"""Equalities, tolerances, and what the user learns about their constraints."""

import json
import zipfile

import numpy as np
import pytest
from scipy import optimize

from engine.support import BOX, clone, sphere
from lel_plugins import LEL, Evaluation, minimize
from lel_plugins._methods.outcome import Feasibility, Outcome


def best_after(results, keyword, **options):
    """The best value after each result, and the optimizer, which is saved and loaded at every step."""
    optimizer, bests = LEL(BOX, method="paper", seed=0, **options), []
    for value, vector in results:
        optimizer.tell(optimizer.ask(), value, **{keyword: vector})
        optimizer = clone(optimizer)
        bests.append(optimizer.progress.best_values[-1])
    return bests, optimizer


def test_an_equality_holds_to_its_tolerance():
    results = [(5, [0.1]), (4, [-9e-7]), (3, [2e-6]), (2, [-1e-3])]
    assert best_after(results, "equalities")[0] == [np.inf, 4, 4, 4]
    assert best_after(results, "equalities", equality_tolerance=1e-2)[0] == [np.inf, 4, 3, 2]


def test_inequalities_are_exact_unless_they_are_relaxed():
    results = [(5, [0]), (4, [1e-15]), (3, [1e-3])]
    assert best_after(results, "constraints")[0] == [5, 5, 5]
    assert best_after(results, "constraints", constraint_tolerance=1e-9)[0] == [5, 4, 4]


def test_mirrored_inequalities_are_an_equality():
    bests, optimizer = best_after([(5, [0, 0, 0]), (4, [1e-7, -3, -1e-7]), (3, [-1e-3, -2, 1e-3])], "constraints")
    assert (bests, optimizer._engine.record.largest_violation) == ([5, 4, 4], 1e-7)
    assert optimizer.structure.active_constraints.tolist() == [0, 2]


def test_a_narrow_band_stays_two_inequalities():
    band = [(value, [h - 1e-9, -h - 1e-9]) for value, h in [(5, 0.0), (4, 1e-7), (3, 5e-10)]]
    assert best_after(band, "constraints")[0] == [5, 5, 3]


def test_a_mirror_that_was_chance_costs_no_feasible_point():
    assert best_after([(5, [0, 0]), (4, [1e-7, -1e-7]), (9, [-1, -2])], "constraints")[0] == [5, 4, 5]


def test_duplicates_and_constants_among_mirrored_pairs(spied):
    optimizer, spy = spied()
    for x in optimizer.ask(3):
        optimizer.tell(x, 1.0, [x[0], 0, x[1], -x[0], x[0], -1, x[2], x[2], -x[1], 0])
    feasibility = spy.spec.feasibility
    assert sorted(feasibility.mirrored.T.tolist()) == [[0, 3], [2, 8], [4, 3]]
    inequalities, equalities = feasibility.split(Outcome(1.0, np.arange(10.0), np.array([0.5])))
    assert (inequalities.tolist(), equalities.tolist()) == ([1, 5, 6, 7, 9], [0.5, 0, 2, 4])
    assert Feasibility().is_feasible(Outcome(1.0))


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [{"type": "eq", "fun": lambda x, a: x[0] - a, "args": (1,)}, lambda x: x[1] - 2]},
        {"constraints": optimize.LinearConstraint(np.eye(4)[:2], [1, -np.inf], [1, 2])},
        {"constraints": optimize.NonlinearConstraint(lambda x: x[:2], [1, -np.inf], [1, 2])},
        {"constraints": lambda x: x[1] - 2, "fun": lambda x: Evaluation(sphere(x), equalities=x[0] - 1)},
    ],
)
def test_forms_of_equalities_give_the_same_run(options):
    shared = {"bounds": BOX, "budget": 60, "seed": 0, "method": "paper", "equality_tolerance": 0.5}
    expected = minimize(lambda x: Evaluation(sphere(x), constraints=[x[1] - 2], equalities=[x[0] - 1]), **shared)
    assert (minimize(**{"fun": sphere} | shared | options).x == expected.x).all()
    assert (expected.success, expected.most_violated, expected.maxcv) == (True, None, abs(expected.x[0] - 1))


def test_the_published_method_respects_equalities():
    equality = {"type": "eq", "fun": lambda x: x[0] + 3}
    result = minimize(
        sphere, BOX[:2], constraints=equality, equality_tolerance=1e-3, method="paper", seed=0, budget=1500
    )
    assert (result.success, result.x[0]) == (True, pytest.approx(-3, abs=1e-3))


def test_a_run_without_a_feasible_point_names_the_worst_constraint(tmp_path):
    def impossible(x):
        return Evaluation(sphere(x), constraints=[0.1, -1], equalities=[0, -0.25])

    result = minimize(impossible, BOX, budget=5, checkpoint=tmp_path / "run.lel")
    assert (result.success, result.most_violated, result.maxcv) == (False, ("equalities", 1), 0.25)
    assert "equalities[1] is violated most, by 0.25" in result.message
    assert "equalities[1] is violated most" in str(result.structure)
    assert json.loads(zipfile.ZipFile(tmp_path / "run.lel").read("manifest.json"))["version"] == 2
    relaxed = {"equality_tolerance": 0.3, "constraint_tolerance": 0.2}
    assert minimize(impossible, BOX, checkpoint=tmp_path / "run.lel", **relaxed).success


def test_the_structure_lists_the_active_constraints():
    result = minimize(
        sphere, BOX, constraints=lambda x: [x[0] - 3, 1e6 * (x[1] - 1), 1e-9 * (x[2] - 2)], seed=0, budget=600
    )
    assert result.structure.active_constraints.tolist() == [1]
    assert "active constraints: 1" in str(clone(result.optimizer).structure)


@pytest.mark.parametrize("name", ["equality_tolerance", "constraint_tolerance"])
def test_a_negative_tolerance(name):
    with pytest.raises(ValueError, match=f"{name} is -1"):
        LEL(BOX, **{name: -1})
