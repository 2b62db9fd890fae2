"""The vectors that an objective hands over beside its value."""

import base64
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike
from optuna.trial import BaseTrial, FrozenTrial, Trial

from lel_optuna import _host, _record
from lel_optuna._space import Point

# About 1 MB a trial, which every worker reads and keeps.
_LONGEST = 100_000


def set_outputs(
    trial: BaseTrial,
    *,
    residuals: ArrayLike | None = None,
    terms: ArrayLike | None = None,
    equalities: ArrayLike | None = None,
) -> None:
    """Store with a running trial how its value was made, or what must be zero. A call that is refused stores nothing.

    Each vector has the same length in every trial of a study, and at most 100,000 entries.

    Args:
        trial: The objective's argument.
        residuals: A vector whose sum of squares the objective gets worse with.
        terms: A vector whose sum the objective's value rises with.
        equalities: A vector that is zero, to the sampler's `equality_tolerance`, in a feasible trial.
    """
    if not isinstance(trial, BaseTrial):
        raise TypeError(f"trial is {trial!r:.60}; give the trial that the objective was called with")
    given = {"residuals": residuals, "terms": terms, "equalities": equalities}
    vectors = {kind: _vector(kind, each) for kind, each in given.items() if each is not None}
    if not isinstance(trial, Trial):  # as in `objective(study.best_trial)`, where there is nothing to store in
        return
    for kind, vector in vectors.items():
        if len(vector) != (length := _host.first_written(trial.study, f"{_record.KEY}:{kind}", len(vector))):
            raise ValueError(f"{kind} has {len(vector)} entries, and {length} in this study; keep to one length")
    for kind, vector in vectors.items():
        body = {"float64": base64.b64encode(vector.tobytes()).decode()}
        _host.write(trial.study, trial, _record.split(f"{_record.KEY}:{kind}", {}, body))


def outputs_of(trial: FrozenTrial) -> dict[str, Point]:
    """The trial's vectors that can be read, by their keywords in `LEL.tell`."""
    vectors = {}
    for kind in ("residuals", "terms", "equalities"):
        with suppress(KeyError, TypeError, ValueError):
            text = _record.join(f"{_record.KEY}:{kind}", trial.system_attrs)["float64"]
            vectors[kind] = np.frombuffer(base64.b64decode(text), "<f8")
    return vectors


def _vector(kind: str, given: ArrayLike) -> Point:
    try:
        vector = np.atleast_1d(given).astype("<f8", casting="same_kind")
    except (TypeError, ValueError):
        raise TypeError(f"{kind} is {given!r:.60}; give a flat sequence of real numbers") from None
    if vector.ndim != 1 or not 0 < len(vector) <= _LONGEST:
        raise ValueError(f"{kind} has shape {vector.shape}; give a flat sequence of 1 to {_LONGEST:,} numbers")
    return vector
