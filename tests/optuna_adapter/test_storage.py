"""The storage is the truth: resuming, pickles, the record's format, and the way on when a replay disagrees."""

import io
import json
import pickle
from copy import deepcopy
from functools import reduce
from pathlib import Path
from unittest import mock

import numpy as np
import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

from lel_optuna import LELSampler, _host, _record
from lel_optuna._outputs import outputs_of
from lel_plugins import LEL
from optuna_adapter.studies import (
    box,
    edges,
    is_one_search,
    new_study,
    open_storage,
    pairs,
    points,
    records,
    run,
    sphere,
    starts,
    varied,
)

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.parametrize("method", ["probing", "paper"])
def test_a_new_sampler_for_every_trial_continues_exactly_with_trials_open(storage, method):
    def batches(next_study):
        for _ in range(10):
            studies = [next_study() for _ in range(4)]
            trials = [study.ask() for study in studies]
            values = [varied(trial) for trial in reversed(trials)]
            for trial, value in list(zip(reversed(trials), values, strict=True))[1:]:
                studies[0].tell(trial.number, 1e3 if np.isnan(value) else value)
        return points(studies[0])

    unbroken = new_study(method=method)
    assert batches(lambda: new_study(storage, method=method)) == batches(lambda: unbroken)


def test_a_search_keeps_its_seed_and_may_change_its_budget(storage):
    run(pairs, 20, storage=storage, seed=None, budget=20)
    run(pairs, 20, storage=storage, seed=None, budget=1e3)
    study = run(pairs, 5, storage=storage, seed=5)
    assert starts(study) == [1]
    assert [records(study)[number].get("budget") for number in (19, 20, 40)] == [20, 1000, None]


def test_pickled_copies_of_a_study_get_distinct_points_and_all_count(tmp_path):
    study = run(sphere, 10, storage=open_storage(str(tmp_path / "journal.log")))
    copies = [pickle.loads(pickle.dumps(study)) for _ in range(4)]
    trials = [copy.ask() for copy in copies]
    for copy, trial, value in zip(copies, trials, [sphere(trial) for trial in trials], strict=True):
        copy.tell(trial, value)
    study.optimize(sphere, n_trials=1)
    assert len(set(points(study))) == 15
    assert records(study)[14]["told"] == [[10, 13]]
    assert is_one_search(study)


def test_a_pickled_study_in_memory_continues_exactly():
    study = pickle.loads(pickle.dumps(run(varied, 30)))
    study.optimize(varied, n_trials=30)
    assert points(study) == points(run(varied, 60))


def test_a_write_that_fails_leaves_the_search_whole(storage, monkeypatch):
    study = run(pairs, 20, storage=storage)
    with monkeypatch.context() as patch:
        patch.setattr(_record, "encode", lambda step: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            study.ask().suggest_float("x0", -5, 5)
    assert records(study)[20]["claim"] is False
    study.optimize(pairs, n_trials=10)
    assert starts(run(pairs, 1, storage=storage)) == [1]


@pytest.mark.parametrize(("d", "trials"), [(96, 200), (1000, 20)])
def test_records_are_small_json(storage, d, trials):
    def objective(trial):
        return sum(trial.suggest_float(f"parameter {i}", -i / 7 - 1, i / 3 + 1) ** 2 for i in range(d))

    run(objective, trials - 1, storage=storage)
    study = run(objective, 1, storage=storage)
    stored = study.get_trials(deepcopy=False)
    sizes = [len(json.dumps(value)) for trial in stored for value in trial.system_attrs.values()]
    assert max(sizes) < 60_000
    assert sum(sizes) < sum(len(json.dumps(trial.params)) for trial in stored) / 5
    assert len(starts(study)) == 1


def test_a_proposal_reads_no_more_trials_as_the_study_grows(storage):
    study = run(sphere, 5, storage=storage)
    sphere(study.ask())
    counts = []
    for _ in range(4):
        with (
            mock.patch.object(storage, "get_trial", wraps=storage.get_trial) as by_number,
            mock.patch.object(storage, "get_all_trials", wraps=storage.get_all_trials) as in_bulk,
        ):
            study.optimize(sphere, n_trials=50)
        counts.append(by_number.call_count)
        assert in_bulk.call_count == 50  # Optuna's own search for an enqueued trial
    assert 0 < counts[-1] <= counts[1]


def test_a_long_study_is_resumed_from_its_latest_state(storage):
    run(varied, 300, storage=storage)
    with mock.patch.object(LEL, "ask", autospec=True, side_effect=LEL.ask) as ask:
        study = run(varied, 5, storage=storage)
    assert ask.call_count < 150
    assert sum("state" in record for record in records(study)) == 1
    assert points(study) == points(run(varied, 305))


def test_a_database_that_drops_microseconds_still_holds_the_same_study(storage, monkeypatch):
    study = run(sphere, 3, storage=storage)
    read = _host.read_trials

    def read_again_from_mysql(*arguments):
        trials = deepcopy(read(*arguments))
        for trial in trials.values():
            trial.datetime_start = trial.datetime_start.replace(microsecond=0)
        monkeypatch.setattr(_host, "read_trials", read_from_the_cache)
        return trials

    def read_from_the_cache(*arguments):
        monkeypatch.setattr(_host, "read_trials", read_again_from_mysql)
        return read(*arguments)

    monkeypatch.setattr(_host, "read_trials", read_from_the_cache)
    study.optimize(sphere, n_trials=5)
    assert starts(study) == [1]


def test_another_method_takes_over_a_stored_study(storage):
    run(sphere, 30, storage=storage, method="paper")
    study = run(sphere, 150, storage=storage)
    assert starts(study) == [1, 30]
    assert study.best_value < 1e-6


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: "text",
        lambda record: record | {"version": 3},
        lambda record: record | {"after": record["before"]},
        lambda record: record | {"state": "text"},
        lambda record: record | {"served": [1]},
        lambda record: record | {"told": [[0, 10**12]]},
        lambda record: record | {"told": [[500, 600]]},
        lambda record: record | {"parts": 2},
        lambda record: record | {"budget": "many"},
        lambda record: record | {"graph": {"names": ["x0"], "edges": [[0, 9, 1]]}},
        lambda record: {key: value for key, value in record.items() if key != "start"},
    ],
)
def test_a_record_that_cannot_be_read_costs_only_the_replay(damage):
    trials = run(sphere, 12).trials
    trials[1].system_attrs["lel"] = damage(trials[1].system_attrs["lel"])
    study = new_study()
    study.add_trials(trials)
    study.optimize(sphere, n_trials=150)
    assert study.best_value < 1e-6


