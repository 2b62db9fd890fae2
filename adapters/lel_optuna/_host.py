"""Every use of Optuna's private attributes, and all that differs between its versions."""

import itertools
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import timedelta
from typing import Any

from optuna import Study
from optuna.storages import InMemoryStorage
from optuna.trial import FrozenTrial, Trial

_CONSTRAINTS = "constraints"  # the system attribute in which Optuna expects the result of a `constraints_func`
EQUALITIES = "lel:equalities"  # the one constraint that stands for a trial's equalities in Optuna's own eyes


def read_trials(study: Study, numbers: Iterable[int], first_new: int) -> dict[int, FrozenTrial]:
    """The trials of ascending `numbers`, as far as they exist, and all from `first_new` on; not copied.

    Under `HyperbandPruner`, `study.get_trials` would show one bracket only.
    """
    storage, study_id = study._storage, study._study_id
    if not isinstance(storage, InMemoryStorage):
        # One round trip: these storages fetch only what has changed.
        trials = storage.get_all_trials(study_id, deepcopy=False)
        return {n: trials[n] for n in itertools.chain(numbers, range(first_new, len(trials))) if n < len(trials)}
    # In memory, merely listing a few thousand trials would cost as much as the search.
    found = {}
    with suppress(KeyError):
        for number in itertools.chain(numbers, itertools.count(first_new)):
            found[number] = storage.get_trial(storage.get_trial_id_from_study_id_trial_number(study_id, number))
    return found


def same_trial(first: FrozenTrial, second: FrozenTrial) -> bool:
    """Neither a study's name nor its id tells it from another, so its trials' starting times must."""
    one, other = first.datetime_start, second.datetime_start
    if one and other and not (one.microsecond and other.microsecond):  # MySQL drops them, and Optuna's cache does not
        return first._trial_id == second._trial_id and abs(one - other) < timedelta(seconds=1)
    return one == other


def write(study: Study, trial: FrozenTrial | Trial, attributes: Mapping[str, Any]) -> None:
    for key, value in attributes.items():
        study._storage.set_trial_system_attr(trial._trial_id, key, value)


def first_written(study: Study, key: str, value: Any) -> Any:
    """The study's system attribute, which becomes `value` if there is none yet."""
    if (stored := study._storage.get_study_system_attrs(study._study_id).get(key)) is None:
        study._storage.set_study_system_attr(study._study_id, key, stored := value)
    return stored


def was_enqueued(trial: FrozenTrial) -> bool:
    return "fixed_params" in trial.system_attrs


def write_constraints(study: Study, trial: FrozenTrial, values: list[float] | None) -> None:
    """None says that `constraints_func` raised, as it does for Optuna's own samplers."""
    write(study, trial, {_CONSTRAINTS: values})


def write_equality_excess(study: Study, trial: FrozenTrial, excess: float, constraints: list[float]) -> None:
    write(study, trial, {f"{_CONSTRAINTS}:{EQUALITIES}": excess})
    if not hasattr(trial, "constraints"):  # before 5.0, Optuna reads the list alone
        write_constraints(study, trial, [*constraints, excess])


def constraints_of(trial: FrozenTrial) -> dict[str, float]:
    attributes, prefix = trial.system_attrs, f"{_CONSTRAINTS}:"
    named = {key.removeprefix(prefix): value for key, value in attributes.items() if key.startswith(prefix)}
    listed = list(attributes.get(_CONSTRAINTS) or ())
    if listed[-1:] == [named.get(EQUALITIES)]:
        listed.pop()
    return {str(index): value for index, value in enumerate(listed)} | named


def constraints_failed(trial: FrozenTrial) -> bool:
    return trial.system_attrs.get(_CONSTRAINTS, ()) is None
