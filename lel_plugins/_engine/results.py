"""Turns the results that a caller tells into outcomes, or says what is wrong with them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from lel_plugins._engine import checks
from lel_plugins._evaluation import Evaluation
from lel_plugins._methods.outcome import OUTPUTS, Outcome
from lel_plugins._types import Floats

FAILED = Outcome(math.inf)
# A vector of this length takes 8 MB, and a search holds a few dozen.
MAX_OUTPUTS = 1_000_000
# Without these a point cannot be judged. Residuals and terms only explain the value.
_DECISIVE = ("constraints", "equalities")


def read_outcomes(value: Any, vectors: Mapping[str, Any], count: int, lengths: Mapping[str, int]) -> list[Outcome]:
    """The results of `count` evaluations. `vectors` holds the outputs given, and `lengths` those told before."""
    single = value[0] if type(value) is list and len(value) == 1 else value
    if count == 1 and isinstance(single, float) and not vectors:
        return [Outcome(float(single)) if math.isfinite(single) else FAILED]
    entries = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(each, Evaluation) for each in entries):
        value, vectors = _unpacked(entries, vectors)
    values = _values(value, count)
    if not count:
        return []
    rows = {name: _rows(given, name, count) for name, given in vectors.items()}
    failed = ~np.isfinite(values)
    for name in rows.keys() & _DECISIVE:
        failed |= [row is not None and not np.isfinite(row).all() for row in rows[name]]
    usable = {name: _usable(rows[name], failed.tolist(), name, lengths.get(name)) for name in rows}
    return [
        FAILED if failed[index] else Outcome(each, **{name: usable[name][index] for name in usable})
        for index, each in enumerate(values.tolist())
    ]


def _unpacked(entries: Any, vectors: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    records = [each if isinstance(each, Evaluation) else Evaluation(each) for each in entries]
    merged = dict(vectors)
    for name in OUTPUTS:
        rows = [getattr(record, name) for record in records]
        if any(row is not None for row in rows):
            if name in vectors:
                raise ValueError(f"{name} is given twice, once in an Evaluation; give it in one place")
            merged[name] = rows if len(rows) > 1 else rows[0]
    return [record.value for record in records] if len(records) > 1 else records[0].value, merged


def _values(given: Any, count: int) -> Floats:
    if isinstance(given, list | tuple):  # an objective may return one-element arrays on some paths only
        given = [each.item() if isinstance(each, np.ndarray) and each.size == 1 else each for each in given]
    values = checks.floats(given, "value", "give a number, or NaN for an evaluation that failed")
    if values.size != count or (count > 1 and count not in values.shape):
        raise ValueError(f"value has shape {values.shape} for {count} point(s); give one number for each point")
    return values.ravel()


def _rows(given: Any, name: str, count: int) -> list[Floats | None]:
    """A new array for each point, or None where a batch has none."""
    if isinstance(given, list | tuple) and len(given) == count and (count > 1 or given[0] is None):
        return [None if row is None else _table(row, name, 1)[0] for row in given]
    return list(_table(given, name, count))


def _table(given: Any, name: str, count: int) -> list[Floats]:
    table = checks.floats(given, name)
    if table.size == 0:
        return [np.empty(0)] * count
    if table.ndim > 2 or ((count > 1 or table.ndim == 2) and table.shape[:1] != (count,)):
        raise ValueError(f"{name} has shape {table.shape} for {count} point(s); give one flat row for each point")
    table = table.reshape(count, -1)
    if table.shape[1] > MAX_OUTPUTS:
        raise ValueError(f"{name} has {table.shape[1]:,} values for a point; give at most {MAX_OUTPUTS:,}")
    if name == "constraints":
        # Minus infinity is satisfied, but as a number it would swamp a method's arithmetic.
        table[table == -np.inf] = -1.0
    return [row.copy() for row in table]


def _usable(rows: list[Floats | None], failed: list[bool], name: str, length: int | None) -> list[Floats | None]:
    """Checks the lengths. A failed evaluation, or a row of nothing but NaN, may have any."""
    usable: list[Floats | None] = []
    for row, has_failed in zip(rows, failed, strict=True):
        absent = row is None or (not len(row) and (name == "constraints" or length is None))
        if row is None or absent or has_failed or (len(row) and np.isnan(row).all()):
            usable.append(None)
            continue
        if length not in (None, len(row)):
            raise ValueError(
                f"{name} has {len(row)} value(s) for a point, where earlier results had {length}; "
                f"give the same {name} in the same order every time"
            )
        length = len(row)
        usable.append(row if np.isfinite(row).all() else None)
    return usable
