"""`minimize` in one process, and as a method of SciPy."""

import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy import optimize

from engine.support import BOX, sphere
from lel_plugins import LEL, PaperSettings, minimize, scipy_method
from lel_plugins._driver import guards
from lel_plugins._methods.paper import PaperMethod


class Counted:
    """The sphere, which keeps its points and can raise on one call."""

    def __init__(self, fails_at=None, error=None):
        self.points, self.calls, self.fails_at, self.error = [], 0, fails_at, error

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.fails_at:
            raise self.error
        self.points.append(x.tolist())
        return sphere(x)


def test_the_budget_is_spent_exactly_and_silently(method, capsys):
    function = Counted()
    result = minimize(function, BOX, budget=1e2, seed=0, method=method)
    assert isinstance(result, optimize.OptimizeResult)
    assert (function.calls, result.nfev, result.reason, result.success) == (100, 100, "budget", True)
    assert result.fun == sphere(result.x) == min(map(sphere, function.points)) == result.progress.best_values[-1]
    assert (len(result.structure.order), "budget is spent" in repr(result)) == (4, True)
    assert capsys.readouterr() == ("", "")


def test_the_default_budget():
    assert minimize(sphere, x0=[0.0]).nfev == 500


def test_a_target_stops_at_the_first_point_that_reaches_it():
    function = Counted()
    result = minimize(function, BOX, target=1.0, seed=0)
    assert [sphere(x) <= 1 for x in function.points] == [False] * (result.nfev - 1) + [True]
    assert result.reason == "target"


def test_a_timeout(monkeypatch):
    function = Counted()
    monkeypatch.setattr(time, "monotonic", lambda: 10.0 * function.calls)
    result = minimize(function, BOX, timeout=25)
    assert (result.nfev, result.reason, result.optimizer.budget) == (3, "timeout", None)


def stop_by_raising(result):
    if result.nfev == 7:
        raise StopIteration


@pytest.mark.parametrize("callback", [lambda result: np.bool_(result.nfev == 7), stop_by_raising])
def test_a_callback_stops_the_run(callback):
    result = minimize(sphere, BOX, callback=callback)
    assert (result.nfev, result.reason) == (7, "callback")


def test_a_callback_that_returns_a_count_does_not():
    assert minimize(sphere, BOX, budget=5, callback=lambda result: 1).nfev == 5


@pytest.mark.parametrize(("bounds", "size"), [([(0, 2), (0, 3)], 12), ([(1, 1)], 1)])
def test_an_exhausted_space_ends_the_run(method, bounds, size):
    result = minimize(sphere, bounds, integrality=True, budget=100, method=method, seed=0)
    assert (result.nfev, result.reason, result.success) == (size, "exhausted", True)


def test_a_run_without_a_usable_point_is_no_success():
    failed = minimize(lambda x: np.nan, BOX, budget=5, target=np.inf)
    assert (failed.x, failed.fun, failed.success, failed.nfev) == (None, np.inf, False, 5)
    infeasible = minimize(sphere, BOX, budget=5, constraints=lambda x: 2.0, target=1e9)
    assert (infeasible.maxcv, infeasible.success, infeasible.nfev) == (2, False, 5)
    assert "No point was feasible" in infeasible.message


def test_an_exception_carries_the_result():
    with pytest.raises(KeyError) as caught:
        minimize(Counted(8, KeyError("mesh")), BOX)
    result = caught.value.lel_result
    assert (result.nfev, result.reason, result.success, result.fun) == (7, "error", False, sphere(result.x))


def test_a_fault_in_the_search_does_not_cost_the_result(monkeypatch):
    def function(x):
        for name in ("receive", "findings"):
            monkeypatch.setattr(PaperMethod, name, lambda *_: 1 / 0)
        return 3.0

    with pytest.raises(ZeroDivisionError) as caught:
        minimize(function, BOX, method="paper")
    assert (caught.value.lel_result.fun, caught.value.lel_result.structure) == (3, None)


def test_a_value_that_is_no_number_is_an_error_even_with_catch():
    values = iter([1.0, None])
    with pytest.raises(TypeError, match="value is None") as caught:
        minimize(lambda x: next(values), BOX, catch=Exception)
    assert caught.value.lel_result.fun == 1


