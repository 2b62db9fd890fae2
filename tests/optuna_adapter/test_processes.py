"""Real processes on real storages. `make test-databases` runs these on PostgreSQL and MariaDB."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import pytest
from optuna.trial import TrialState

from lel_optuna import _record
from optuna_adapter.studies import (
    box,
    is_one_search,
    new_study,
    open_storage,
    points,
    records,
    run,
    spent,
    sphere,
    starts,
    varied,
)

SPAWN = multiprocessing.get_context("spawn")


def objective(trial):
    return sphere(trial, 3)


def work(address, trials):
    run(objective, trials, storage=open_storage(address))


def stall_in_the_turn(address, holding):
    _record.encode = lambda step: (holding.set(), time.sleep(600))
    work(address, 1)


def test_a_new_sampler_continues_exactly(address, monkeypatch):
    monkeypatch.setattr(_record, "_PART_LENGTH", 300)
    for _ in range(2):
        study = run(varied, 20, storage=open_storage(address))
    assert points(study) == points(run(varied, 40))


def test_processes_run_one_search_although_one_is_killed_in_its_turn(address):
    study, holding = run(objective, 4, storage=open_storage(address)), SPAWN.Event()
    victim = SPAWN.Process(target=stall_in_the_turn, args=(address, holding))
    victim.start()
    try:
        assert holding.wait(300)
    finally:
        victim.kill()
        victim.join()
    with ProcessPoolExecutor(3, SPAWN) as pool:
        list(pool.map(work, [address] * 3, [15] * 3))
    study.optimize(objective, n_trials=1)
    assert [trial.number for trial in study.trials if trial.state != TrialState.COMPLETE] == [4]
    assert len(set(points(study))) > 0.9 * 50
    overtaken = {number for record in records(study) for number in record.get("overtook", ())}
    # On a starved machine a living process can be given up for dead too, which may cost a second branch.
    assert 4 in overtaken
    assert is_one_search(study) or overtaken != {4}
    assert sum(spent(study).values()) == 49


@pytest.mark.databases
@pytest.mark.parametrize("kind", ["postgresql", "mariadb"])
def test_threads_share_a_database(servers, kind):
    study = new_study(open_storage(servers(kind)()), search_space=box(3))
    study.optimize(objective, n_trials=80, n_jobs=8)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 80
    assert len(starts(study)) == 1
