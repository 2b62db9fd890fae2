import multiprocessing
import threading
from contextlib import suppress
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from benchmarks.meter import CURVE, FinishedError, Meter, marks
from benchmarks.problems import design, squares
from benchmarks.problems.problem import Problem, Reading, with_noise
from benchmarks.problems.synthetic import synthetic
from benchmarks.solvers import hosts
from benchmarks.solvers import lel as driver
from benchmarks.solvers.lel import Schedule, ablations, lel
from benchmarks.suites import SUITES

SCALAR_SOLVERS = SUITES["small"].solvers | SUITES["applications"].solvers


def line(**options):
    return Problem(lambda x: x[0], np.array([0.0]), np.array([1000.0]), np.array([700.0]), **options)


def test_gaps_are_the_least_true_value_at_each_mark():
    meter = Meter(line(reference=-5.0, distort=lambda value: -value), 600)
    for n in range(1, 601):
        assert meter(np.array([700.0 - n])) == n - 700
    assert meter.gaps == [705 - mark for mark in marks(600, CURVE)]
    with pytest.raises(FinishedError):
        meter(np.array([0.0]))
    assert (meter.evaluations, meter.gap) == (600, 105)


def test_a_solved_run_ends_with_its_last_gap():
    meter = Meter(line(), 600, target=1e-8)
    for value in 9, 10, 1e-9:
        meter(np.array([value]))
    assert (meter.finished, meter.solved, meter.evaluations, meter.gaps) == (True, True, 3, [700, 9, 1e-9])


def test_failed_and_lost_evaluations_count_and_gain_nothing():
    meter = Meter(line(), 600, target=1e-8)
    meter(np.array([np.nan]))
    meter.waste()
    assert (meter.evaluations, meter.gap) == (2, 700)


def test_a_batch_stops_at_the_budget():
    meter = Meter(line(), 2)
    assert meter.batch(np.array([[9.0], [5.0], [1.0]])).tolist() == [9, 5, np.inf]
    assert (meter.evaluations, meter.gap) == (2, 5)


@pytest.mark.parametrize(("outputs", "first_gap"), [("constraints", 700 / 4), ("equalities", np.inf)])
def test_only_feasible_points_close_the_gap(outputs, first_gap):
    def objective(x):
        return Reading(x[0], **{outputs: np.array([0.0, 600 - x[0]])})

    meter = Meter(replace(line(unit=4.0), objective=objective), 600)
    for value in 599.0, 600.0, 0.0:
        meter(np.array([value]))
    assert (meter.gaps[0], meter.gap) == (first_gap, 600 / 4)


def test_under_noise_the_recommendation_is_scored_and_not_a_lucky_visit():
    meter = Meter(line(noisy=True), 4, shares=(0.5, 1))
    with pytest.raises(TypeError, match="recommend"):
        meter(np.zeros(1))
    meter.recommend = lambda: np.array([100.0 * meter.evaluations])
    meter.batch(np.zeros((3, 1)))
    assert meter.gaps == [200, 400]


def test_each_switch_of_the_default_method_is_ablated():
    assert {"ordering=rcm", "ordering=random", "scans=False"} <= set(ablations())
    assert "ordering=spectral" not in ablations()
    assert not ablations()["scans=False"].scans


def test_threads_that_share_a_study_are_metered_and_their_calls_counted():
    meter = Meter(synthetic("sphere", 2, "", seed=0), 12)
    with mock.patch.object(hosts, "THREADS", 3):
        hosts.in_optuna_threads(meter, 0)
    assert meter.evaluations == 12
    assert meter.notes["reads"] >= 1
    assert meter.notes["writes"] > 0


def test_processes_that_share_a_study_are_metered_and_then_ended():
    meter = Meter(synthetic("sphere", 2, "", seed=0), 20)
    with mock.patch.object(hosts, "PROCESSES", 2), suppress(FinishedError):
        before = set(multiprocessing.active_children())
        hosts.in_optuna_processes("journal.log", meter, 0)
    assert meter.evaluations == 20
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", SCALAR_SOLVERS)
def test_each_optimizer_spends_its_budget_descends_and_leaves_no_thread(name):
    for module in SCALAR_SOLVERS[name].modules:
        pytest.importorskip(module)
    threads = set(threading.enumerate())
    meter = Meter(synthetic("sphere", 5, "", seed=0), 200)
    with suppress(FinishedError):
        SCALAR_SOLVERS[name].run(meter, 0)
    assert meter.evaluations == 200
    assert meter.gap < 0.1 * meter.gaps[0]
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive()


@pytest.mark.parametrize(
    ("suite", "name"),
    [(suite, name) for suite in ("fits", "residuals", "constraints", "noise") for name in SUITES[suite].peers],
)
def test_each_specialist_solves_an_easy_problem_of_its_kind(suite, name):
    solver = SUITES[suite].peers[name]
    for module in solver.modules:
        pytest.importorskip(module)
    problem = {
        "constraints": design.hanging_chain(2, 1.0),
        "noise": with_noise(synthetic("sphere", 3, "", 0), 0.01, 0.0, 0),
    }.get(suite, squares.system("extended Rosenbrock", 2))
    if suite == "constraints":  # The middle joint lies 2 from both ends, below the line between them.
        problem = replace(problem, reference=2 - (2.75 / 5) ** 0.5 / 2)
    meter = Meter(problem, 600, target=1e-4)
    with suppress(FinishedError):
        solver.run(meter, 0)
    assert meter.solved
    assert meter.gap > -1e-5


def test_slsqp_pays_once_for_a_point():
    problem, points = design.cantilever(2, 1.0), []
    meter = Meter(replace(problem, objective=lambda x: points.append(tuple(x)) or problem.read(x)), 20)
    with suppress(FinishedError):
        SUITES["constraints"].peers["SLSQP"].run(meter, 0)
    assert len(set(points[1:21])) == meter.evaluations == 20


@pytest.mark.parametrize(
    ("schedule", "open_at_tells"),
    [(Schedule(), {1}), (Schedule(held=31), {32}), (Schedule(batch=16), set(range(1, 17)))],
)
def test_schedules_keep_the_stated_number_of_asks_open(monkeypatch, schedule, open_at_tells):
    spy = Spy()
    monkeypatch.setattr(driver, "LEL", lambda *args, **options: spy)
    lel(Meter(line(), 100), 0, schedule=schedule)
    assert spy.open_at_tells == open_at_tells
    assert len(spy.values) == 100


def test_failed_evaluations_are_told_as_nan_and_lost_ones_never(monkeypatch):
    spy = Spy()
    monkeypatch.setattr(driver, "LEL", lambda *args, **options: spy)
    lel(Meter(line(), 4000), 0, schedule=Schedule(batch=8, failed=0.05, lost=0.1))
    assert np.isnan(spy.values).sum() == pytest.approx(200, rel=0.25)
    assert 4000 - len(spy.values) == pytest.approx(400, rel=0.25)


class Spy:
    def __init__(self):
        self.asked, self.values, self.open_at_tells = 0, [], set()

    def ask(self, n=None):
        self.asked += n or 1
        return np.ones(1) if n is None else np.ones((n, 1))

    def tell(self, x, value):
        self.open_at_tells.add(self.asked - len(self.values))
        self.values.append(value)
