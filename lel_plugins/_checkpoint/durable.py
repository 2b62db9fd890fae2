"""The part of a checkpoint that every later release can continue from.

Users' files depend on each name and meaning here. Add to them, with a default for files that lack the addition in
`reading`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from lel_plugins._engine.effects import Steps
from lel_plugins._engine.engine import Engine
from lel_plugins._engine.ledger import KEY_BYTES, Ledger
from lel_plugins._engine.methods import callables_of, describe_settings
from lel_plugins._engine.record import Record
from lel_plugins._engine.search import Learned
from lel_plugins._methods.contract import Findings
from lel_plugins._methods.outcome import OUTPUTS, Outcome
from lel_plugins._structure.graph import edges_of
from lel_plugins._types import Floats, Sparse

TALLY = ("best_at", "failures", "infeasible", "ties")
TOLERANCES = ("equality_tolerance", "constraint_tolerance")


def version_needed(engine: Engine, learned: Learned | None) -> int:
    """The lowest format version whose readers understand the run."""
    space, feasibility = engine.setup.space, engine.setup.feasibility
    new_space = space.log.any() or (space.sigma is not None and not space.has_sigma.all())
    new_rules = "equalities" in engine.record.lengths or feasibility.constraint_tolerance or feasibility.mirrored.size
    graphs = (engine.setup.prior, None if learned is None else learned.findings)
    return 2 if new_space or new_rules or any(each is not None and each.totals is not None for each in graphs) else 1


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
        "explore": setup.explore,
        "declared": prior is not None and prior.declared,
        "dense": learned is not None and learned.findings.dense,
        "evaluations": record.evaluations,
        "constraint_count": record.lengths.get("constraints", 0),
        "lengths": dict(sorted(record.lengths.items())),
        **{name: getattr(setup.feasibility, name) for name in TOLERANCES},
        "tally": {name: getattr(record, name) for name in TALLY},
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
        **_pack_result("best", record.best_x, record.best),
        **_pack_constraints(record),
        **_pack_steps(record.steps),
        "progress/evaluations": progress.evaluations,
        "progress/best_values": progress.best_values,
        "progress/spent": np.array(list(progress.spent.values()), np.int64).reshape(
            len(record.spent), -1 if record.spent else 0
        ),
        **_pack_ledger(ledger, space.dimension, record.lengths),
    }
    if prior is not None:
        arrays |= (
            _pack_graph("prior", prior.graph)
            | {"prior/settled": prior.settled, "prior/totals": prior.totals}
            | _pack_reads("prior", prior.reads)
        )
    if learned is not None:
        arrays |= _pack_findings(learned.findings) | _pack_noise(learned)
    return entries, {f"{name}.npy": array for name, array in arrays.items() if array is not None}


def _pack_result(folder: str, x: Floats | None, outcome: Outcome) -> dict[str, Any]:
    vectors = {f"{folder}/{name}": getattr(outcome, name) for name in OUTPUTS}
    return {f"{folder}/x": x, f"{folder}/value": np.array([outcome.value]), **vectors}


def _pack_constraints(record: Record) -> dict[str, Any]:
    if (mirrors := record.mirrors) is None:
        return {}
    return {
        "constraints/sizes": record.constraint_sizes,
        "constraints/mirrors": np.array([mirrors.members, mirrors.leaders, mirrors.signs], np.int64),
        **({} if record.fallback is None else _pack_result("fallback", *record.fallback)),
    }


def _pack_steps(steps: Steps) -> dict[str, Any]:
    rises, entries = steps.tables()
    return {"steps/rises": rises, "steps/entries": entries, "steps/latest": steps.latest()}


def _pack_ledger(ledger: Ledger, dimension: int, lengths: Mapping[str, int]) -> dict[str, Any]:
    arrays = {
        "open/points": np.frombuffer(b"".join(ask.data for ask in ledger)).reshape(-1, dimension),
        "recent/keys": np.frombuffer(b"".join(ledger.results), np.uint8).reshape(-1, KEY_BYTES),
        "recent/values": np.array([outcome.value for outcome in ledger.results.values()], np.float64),
    }
    for name in ("constraints", "equalities") if "equalities" in lengths else ("constraints",):
        table = arrays[f"recent/{name}"] = np.full((len(ledger.results), lengths.get(name, 0)), np.nan)
        for row, outcome in enumerate(ledger.results.values() if name in lengths else ()):
            if (vector := getattr(outcome, name)) is not None:
                table[row] = vector
    return arrays


def _pack_noise(learned: Learned) -> dict[str, Any]:
    point, value, error = (None, np.nan, np.nan) if learned.estimate is None else learned.estimate
    return {"best/estimate": point, "best/noise": np.array([learned.noise_level, value, error], np.float64)}


def _pack_findings(findings: Findings) -> dict[str, Any]:
    intervals = [(*interval, count) for interval, count in findings.intervals.items()]
    return (
        _pack_graph("structure", findings.graph)
        | _pack_reads("structure", findings.reads)
        | {
            "structure/settled": findings.settled,
            "structure/order": findings.order,
            "structure/totals": findings.totals,
            "structure/barriers": findings.barriers,
            "structure/intervals": np.array(intervals, np.int64).reshape(-1, 3),
        }
    )


def _pack_graph(folder: str, graph: Sparse) -> dict[str, Any]:
    first, second, weights = edges_of(graph)
    return {f"{folder}/edges": np.column_stack([first, second]), f"{folder}/weights": weights}


def _pack_reads(folder: str, reads: Mapping[str, Sparse]) -> dict[str, Any]:
    parts = ("indptr", "indices")
    return {
        f"{folder}/{name}/{part}": getattr(reads[name], part) for name in OUTPUTS if name in reads for part in parts
    }