def test_caught_exceptions_are_failed_evaluations():
    function = Counted(3, KeyError())
    assert minimize(function, BOX, budget=10, catch=LookupError).nfev == function.calls == 10


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(), SystemExit()])
def test_a_resumed_run_equals_an_unbroken_one(method, error, tmp_path):
    options = {"budget": 120, "seed": 0, "method": method}
    unbroken, broken = Counted(), Counted(70, error)
    minimize(unbroken, BOX, **options)
    try:
        first = minimize(broken, BOX, checkpoint=tmp_path / "run.lel", **options)
    except (OSError, SystemExit) as raised:
        first = raised.lel_result
    assert (first.nfev, first.success) == (69, False)
    for _ in range(2):
        assert minimize(broken, BOX, checkpoint=str(tmp_path / "run.lel"), **options).nfev == 120
    assert broken.points == unbroken.points
    assert minimize(broken, BOX, checkpoint=tmp_path / "run.lel", budget=130).nfev == len(broken.points) == 130


def test_ctrl_c_waits_until_the_result_is_told(monkeypatch, tmp_path):
    tell = LEL.tell

    def interrupted_tell(self, *args):
        if self.evaluations == 4:
            signal.raise_signal(signal.SIGINT)
        tell(self, *args)

    monkeypatch.setattr(LEL, "tell", interrupted_tell)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = minimize(sphere, BOX, checkpoint=tmp_path / "run.lel")
    finally:
        after = signal.signal(signal.SIGINT, before)
    assert (result.nfev, result.reason, LEL.load(tmp_path / "run.lel").evaluations) == (5, "interrupted", 5)
    assert after is signal.default_int_handler


def test_slow_evaluations_are_each_saved(monkeypatch, tmp_path):
    on_disk = []
    monkeypatch.setattr(time, "monotonic", lambda: 60.0 * len(on_disk))

    def function(x):
        on_disk.append(LEL.load(tmp_path / "run.lel").evaluations)
        return sphere(x)

    minimize(function, BOX, budget=4, checkpoint=tmp_path / "run.lel")
    assert on_disk == [0, 1, 2, 3]