FIRST_RELEASE_SPACE = box(4) | {
    "rate": FloatDistribution(1e-4, 1, log=True),
    "n": IntDistribution(0, 18, step=2),
    "kind": CategoricalDistribution(["a", "b", None]),
}


def first_release_objective(trial):
    rate = trial.suggest_float("rate", 1e-4, 1, log=True)
    n, kind = trial.suggest_int("n", 0, 18, step=2), trial.suggest_categorical("kind", ["a", "b", None])
    return pairs(trial, 4) + np.log10(rate / 0.03) ** 2 + abs(n - 14) + (kind is not None)


def test_a_study_stored_by_the_first_release_opens_and_continues():
    """The fixture stands for users' studies. Never regenerate it, however the search changes."""
    study = new_study()
    for line in (FIXTURES / "trials-v1.jsonl").read_text().splitlines():
        study.add_trial(optuna.create_trial(distributions=FIRST_RELEASE_SPACE, **json.loads(line)))
    stored, best = study.trials, study.best_value
    assert all(_record.decode(trial.number, trial.system_attrs) for trial in stored[1:])
    assert edges(study.sampler.structure(study)) == {("x0", "x1"), ("x2", "x3")}
    study.optimize(first_release_objective, n_trials=1)
    progress = study.sampler.structure(study).progress
    assert progress.evaluations[-1] == len(stored)
    assert progress.best_values[-1] == best
    study.optimize(first_release_objective, n_trials=600)
    assert study.best_value < best / 10


def test_a_study_with_records_of_version_2_opens_and_continues():
    """Like the other fixtures, this one must never be regenerated. It has every key that a record can have."""
    study = new_study()
    for line in (FIXTURES / "trials-v2.jsonl").read_text().splitlines():
        study.add_trial(optuna.create_trial(distributions=box(4), **json.loads(line)))
    stored = study.trials
    steps = [step for trial in stored if (step := _record.decode(trial.number, trial.system_attrs))]
    assert sorted(number for step in steps for number in (step.trial, *step.served)) == list(range(1, len(stored)))
    state = reduce(_record.patched, [step.state for step in steps if step.state], b"")
    assert np.load(io.BytesIO(state.partition(b"\n")[2]))["best/value"][0] in [trial.value for trial in stored]
    for trial in stored:
        assert np.sum(outputs_of(trial)["residuals"] ** 2) == pytest.approx(trial.value)
    assert edges(LELSampler(sigma=0.1).structure(study)) == {("x0", "x1"), ("x2", "x3")}
    study.optimize(lambda trial: pairs(trial, 4), n_trials=1)
    assert study.sampler.structure(study).progress.evaluations[-1] == len(stored)


@pytest.mark.parametrize("file", ["sampler-v1.pickle", "sampler-v2.pickle"])
def test_a_pickled_sampler_of_every_version_opens(file):
    sampler = pickle.loads((FIXTURES / file).read_bytes())
    assert optuna.create_study(sampler=sampler).ask({"x": FloatDistribution(0, 1)}).params == {"x": 0.25}
