"""The part of a checkpoint that every later release can continue from.

Users' files depend on each name and meaning here. Add to them, with a default for files that lack the addition.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lel_plugins._checkpoint.archive import Reader
from lel_plugins._engine.engine import Engine
from lel_plugins._engine.ledger import KEY_BYTES, Ask, Ledger, key_of
from lel_plugins._engine.methods import Settings, callables_of, describe_settings, settings_from
from lel_plugins._engine.prior import Prior
from lel_plugins._engine.record import Record
from lel_plugins._engine.search import Learned, Setup
from lel_plugins._engine.space import Space, read_space
from lel_plugins._methods.contract import Findings, Outcome
from lel_plugins._structure.graph import edges_of, graph_from_edges
from lel_plugins._types import Floats, Sparse

_TALLY = ("best_at", "failures", "infeasible", "ties")


def version_needed(engine: Engine) -> int:
    """The lowest format version whose readers understand the run."""
    space = engine.setup.space
    return 2 if space.log.any() or (space.sigma is not None and not space.has_sigma.all()) else 1


def pack(engine: Engine, learned: Learned | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """The manifest's entries, and the arrays by name."""
    setup, record, ledger = engine.setup, engine.record, engine.ledger
    space, prior, progress = setup.space, setup.prior, record.progress()
    method, settings = describe_settings(setup.settings)
    entries = {
        "names": space.names,
        "method": method,
        "settings": settings,
        "callables": list(callables_of(setup.settings)),
        "budget": setup.budget,
        "noisy": setup.noisy,
        "declared": prior is not None and prior.declared,
        "dense": learned is not None and learned.findings.dense,
        "evaluations": record.evaluations,
        "constraint_count": record.constraint_count,
        "tally": {name: getattr(record, name) for name in _TALLY},
        "purposes": list(record.spent),
        "open_purposes": [ask.purpose for ask in ledger],
    }
    arrays = {
        "space/low": space.low,
        "space/high": space.high,
        "space/integer": space.integer,
        "space/categorical": space.categorical,
        "space/log": space.log if space.log.any() else None,
        "space/x0": space.x0,
        "space/sigma": space.sigma,
        "space/start": setup.start,
        "best/x": record.best_x,
        "best/value": np.array([record.best.value]),
        "best/constraints": record.best.constraints,
        "progress/evaluations": progress.evaluations,
        "progress/best_values": progress.best_values,
        "progress/spent": np.array(list(progress.spent.values()), np.int64).reshape(
            len(record.spent), -1 if record.spent else 0
        ),
        **_pack_ledger(ledger, space.dimension, record.constraint_count),
    }
    if prior is not None:
        arrays |= _pack_graph("prior", prior.graph) | {"prior/settled": prior.settled}
    if learned is not None:
        arrays |= _pack_findings(learned.findings) | {"best/estimate": learned.estimate}
    return entries, {f"{name}.npy": array for name, array in arrays.items() if array is not None}


def _pack_ledger(ledger: Ledger, dimension: int, constraint_count: int) -> dict[str, Any]:
    constraints = np.full((len(ledger.results), constraint_count), np.nan)
    for row, outcome in enumerate(ledger.results.values() if constraint_count else ()):
        if outcome.constraints is not None:
            constraints[row] = outcome.constraints
    return {
        "open/points": np.frombuffer(b"".join(ask.data for ask in ledger)).reshape(-1, dimension),
        "recent/keys": np.frombuffer(b"".join(ledger.results), np.uint8).reshape(-1, KEY_BYTES),
        "recent/values": np.array([outcome.value for outcome in ledger.results.values()], np.float64),
        "recent/constraints": constraints,
    }


def _pack_findings(findings: Findings) -> dict[str, Any]:
    intervals = [(*interval, count) for interval, count in findings.intervals.items()]
    return _pack_graph("structure", findings.graph) | {
        "structure/settled": findings.settled,
        "structure/order": findings.order,
        "structure/barriers": findings.barriers,
        "structure/intervals": np.array(intervals, np.int64).reshape(-1, 3),
    }


def _pack_graph(folder: str, graph: Sparse) -> dict[str, Any]:
    first, second, weights = edges_of(graph)
    return {f"{folder}/edges": np.column_stack([first, second]), f"{folder}/weights": weights}