def test_a_disk_that_fills_up_does_not_end_the_run(monkeypatch, tmp_path):
    def save(self, path):
        if self.evaluations:
            raise OSError("no space left")

    monkeypatch.setattr(LEL, "save", save)
    monkeypatch.setattr(guards.Saver, "seconds_until_due", lambda self: 0)
    with pytest.warns(UserWarning, match="no space left"):
        assert minimize(sphere, BOX, budget=3, checkpoint=tmp_path / "run.lel").nfev == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": BOX[:3], "names": None}, "another space: it has 4 variables, not 3"),
        ({"bounds": [*BOX[:3], (-5, 6)]}, "upper bound of variable 3 is 5.0, not 6.0"),
        ({"integrality": [0, 1, 0, 0]}, "integrality of variable 1"),
        ({"names": list("abdc")}, "name of variable 2 is c, not d"),
        ({"method": PaperSettings(reach=3)}, "another method or other settings"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(tmp_path, change, message):
    options = {"bounds": BOX, "names": list("abcd"), "method": "paper", "checkpoint": tmp_path / "run.lel"}
    minimize(sphere, budget=5, **options)
    before = options["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=message):
        minimize(sphere, **options | change)
    assert options["checkpoint"].read_bytes() == before


def test_a_bad_checkpoint_path_costs_no_evaluation(tmp_path):
    function, notes = Counted(), tmp_path / "notes.txt"
    notes.write_text("mine")
    with pytest.raises(ValueError, match="not an LEL checkpoint"):
        minimize(function, BOX, checkpoint=notes)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        minimize(function, BOX, checkpoint=tmp_path / "missing" / "run.lel")
    assert (function.calls, notes.read_text()) == (0, "mine")


def test_the_progress_bar_shows_the_best_value(capsys):
    result = minimize(sphere, BOX, budget=20, progress=True)
    shown = capsys.readouterr().err
    assert "20/20" in shown
    assert f"best={result.fun:.6g}" in shown


def test_importing_the_core_loads_no_host_and_logging_is_silent():
    script = (
        "import logging, sys, lel_plugins; logging.getLogger('lel_plugins.any').error('heard');"
        "print({'optuna', 'nevergrad', 'matplotlib', 'distributed', 'pandas'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == ("set()", "")


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": [lambda x: x[0] - 1]},
        {"constraints": {"type": "ineq", "fun": lambda x, limit: limit - x[0], "args": (1,)}},
        {"constraints": optimize.NonlinearConstraint(lambda x: -x[0], -1, np.inf)},
        {"constraints": optimize.LinearConstraint([[1, 0, 0, 0]], ub=1)},
        {"constraints": True, "fun": lambda x: (sphere(x), [x[0] - 1])},
    ],
)
def test_forms_of_constraints_give_the_same_run(options):
    shared = {"fun": sphere, "bounds": BOX, "budget": 80, "seed": 0}
    expected = minimize(**shared, constraints=lambda x: x[0] - 1)
    assert (minimize(**shared | options).x == expected.x).all()
    assert expected.x[0] <= 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fun": 3}, TypeError, "fun is 3"),
        ({"time_out": 3}, TypeError, "did you mean 'timeout'"),
        ({"tol": -1}, ValueError, "tol is -1"),
        ({"timeout": -1}, ValueError, "timeout is -1"),
        ({"target": np.nan}, ValueError, "target is nan"),
        ({"callback": 3}, TypeError, "callback is 3"),
        ({"catch": True}, TypeError, "catch=Exception"),
        ({"workers": 4}, ValueError, "no executor"),
        ({"executor": map}, TypeError, "executor is"),
        ({"checkpoint": "."}, ValueError, "checkpoint is the folder"),
        ({"constraints": True}, TypeError, r"return \(value, constraints\)"),
        ({"constraints": [3]}, TypeError, r"constraints\[0\] is 3"),
        ({"constraints": {"type": "equal", "fun": sum}}, ValueError, "not in SciPy's form"),
        ({"constraints": optimize.NonlinearConstraint(sum, 2, 1)}, ValueError, "give lb <= ub"),
        ({"constraints": optimize.LinearConstraint([[1, 1]], 0, 1)}, ValueError, "has 2 columns"),
    ],
)
def test_wrong_options(options, error, message):
    with pytest.raises(error, match=message):
        minimize(**{"fun": sphere, "bounds": BOX} | options)


@pytest.mark.parametrize("bounds", [None, [(0, 3), (None, 9)], optimize.Bounds(0, 3)])
def test_as_a_scipy_method(bounds):
    seen = []
    result = optimize.minimize(
        lambda x, centre: np.sum((x - centre) ** 2),
        [1, 1],
        args=(2,),
        method=scipy_method,
        bounds=bounds,
        callback=seen.append,
        options={"maxfev": 400, "seed": 0},
    )
    assert result.x == pytest.approx([2, 2], abs=1e-2)
    assert (result.nfev, len(seen), seen[0].tolist(), seen[-1].tolist()) == (400, 400, [1, 1], result.x.tolist())


def test_scipys_newer_callback_and_its_constraints():
    calls = itertools.count(1)

    def callback(intermediate_result):
        assert intermediate_result.fun == sphere(intermediate_result.x)
        if next(calls) == 150:
            raise StopIteration

    below_zero = {"type": "ineq", "fun": lambda x: -x[0]}
    options = {"method": scipy_method, "options": {"seed": 0}}
    result = optimize.minimize(sphere, [-1, 1], constraints=below_zero, callback=callback, **options)
    assert (result.nfev, result.reason, result.x[0] <= 0) == (150, "callback", True)


def test_scipy_arguments_that_lel_cannot_use():
    with pytest.warns(optimize.OptimizeWarning, match="does not use jac"):
        optimize.minimize(sphere, [0], method=scipy_method, jac=np.negative, options={"budget": 3})
    with pytest.raises(ValueError, match="sets budget twice"):
        optimize.minimize(sphere, [0], method=scipy_method, options={"budget": 3, "maxfev": 4})


