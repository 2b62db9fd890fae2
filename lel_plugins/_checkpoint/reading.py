"""Reads the durable part of a checkpoint, as this release or any earlier one wrote it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from lel_plugins._checkpoint.archive import Reader
from lel_plugins._checkpoint.durable import TALLY, TOLERANCES
from lel_plugins._engine import checks
from lel_plugins._engine.effects import Steps
from lel_plugins._engine.ledger import KEY_BYTES, Ask, Ledger, key_of
from lel_plugins._engine.methods import Settings, settings_from
from lel_plugins._engine.mirrors import Mirrors
from lel_plugins._engine.prior import Prior
from lel_plugins._engine.record import Record
from lel_plugins._engine.search import Learned, Setup
from lel_plugins._engine.space import Space, read_space
from lel_plugins._methods.contract import Estimate, Findings
from lel_plugins._methods.outcome import OUTPUTS, Feasibility, Outcome
from lel_plugins._structure.graph import graph_from_edges
from lel_plugins._types import Floats, Sparse


def read_setup(reader: Reader, callables: Mapping[str, Any]) -> Setup:
    manifest, space = reader.manifest, _read_space(reader)
    settings: Settings = settings_from(manifest["method"], {**manifest["settings"], **callables})
    prior = None
    if "prior/edges.npy" in reader:
        settled = reader.array("prior/settled", np.bool_, space.dimension)
        prior = Prior(
            _read_graph(reader, "prior", space.dimension),
            settled,
            bool(manifest["declared"]),
            _read_reads(reader, "prior", space.dimension),
            _read_totals(reader, "prior", space.dimension),
        )
    budget = None if manifest["budget"] is None else int(manifest["budget"])
    noisy = None if manifest["noisy"] is None else bool(manifest["noisy"])
    feasibility = Feasibility()
    for name in manifest.keys() & TOLERANCES:
        setattr(feasibility, name, checks.tolerance(manifest[name], name))
    start = _optional(reader, "space/start", space.dimension)
    return Setup(
        space, settings, budget, noisy, prior, start, feasibility, bool(manifest.get("explore", start is None))
    )


def read_record(reader: Reader, setup: Setup, ledger: Ledger) -> Record:
    manifest, dimension = reader.manifest, setup.space.dimension
    record = Record(setup.feasibility, int(manifest["evaluations"]), lengths=_read_lengths(manifest))
    if (best := _read_result(reader, "best", dimension, record.lengths)) is not None:
        record.best_x, record.best = best
    if "constraints/mirrors.npy" in reader:
        record.constraint_sizes = reader.array("constraints/sizes", np.float64, record.lengths["constraints"])
        record.mirrors = Mirrors(*reader.array("constraints/mirrors", np.intp, 3, None))
        record.fallback = _read_result(reader, "fallback", dimension, record.lengths)
        record.feasibility.mirrored = record.mirrors.pairs()
    else:
        for outcome in (record.best, *ledger.results.values()):
            if outcome.constraints is not None:
                record.see_constraints(outcome.constraints)
    record.judge_again()
    if "steps/rises.npy" in reader:
        record.steps = _read_steps(reader, dimension)
    for name in TALLY:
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
    lengths = _read_lengths(reader.manifest)
    vectors = [_read_recent(reader, name, len(keys), lengths.get(name)) for name in ("constraints", "equalities")]
    for key, value, constraints, equalities in zip(keys, values, *vectors, strict=True):
        ledger.remember(key.tobytes(), Outcome(value, constraints, equalities))
    return ledger


def _read_recent(reader: Reader, name: str, count: int, length: int | None) -> list[Floats | None]:
    if length is None:
        return [None] * count
    table = reader.array(f"recent/{name}", np.float64, count, length)
    return [row.copy() if told else None for row, told in zip(table, np.isfinite(table).any(axis=1), strict=True)]


def _read_steps(reader: Reader, dimension: int) -> Steps:
    rises, entries = reader.array("steps/rises", np.float64, None), reader.array("steps/entries", np.float64, None, 4)
    if not ((entries[:, :2] >= 0) & (entries[:, :2] < [len(rises), dimension])).all():
        raise ValueError("steps/entries.npy names a step or a variable that does not exist")
    return Steps(rises, entries, _optional(reader, "steps/latest", dimension + 1))


def _read_lengths(manifest: Mapping[str, Any]) -> dict[str, int]:
    lengths = {"constraints": manifest["constraint_count"], **manifest.get("lengths", {})}
    return {name: int(lengths[name]) for name in OUTPUTS if lengths.get(name)}


def _read_result(
    reader: Reader, folder: str, dimension: int, lengths: Mapping[str, int]
) -> tuple[Floats, Outcome] | None:
    if (x := _optional(reader, f"{folder}/x", dimension)) is None:
        return None
    vectors = (_optional(reader, f"{folder}/{name}", lengths.get(name, 0)) for name in OUTPUTS)
    return x, Outcome(reader.array(f"{folder}/value", np.float64, 1).item(), *vectors)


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
        reads=_read_reads(reader, "structure", dimension),
        totals=_read_totals(reader, "structure", dimension),
    )
    noise = reader.array("best/noise", np.float64, 3) if "best/noise.npy" in reader else np.full(3, np.nan)
    level, value, error = noise.tolist()
    point = _optional(reader, "best/estimate", dimension)
    return Learned(findings, None if point is None else Estimate(point, value, error), level)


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


def _read_reads(reader: Reader, folder: str, dimension: int) -> dict[str, Sparse]:
    reads = {}
    for name in OUTPUTS:
        if f"{folder}/{name}/indptr.npy" in reader:
            indices, starts = (reader.array(f"{folder}/{name}/{part}", np.intp, None) for part in ("indices", "indptr"))
            reads[name] = csr_array((np.ones(len(indices)), indices, starts), shape=(len(starts) - 1, dimension))
            reads[name].check_format(full_check=True)  # SciPy's compiled loops trust the indices
    return reads


def _read_totals(reader: Reader, folder: str, dimension: int) -> Floats | None:
    return reader.array(f"{folder}/totals", np.float64, None, dimension) if f"{folder}/totals.npy" in reader else None


def _optional(reader: Reader, name: str, length: int) -> Floats | None:
    if f"{name}.npy" not in reader:
        return None
    array = reader.array(name, np.float64, length)
    if not np.isfinite(array).all():
        raise ValueError(f"{name}.npy holds a number that is not finite")
    return array
