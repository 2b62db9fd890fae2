"""`minimize` on executors, from a scripted one to a Dask cluster that loses a worker."""

import multiprocessing
import os
import pickle
import runpy
import threading
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from engine.support import BOX, sphere
from lel_plugins import LEL, minimize
from lel_plugins._driver import loop

EXAMPLE = Path(__file__).parents[2] / "examples" / "dask_cluster.py"


class Scripted(Executor):
    """Finishes one evaluation each time `minimize` waits, the newest first, so the oldest are long under way."""

    def __init__(self):
        self.running, self.seen_running, self.submitted, self.interrupt_at = [], [], [], None

    def submit(self, function, x):
        self.submitted.append(x.tolist())
        self.running.append((Future(), function, x))
        return self.running[-1][0]

    def wait(self, *_):
        self.seen_running.append(len(self.running))
        future, function, x = self.running.pop()
        try:
            future.set_result(function(x))
        except Exception as error:
            future.set_exception(error)
        if len(self.seen_running) == self.interrupt_at:
            raise KeyboardInterrupt


@pytest.fixture
def executor(monkeypatch):
    scripted = Scripted()
    monkeypatch.setattr(loop, "wait", scripted.wait)
    return scripted


def fails_once(call, error):
    calls = iter(range(1, 10**6))

    def function(x):
        if next(calls) == call:
            raise error
        return sphere(x)

    return function


def test_every_worker_is_kept_busy_within_the_budget(executor, method):
    result = minimize(sphere, BOX, budget=30, executor=executor, workers=4, method=method, seed=0)
    assert executor.seen_running == [4] * 27 + [3, 2, 1]
    assert (result.nfev, len(np.unique(executor.submitted, axis=0)), result.reason) == (30, 30, "budget")


def test_running_evaluations_are_collected_after_a_stop(executor):
    result = minimize(sphere, BOX, executor=executor, workers=4, callback=lambda result: result.nfev == 5)
    assert (result.nfev, len(executor.submitted), result.reason) == (8, 8, "callback")


def test_running_evaluations_are_collected_after_an_exception(executor):
    with pytest.raises(KeyError) as caught:
        minimize(fails_once(5, KeyError()), BOX, executor=executor, workers=4)
    assert (caught.value.lel_result.nfev, len(executor.submitted)) == (7, 8)


def test_catch_covers_the_objective_but_not_a_broken_executor(executor):
    options = {"executor": executor, "workers": 2, "budget": 10, "catch": Exception}
    assert minimize(fails_once(5, KeyError()), BOX, **options).nfev == 10
    with pytest.raises(BrokenExecutor):
        minimize(fails_once(5, BrokenExecutor()), BOX, **options)


def test_ctrl_c_keeps_what_has_finished_and_a_resumed_run_does_the_rest(executor, tmp_path):
    options = {"executor": executor, "workers": 4, "budget": 20, "checkpoint": tmp_path / "run.lel"}
    executor.interrupt_at = 6
    result = minimize(sphere, BOX, **options)
    assert (result.nfev, result.reason, LEL.load(options["checkpoint"]).evaluations) == (6, "interrupted", 6)
    assert [future.cancelled() for future, _, _ in executor.running] == [True] * 3
    unfinished = [x.tolist() for _, _, x in executor.running]
    executor.running, executor.submitted = [], []
    assert minimize(sphere, BOX, **options).nfev == 20
    assert executor.submitted[:3] == unfinished


def test_an_exhausted_space_with_more_workers_than_points(executor):
    result = minimize(sphere, [(0, 2)], integrality=True, executor=executor, workers=8)
    assert (sorted(executor.submitted), result.reason) == ([[0], [1], [2]], "exhausted")


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))]
)
def test_the_standard_pools(pool):
    with pool() as executor:
        result = minimize(np.linalg.norm, BOX, x0=[3] * 4, constraints=np.min, budget=150, executor=executor, workers=3)
        assert executor.submit(abs, -1).result() == 1
    assert (result.nfev, result.fun, result.success) == (150, np.linalg.norm(result.x), True)
    assert result.fun < 6


def test_a_shared_pool_that_cancels_our_queued_evaluations():
    free = threading.Event()

    class ShutDown(ThreadPoolExecutor):
        def submit(self, *args):
            future = super().submit(*args)
            self.shutdown(wait=False, cancel_futures=True)
            return future

    with ShutDown(1) as pool:
        ThreadPoolExecutor.submit(pool, free.wait)
        try:
            with pytest.raises(CancelledError) as caught:
                minimize(sphere, BOX, executor=pool, catch=Exception)
        finally:
            free.set()
    assert caught.value.lel_result.nfev == 0


def test_an_objective_that_cannot_be_pickled_is_no_failed_evaluation():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises((pickle.PicklingError, AttributeError), match="picklable") as caught:
        minimize(lambda x: 0.0, BOX, executor=pool, catch=Exception)
    assert caught.value.lel_result.nfev == 0


def test_catch_covers_an_executors_verdict_on_one_point(executor, monkeypatch):
    monkeypatch.setattr(loop, "wait", lambda *_: executor.running.pop()[0].set_exception(TimeoutError()))
    assert minimize(sphere, BOX, budget=3, executor=executor, catch=TimeoutError).nfev == 3


def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    psutil = pytest.importorskip("psutil")
    killed = tmp_path / "killed"

    def objective(x, centre):
        log = tmp_path / "calls"
        with log.open("a") as stream:
            stream.write(".")
        if log.stat().st_size > 40:
            try:
                killed.touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), 9)  # this worker dies with the evaluation in hand
        return float(np.sum((x - centre) ** 2))

    with runpy.run_path(str(EXAMPLE))["local_cluster"](2) as cluster, distributed.Client(cluster) as client:
        with pytest.raises(TypeError, match="get_executor"):
            minimize(objective, BOX, executor=client)
        before = set(client.run(os.getpid).values())
        sockets = [each for pid in (os.getpid(), *before) for each in psutil.Process(pid).net_connections()]
        assert {address.ip for each in sockets for address in (each.laddr, each.raddr) if address} == {"127.0.0.1"}
        executor = client.get_executor(pure=False)
        centre = client.scatter(np.full(4, 1.234), broadcast=True)
        result = minimize(objective, BOX, args=(centre,), x0=[-4] * 4, budget=120, seed=0, executor=executor, workers=2)
        survivors = before & set(client.run(os.getpid).values())
    assert (len(before), len(survivors)) == (2, 1)
    assert (result.nfev, result.reason, result.fun) == (120, "budget", sphere(result.x))
    assert result.fun < sphere([-4] * 4) / 2
