"""Objectives and studies that the sampler's tests share."""

import numpy as np
import optuna
from optuna.distributions import FloatDistribution
from optuna.storages import JournalStorage
from optuna.storages.journal import JournalFileBackend

from lel_optuna import LELSampler, _record


def box(d):
    return {f"x{i}": FloatDistribution(-5, 5) for i in range(d)}


def offsets(trial, d):
    """The distance of each of d parameters from its optimum, which is off the centre and has x0 < 1."""
    return np.array([trial.suggest_float(f"x{i}", -5, 5) for i in range(d)]) - 2 * np.sin(np.arange(d) + 0.3)


def sphere(trial, d=6):
    return float(np.sum(offsets(trial, d) ** 2))


def pairs(trial, d=6):
    """A curved valley in each of (x0, x1), (x2, x3) and so on."""
    z = offsets(trial, d)
    return float(np.sum(10 * (z[1::2] - z[::2] ** 2) ** 2 + z[::2] ** 2))


def branching(trial):
    kind = trial.suggest_categorical("kind", ["a", "b", "c"])
    inner = sum((trial.suggest_float(f"{kind}{i}", -1, 1) - 0.3) ** 2 for i in range(3))
    return sphere(trial, 2) + inner / 10 + (kind != "c")


def varied(trial):
    """Makes the search restart, skip inactive parameters, fail and take a logarithm."""
    value = pairs(trial, 2) + np.log(trial.suggest_float("rate", 1e-4, 1, log=True) / 0.03) ** 2
    if trial.number > 12 and trial.suggest_categorical("extra", [False, True]):
        value += trial.suggest_int("n", 1, 50, log=True)
    return np.nan if trial.number % 11 == 5 else value


PAIRS = {("x0", "x1"), ("x2", "x3"), ("x4", "x5")}


def edges(structure):
    return {(edge.first, edge.second) for edge in structure.edges()}


def new_study(storage=None, direction="minimize", pruner=None, **options):
    """The study in `storage`, created if need be, with a sampler of its own."""
    return optuna.create_study(
        study_name="study",
        storage=storage,
        load_if_exists=True,
        direction=direction,
        pruner=pruner,
        sampler=LELSampler(**{"seed": 0} | options),
    )


def run(objective, trials, **options):
    study = new_study(**options)
    study.optimize(objective, n_trials=trials)
    return study


def open_storage(address):
    if "://" not in address:
        return JournalStorage(JournalFileBackend(address))
    patient = {"connect_args": {"timeout": 120}} if address.startswith("sqlite") else {}
    return optuna.storages.RDBStorage(address, engine_kwargs=patient)


def points(study):
    return [tuple(sorted(trial.params.items())) for trial in study.get_trials(deepcopy=False)]


def records(study):
    stored = [trial.system_attrs for trial in study.get_trials(deepcopy=False)]
    return [each["lel"] | _record.join("lel", each) if "lel" in each else {} for each in stored]


def starts(study):
    """The trials at which a new optimizer took over."""
    return [record["trial"] for record in records(study) if "start" in record]


def is_one_search(study):
    """Whether the steps form a single chain."""
    steps = [record for record in records(study) if "before" in record]
    befores = {step["before"] for step in steps}
    return len(befores) == len(steps) and len(befores - {step["after"] for step in steps}) == 1


def spent(study):
    """How many results the optimizer has had, by purpose."""
    return {purpose: int(counts[-1]) for purpose, counts in study.sampler.structure(study).progress.spent.items()}