@pytest.mark.parametrize(
    ("bounds", "options", "first"),
    [
        ([(0, 1), (None, 2)], {}, [0, 2]),
        (optimize.Bounds(0, 1), {}, [0, 1]),
        (None, {"integrality": [0, 1]}, [-3, 7]),
        ([(0, None), (1, 5)], {"log": True}, [1, 5]),
    ],
)
def test_scipy_method_moves_any_start_inside(bounds, options, first):
    function = Counted()
    optimize.minimize(function, [-3, 7.4], method=scipy_method, bounds=bounds, options={"budget": 1} | options)
    assert function.points == [first]


def test_basinhopping_steps_out_of_the_box():
    local = {"method": scipy_method, "bounds": [(0, 1)] * 2, "options": {"budget": 40, "seed": 0}}
    np.random.seed(0)  # noqa: NPY002 (the name of its seed argument differs between SciPy releases)
    result = optimize.basinhopping(sphere, [0.5, 0.5], niter=4, stepsize=3, minimizer_kwargs=local)
    assert result.x.tolist() == [1, 1]


def test_a_start_a_rounding_error_outside_a_bound_of_zero():
    assert LEL([(0, 1)], x0=[0.3 - 0.1 - 0.2]).ask().tolist() == [0]


def test_ctrl_c_is_raised_through_scipys_drivers():
    local = {"method": scipy_method, "options": {"budget": 20}}
    function = Counted(30, KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt) as caught:
        optimize.basinhopping(function, [0.5, 0.5], niter=4, minimizer_kwargs=local)
    assert (function.calls, caught.value.lel_result.nfev, caught.value.lel_result.reason) == (30, 9, "interrupted")


def test_dual_annealing():
    bounds = [(-5, 5)] * 2
    local = {"method": scipy_method, "bounds": bounds, "tol": 1e-8, "options": {"seed": 0}}
    assert optimize.dual_annealing(sphere, bounds, maxiter=3, minimizer_kwargs=local).fun < 1e-12


@pytest.mark.parametrize(
    ("options", "evaluations"),
    [
        ({"maxiter": 9, "maxfev": 7}, 7),
        ({"maxiter": 5, "maxfev": np.inf}, 5),
        ({"maxiter": np.inf, "budget": 6}, 6),
        ({"maxiter": 0, "maxfev": None}, 1),
        ({"maxiter": 4, "disp": 2}, 4),
    ],
)
def test_scipys_forms_of_options(options, evaluations):
    constraints = np.array([{"type": "ineq", "fun": np.sum}, {"type": "ineq", "fun": np.max}])
    given = {"bounds": [(0, 1)], "constraints": constraints, "options": options}
    result = optimize.minimize(sphere, [2, 0.5], method=scipy_method, **given)
    assert (result.nfev, result.success, result.x.max()) == (evaluations, True, pytest.approx(1, abs=0.5))


@pytest.mark.parametrize("maxiter", [12_000, np.inf])
def test_a_vast_maxiter_means_until_it_converges(maxiter):
    """lmfit passes the first for two variables, and aborts the fit at half of it."""
    result = optimize.minimize(sphere, [0, 0], method=scipy_method, options={"maxiter": maxiter, "seed": 0})
    assert (result.reason, result.fun < 1e-12) == ("converged", True)


def test_an_unknown_option_gets_scipys_warning():
    with pytest.warns(optimize.OptimizeWarning, match="Unknown solver options: ftol; did you mean 'tol'") as warned:
        assert optimize.minimize(sphere, [0], method=scipy_method, options={"ftol": 1e-3, "maxfev": 3}).nfev == 3
    assert warned[0].filename == __file__


def test_the_result_reports_the_noise():
    rng = np.random.default_rng(0)
    exact = minimize(sphere, BOX, x0=[0] * 4, budget=100, seed=0)
    noisy = minimize(lambda x: sphere(x) + 0.1 * rng.normal(), BOX, x0=[0] * 4, budget=200, seed=0)
    assert (exact.noise_level, exact.recommended_value, exact.standard_error) == (0, exact.fun, 0)
    assert 0.03 < noisy.noise_level < 0.3
