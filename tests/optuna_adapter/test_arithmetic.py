"""Workers that cannot repeat each other's steps: other processors, other settings, other releases."""

import logging
import math
import os
import platform
import subprocess
import sys
from contextlib import nullcontext
from unittest import mock

import numpy as np
import pytest

from lel_optuna import _record, _search
from optuna_adapter.studies import (
    PAIRS,
    edges,
    is_one_search,
    new_study,
    open_storage,
    pairs,
    records,
    run,
    sphere,
    starts,
)
from pages import ROOT

X0 = {"x0": 1.0}


def other_arithmetic():
    """Within this context, every value reaches the optimizer with another last bit."""
    value_of = _search.value_of
    return mock.patch.object(_search, "value_of", lambda *arguments: math.nextafter(value_of(*arguments), math.inf))


def trials_to_solve(workers, turn):
    for count in range(1000):
        study, context = workers[count // turn % len(workers)]
        with context():
            trial = study.ask()
            if study.tell(trial, pairs(trial, 2)).value < 1e-8:
                return count
    return math.inf


@pytest.mark.parametrize("turn", [1, 20])
def test_workers_that_differ_in_the_last_bit_keep_one_search(storage, turn):
    workers = [(new_study(storage, x0=X0), context) for context in (nullcontext, other_arithmetic)]
    assert trials_to_solve(workers, turn) <= 2 * trials_to_solve([(new_study(x0=X0), nullcontext)], turn)
    study = workers[0][0]
    assert is_one_search(study)
    assert len(starts(study)) == 2
    assert max(len(record.get("state", "")) for record in records(study)[starts(study)[1] + 1 :]) < 10_000


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="these kernels of OpenBLAS are for x86")
def test_processes_with_other_kernels_of_openblas_keep_one_search(tmp_path):
    address = str(tmp_path / "journal.log")
    code = f"from optuna_adapter.studies import *; run(pairs, 80, storage=open_storage({address!r}), x0={X0})"
    for kernels in ("Nehalem", "Sandybridge"):
        paths = os.pathsep.join([str(ROOT / "tests"), *sys.path])
        environment = os.environ | {"OPENBLAS_CORETYPE": kernels, "PYTHONPATH": paths}
        subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True)
    study = run(pairs, 1, storage=open_storage(address), x0=X0)
    assert is_one_search(study)
    assert len(starts(study)) <= 2


def test_a_replay_that_disagrees_gives_a_warm_start_with_the_graph_and_all_results(storage, caplog):
    with other_arithmetic():
        best = run(pairs, 200, storage=storage).best_value
    with caplog.at_level(logging.INFO, "lel_optuna"):
        study = run(pairs, 1, storage=storage)
    assert "warm start" in caplog.text
    structure = study.sampler.structure(study)
    assert edges(structure) == PAIRS
    assert structure.progress.best_values[-1] == best
    assert starts(run(pairs, 5, storage=storage)) == [1, 200]


def test_workers_with_other_settings_run_a_search_each_and_share_results(storage):
    ours, theirs = new_study(storage), new_study(storage, method="paper")
    for _ in range(150):
        ours.optimize(sphere, n_trials=1)
        theirs.optimize(sphere, n_trials=1)
    assert starts(ours) == [1, 2]
    assert ours.sampler.structure(ours).progress.evaluations[-1] == 298
    assert ours.best_value < 1e-6


def test_a_worker_of_the_first_release_shares_its_results_and_holds_nobody_up(storage):
    study = run(sphere, 5, storage=storage)
    dead, done = study.ask(), new_study(storage, method="paper").ask()
    study.tell(done, sphere(done))
    step = {"before": "71857576257465c7", "after": "cbc6a84259df6a35", "told": [[0, 4]]}
    storage.set_trial_system_attr(dead._trial_id, "lel", {"version": 1, "trial": 5, "claim": True})
    storage.get_trial(done._trial_id).system_attrs["lel"] = {"version": 1, "trial": 6} | step
    study.optimize(sphere, n_trials=1)
    assert records(study)[7].keys() == {"version", "trial", "before", "after", "told"}
    assert records(study)[7]["told"] == [[4, 4], [6, 6]]


@pytest.mark.parametrize("old", [b"", b",", b"=,1,-1,,=", np.random.default_rng(0).bytes(50_000)], ids=len)
def test_a_difference_restores_any_bytes_and_is_short(old):
    new = old[:2000] + b",=7,," + old[30_000:] + old[2000:29_990]
    assert _record.patched(old, change := _record.difference(old, new)) == new
    assert len(change) < 2000
