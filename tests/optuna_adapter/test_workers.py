"""Batches, threads and processes on one study."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from optuna.trial import TrialState

from lel_optuna import _host, _log, _record
from lel_plugins import LEL
from optuna_adapter.studies import (
    box,
    is_one_search,
    new_study,
    open_storage,
    pairs,
    points,
    records,
    run,
    spent,
    sphere,
    starts,
)


def assert_shared_search(study, trials):
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * trials
    assert len(set(points(study))) > 0.95 * trials
    assert is_one_search(study)


@pytest.mark.parametrize("size", [1, 4, 50])
def test_batches_told_in_any_order_are_each_used_once(size):
    study, rng = new_study(), np.random.default_rng(0)
    for _ in range(600 // size):
        trials = [study.ask() for _ in range(size)]
        values = {index: sphere(trials[index], 20) for index in rng.permutation(size)}
        for index in rng.permutation(size):
            study.tell(trials[index], values[index])
    study.optimize(lambda trial: sphere(trial, 20), n_trials=1)
    assert_shared_search(study, 601)
    assert sum(spent(study).values()) == 600
    assert spent(study)["not asked"] == size  # the first batch, which revealed the space
    assert study.best_value < 1e-2


@pytest.mark.parametrize("space", [None, box(6)])
def test_workers_with_one_seed_get_distinct_points(storage, space):
    workers = [new_study(storage, search_space=space) for _ in range(3)]
    for _ in range(21):
        trials = [worker.ask(box(6)) for worker in workers]
        for worker, trial in zip(workers, trials, strict=True):
            worker.tell(trial, pairs(trial))
    assert len(set(points(workers[0]))) == 63
    assert is_one_search(workers[0])


def test_threads_on_one_sampler():
    study = new_study()
    study.optimize(sphere, n_trials=300, n_jobs=4)
    assert_shared_search(study, 300)
    assert study.best_value < 1e-4


def test_samplers_that_claim_the_turn_at_the_same_moment_take_it_one_by_one(storage, monkeypatch):
    monkeypatch.setattr(_log, "PATIENCE_SECONDS", 600)
    run(pairs, 5, storage=storage)
    together, claim, claimed = threading.Barrier(4), _record.claim, set()

    def claim_together(trial, search, raised):
        if trial not in claimed:
            claimed.add(trial)
            together.wait(600)
        return claim(trial, search, raised)

    monkeypatch.setattr(_record, "claim", claim_together)
    workers, start = [new_study(storage) for _ in range(4)], threading.Barrier(4)

    def work_in_rounds(worker):
        for _ in range(15):
            start.wait(600)
            worker.optimize(pairs, n_trials=1)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work_in_rounds, workers))
    assert_shared_search(workers[0], 65)


class Distant:
    """A storage 5 ms away, which counts the calls."""

    def __init__(self, storage):
        self.storage, self.calls = storage, Counter()

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            self.calls[name] += 1
            time.sleep(0.005)
            return getattr(self.storage, name)(*arguments, **keywords)

        return call


def test_a_crowd_of_workers_is_served_with_few_reads_and_writes(storage, monkeypatch):
    monkeypatch.setattr(_log, "PATIENCE_SECONDS", 600)
    monkeypatch.setattr(_log, "_LONGEST_PAUSE", 600)  # or a starved machine would read more
    workers = [new_study(storage, search_space=box(3), x0={"x0": 1.0}) for _ in range(32)]
    for worker in workers:
        worker._storage = Distant(storage)
    with ThreadPoolExecutor(32) as pool:
        list(pool.map(lambda worker: worker.optimize(lambda trial: sphere(trial, 3), n_trials=8), workers))
    study, calls = new_study(storage), sum((worker._storage.calls for worker in workers), Counter())
    assert_shared_search(study, 256)
    assert calls["set_trial_system_attr"] <= 4 * 256
    assert calls["get_all_trials"] <= 8 * 256
    for record in records(study):
        for number, point in record.get("served", {}).items():
            assert list(storage.get_trial(int(number)).params.values()) == point


def test_a_waiting_trial_gets_its_point_from_the_holder_of_the_turn_without_a_replay(storage, monkeypatch):
    holder, waiter = run(pairs, 10, storage=storage), new_study(storage)
    turn, name = holder.ask(), records(holder)[1]["before"]
    _host.write(holder, turn, _record.claim(10, name, True))
    monkeypatch.setattr(_log.time, "sleep", lambda _: holder.tell(turn, pairs(turn)))
    with mock.patch.object(LEL, "ask", autospec=True, side_effect=LEL.ask) as ask:
        waiter.optimize(pairs, n_trials=1)
    assert ask.call_count == 2
    assert records(holder)[10]["served"] == {"11": list(holder.trials[11].params.values())}
    holder.optimize(pairs, n_trials=1)
    assert spent(holder)["not asked"] == 1


def test_a_process_that_died_in_its_turn_is_waited_for_once(storage, monkeypatch):
    monkeypatch.setattr(_log, "PATIENCE_SECONDS", 0.02)
    study = run(pairs, 10, storage=storage)
    _host.write(study, study.ask(), _record.claim(10, records(study)[1]["before"], True))
    study.optimize(pairs, n_trials=3)
    run(pairs, 3, storage=storage)
    assert [record.get("overtook") for record in records(study)[11:]] == [[10]] + [None] * 5
    assert is_one_search(study)


def test_a_process_given_up_for_dead_rejoins_when_it_wakes(storage, monkeypatch):
    monkeypatch.setattr(_log, "PATIENCE_SECONDS", 0.02)
    sleeper, other, encode = run(pairs, 10, storage=storage), new_study(storage), _record.encode

    def stall(step):
        if step.trial == 10:
            other.optimize(pairs, n_trials=5)
        return encode(step)

    monkeypatch.setattr(_record, "encode", stall)
    for study in (sleeper, sleeper, other, sleeper, new_study(storage)):
        study.optimize(pairs, n_trials=1)
    steps = records(sleeper)
    assert steps[10]["before"] == steps[11]["before"]
    assert [step["before"] for step in steps[12:]] == [step["after"] for step in steps[11:-1]]
    assert starts(sleeper) == [1]


def test_a_step_that_is_read_before_the_results_it_tells_is_not_a_disagreement(tmp_path, monkeypatch):
    storage = open_storage(str(tmp_path / "journal.log"))
    reader = run(pairs, 10, storage=storage)
    run(pairs, 2, storage=storage)
    torn, get_all_trials = reader.trials, storage.get_all_trials
    torn[10].state = TrialState.RUNNING
    readings = iter([torn])
    monkeypatch.setattr(
        storage, "get_all_trials", lambda *args, **kwargs: next(readings, get_all_trials(*args, **kwargs))
    )
    reader.sampler.structure(reader)
    reader.optimize(pairs, n_trials=1)
    assert starts(reader) == [1]
