"""Optuna's samplers and Nevergrad's optimizers, LEL among them."""

import gc
import multiprocessing
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.meter import FinishedError, Meter
from benchmarks.problems.problem import Floats, Problem, Variable
from benchmarks.solvers.peers import finite_value

PROCESSES = 4
THREADS, LATENCY = 32, 0.005  # seconds for each call, as to a database on another machine


def in_nevergrad(name: str, meter: Meter, seed: int) -> None:
    import nevergrad as ng
    from nevergrad.optimization import metamodel

    np.random.seed(seed)  # noqa: NPY002  Some of its optimizers draw from the global stream.
    array = ng.p.Array(init=meter.problem.start, lower=meter.problem.lower, upper=meter.problem.upper)
    if name == "LEL":
        import lel_nevergrad  # noqa: F401 (registers "LEL")
    optimizer = ng.optimizers.registry[name](array, budget=meter.budget)
    # Its meta-model calls float() on an array of one element, which numpy refuses from 2.4 on.
    with mock.patch.object(metamodel, "float", lambda value: np.asarray(value, float).item(), create=True):
        while not meter.finished:
            candidate = optimizer.ask()
            optimizer.tell(candidate, finite_value(meter, candidate.value))
    # The wizards run SciPy's methods in threads, which end only when their owner is collected.
    del optimizer
    gc.collect()


def in_optuna(name: str, meter: Meter, seed: int) -> None:
    study, space = _study(name, seed), _space(meter.problem)
    _enqueue_start(study, space, meter.problem)
    while not meter.finished:
        _trial(study, space, lambda x: finite_value(meter, x))


def in_optuna_processes(file: str, meter: Meter, seed: int) -> None:
    """`LELSampler` in several processes that share a storage. They send their points here to be evaluated."""
    context, space = multiprocessing.get_context("spawn"), _space(meter.problem)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / file
        _enqueue_start(_study("LELSampler", seed, path), space, meter.problem)
        ours, theirs = zip(*(context.Pipe() for _ in range(PROCESSES)), strict=True)
        workers = [context.Process(target=_work, args=(path, seed, space, end)) for end in theirs]
        try:
            for worker, end in zip(workers, theirs, strict=True):
                worker.start()
                end.close()  # so that a worker's death is an EOFError here
            while not meter.finished:
                for end in wait(ours):
                    end.send(finite_value(meter, end.recv()))
        finally:
            for worker in filter(lambda worker: worker.pid, workers):
                worker.terminate()
                worker.join()


def _work(path: Path, seed: int, space: dict[str, Any], end: Connection) -> None:
    def evaluate(x: Floats) -> float:
        end.send(x)
        return end.recv()

    study = _study("LELSampler", seed, path)
    with suppress(EOFError, ConnectionError):
        while True:
            _trial(study, space, evaluate)


def in_optuna_threads(meter: Meter, seed: int) -> None:
    """Many samplers, each in a thread, on one distant storage. Notes the reads and writes that a trial costs."""
    import optuna

    from lel_optuna import LELSampler

    study, space, lock = _study("LELSampler", seed), _space(meter.problem), threading.Lock()
    _enqueue_start(study, space, meter.problem)

    def evaluate(x: Floats) -> float:
        with lock:
            return finite_value(meter, x)

    def work(storage: _Distant) -> Counter[str]:
        sampler = LELSampler(seed=seed, search_space=space)
        worker = optuna.load_study(study_name=study.study_name, storage=study._storage, sampler=sampler)
        worker._storage = storage
        with suppress(FinishedError):
            while True:
                _trial(worker, space, evaluate)
        return storage.calls

    with ThreadPoolExecutor(THREADS) as pool:
        calls = sum(pool.map(work, [_Distant(study._storage) for _ in range(THREADS)]), Counter())
    for note, call in ("reads", "get_all_trials"), ("writes", "set_trial_system_attr"):
        meter.notes[note] = calls[call] / calls["create_new_trial"]


class _Distant:
    """A storage that takes `LATENCY` to answer, and counts the calls."""

    def __init__(self, storage: Any) -> None:
        self._storage, self.calls = storage, Counter[str]()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            self.calls[name] += 1
            time.sleep(LATENCY)
            return getattr(self._storage, name)(*arguments, **keywords)

        return call


def _study(sampler: str, seed: int, path: Path | None = None) -> Any:
    import optuna
    from optuna.storages import JournalStorage, RDBStorage, journal

    import lel_optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    storage = None
    if path and path.suffix == ".db":
        storage = RDBStorage(f"sqlite:///{path}", engine_kwargs={"connect_args": {"timeout": 120}})
    elif path:
        storage = JournalStorage(journal.JournalFileBackend(str(path)))
    build = getattr(lel_optuna if sampler == "LELSampler" else optuna.samplers, sampler)
    return optuna.create_study(study_name="benchmark", storage=storage, sampler=build(seed=seed), load_if_exists=True)


def _space(problem: Problem) -> dict[str, Any]:
    from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

    def distribution(variable: Variable, low: float, high: float) -> Any:
        if variable.kind == "categorical":
            return CategoricalDistribution(range(int(low), int(high) + 1))
        return (IntDistribution if variable.kind == "integer" else FloatDistribution)(low, high, log=variable.log)

    variables = problem.variables or [Variable(f"x{i}") for i in range(problem.dimension)]
    sides = zip(variables, problem.lower.tolist(), problem.upper.tolist(), strict=True)
    return {variable.name: distribution(variable, low, high) for variable, low, high in sides}


def _enqueue_start(study: Any, space: dict[str, Any], problem: Problem) -> None:
    if problem.start is not None:
        study.enqueue_trial(dict(zip(space, problem.start.tolist(), strict=True)))


def _trial(study: Any, space: dict[str, Any], evaluate: Callable[[Floats], float]) -> None:
    trial = study.ask(space)
    values = trial.params
    study.tell(trial, evaluate(np.array([values[name] for name in space], float)))