def read_setup(reader: Reader, callables: Mapping[str, Any]) -> Setup:
    manifest, space = reader.manifest, _read_space(reader)
    settings: Settings = settings_from(manifest["method"], {**manifest["settings"], **callables})
    prior = None
    if "prior/edges.npy" in reader:
        settled = reader.array("prior/settled", np.bool_, space.dimension)
        prior = Prior(_read_graph(reader, "prior", space.dimension), settled, bool(manifest["declared"]))
    budget = None if manifest["budget"] is None else int(manifest["budget"])
    noisy = None if manifest["noisy"] is None else bool(manifest["noisy"])
    return Setup(space, settings, budget, noisy, prior, _optional(reader, "space/start", space.dimension))


def read_record(reader: Reader, dimension: int) -> Record:
    manifest = reader.manifest
    record = Record(evaluations=int(manifest["evaluations"]), constraint_count=int(manifest["constraint_count"]))
    if (best := _optional(reader, "best/x", dimension)) is not None:
        value = reader.array("best/value", np.float64, 1).item()
        record.consider(best, Outcome(value, _optional(reader, "best/constraints", record.constraint_count)))
    for name in _TALLY:
        setattr(record, name, int(manifest.get("tally", {}).get(name, 0)))
    evaluations = reader.array("progress/evaluations", np.intp, None)
    values = reader.array("progress/best_values", np.float64, len(evaluations))
    counts = reader.array("progress/spent", np.intp, len(manifest["purposes"]), len(evaluations)).T.tolist()
    record.spent = dict(zip(map(str, manifest["purposes"]), counts[-1] if counts else (), strict=True))
    for row in zip(evaluations.tolist(), values.tolist(), map(tuple, counts), strict=True):
        if record.row_is_due(row[0]):
            record.rows.append(row)
    return record


def read_ledger(reader: Reader, dimension: int) -> Ledger:
    ledger, purposes = Ledger(), reader.manifest["open_purposes"]
    for point, purpose in zip(reader.array("open/points", np.float64, len(purposes), dimension), purposes, strict=True):
        ledger.open(Ask(point.tobytes(), key_of(point.tobytes()), str(purpose), [], None))
    keys = reader.array("recent/keys", np.uint8, None, KEY_BYTES)
    values = reader.array("recent/values", np.float64, len(keys)).tolist()
    constraints = reader.array("recent/constraints", np.float64, len(keys), reader.manifest["constraint_count"])
    constrained = np.isfinite(constraints).any(axis=1).tolist()
    for row, key in enumerate(keys):
        ledger.remember(key.tobytes(), Outcome(values[row], constraints[row].copy() if constrained[row] else None))
    return ledger


def read_learned(reader: Reader, dimension: int) -> Learned | None:
    if "structure/edges.npy" not in reader:
        return None
    order = reader.array("structure/order", np.intp, dimension)
    if not np.array_equal(np.sort(order), np.arange(dimension)):
        raise ValueError("the order does not hold each variable once")
    intervals = reader.array("structure/intervals", np.intp, None, 3).tolist()
    findings = Findings(
        graph=_read_graph(reader, "structure", dimension),
        settled=reader.array("structure/settled", np.bool_, dimension),
        order=order,
        barriers=reader.array("structure/barriers", np.float64, dimension - 1),
        intervals={(start, stop): count for start, stop, count in intervals},
        dense=bool(reader.manifest["dense"]),
    )
    return Learned(findings, _optional(reader, "best/estimate", dimension))


def _read_space(reader: Reader) -> Space:
    low = reader.array("space/low", np.float64, None)
    size = len(low)
    sigma = reader.array("space/sigma", np.float64, size) if "space/sigma.npy" in reader else None
    return read_space(
        bounds=np.column_stack([low, reader.array("space/high", np.float64, size)]),
        x0=_optional(reader, "space/x0", size),
        sigma=None if sigma is None else [None if np.isnan(each) else each for each in sigma],
        integrality=reader.array("space/integer", np.bool_, size),
        categorical=reader.array("space/categorical", np.bool_, size),
        names=reader.manifest["names"],
        log=reader.array("space/log", np.bool_, size) if "space/log.npy" in reader else None,
    )


def _read_graph(reader: Reader, folder: str, dimension: int) -> Sparse:
    edges = reader.array(f"{folder}/edges", np.intp, None, 2)
    return graph_from_edges(
        dimension, edges[:, 0], edges[:, 1], reader.array(f"{folder}/weights", np.float64, len(edges))
    )


def _optional(reader: Reader, name: str, length: int) -> Floats | None:
    if f"{name}.npy" not in reader:
        return None
    array = reader.array(name, np.float64, length)
    if not np.isfinite(array).all():
        raise ValueError(f"{name}.npy holds a number that is not finite")
    return array
