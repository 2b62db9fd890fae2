"""What LEL stores on a trial. docs/optuna.md gives the format, which every later release must be able to read."""

import itertools
import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from lel_optuna._space import Range, Scale, Values

KEY = "lel"
VERSION = 1
# MySQL holds 65,535 bytes in an attribute, and a part is encoded twice, which can double its length.
_PART_LENGTH = 30_000
# Far more than Optuna can hold. It keeps a damaged record from filling the memory.
_MOST_TRIALS = 10_000_000


class Graph(NamedTuple):
    """A complete interaction graph."""

    names: list[str]
    edges: list[tuple[int, int, float]]  # two indices into `names`, and a strength


class Start(NamedTuple):
    """All that a new optimizer is built from, apart from the sampler's settings."""

    seed: int
    ranges: dict[str, Range]
    values: Values  # where to start; it may lack names
    constraints: list[str]
    graph: Graph | None


class Step(NamedTuple):
    """One link of a search: tell the results of some trials, then ask a point for this one."""

    trial: int
    before: str  # the digest of the search that this step continues
    after: str  # the digest with this step's point
    told: list[int]
    budget: int | None
    start: Start | None  # a new optimizer takes over before anything is told
    graph: Graph | None  # kept for releases that cannot replay the search
    overtook: list[int]  # trials whose claim was ignored because they seemed dead


def claim(trial: int, raised: bool) -> dict[str, Any]:
    return {"version": VERSION, "trial": trial, "claim": raised}


def encode(step: Step) -> dict[str, Any]:
    """The attributes that hold `step`, in the order in which to write them."""
    body: dict[str, Any] = {"before": step.before, "after": step.after, "told": _runs(step.told)}
    if step.budget is not None:
        body["budget"] = step.budget
    if step.overtook:
        body["overtook"] = step.overtook
    if step.graph:
        body["graph"] = step.graph._asdict()
    if start := step.start:
        body["start"] = {
            "seed": start.seed,
            "space": [
                [list(shared), list(names)]
                for shared, names in itertools.groupby(start.ranges, start.ranges.get)
                if shared
            ],
            "values": [start.values.get(name) for name in start.ranges],
            "constraints": start.constraints,
            "graph": start.graph and start.graph._asdict(),
        }
    header = {"version": VERSION, "trial": step.trial}
    text = json.dumps(body, separators=(",", ":"))
    if len(text) <= _PART_LENGTH:
        return {KEY: header | json.loads(text)}
    offsets = range(0, len(text), _PART_LENGTH)
    parts = {f"{KEY}:{index}": text[offset : offset + _PART_LENGTH] for index, offset in enumerate(offsets)}
    return parts | {KEY: header | {"parts": len(parts)}}


def own_record(trial: int, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The trial's record; empty if it has none, or one of another version, or a copy of another trial's."""
    record = attributes.get(KEY)
    if isinstance(record, dict) and record.get("version") == VERSION and record.get("trial") == trial:
        return record
    return {}


def decode(trial: int, attributes: Mapping[str, Any]) -> Step | None:
    """The step on a trial, if there is one that can be read."""
    body = own_record(trial, attributes)
    try:
        if "parts" in body:
            body = json.loads("".join(attributes[f"{KEY}:{index}"] for index in range(body["parts"])))
        return Step(
            trial=trial,
            before=str(body["before"]),
            after=str(body["after"]),
            told=_numbers(body["told"]),
            budget=body.get("budget"),
            start=_start(body["start"]) if "start" in body else None,
            graph=_graph(body.get("graph")),
            overtook=[int(number) for number in body.get("overtook", ())],
        )
    except (KeyError, TypeError, ValueError):
        return None


def _start(body: dict[str, Any]) -> Start:
    ranges = {
        str(name): Range(Scale(scale), *map(_number, limits))
        for (scale, *limits), names in body["space"]
        for name in names
    }
    values = {name: float(value) for name, value in zip(ranges, body["values"], strict=True) if value is not None}
    return Start(int(body["seed"]), ranges, values, [str(key) for key in body["constraints"]], _graph(body["graph"]))


def _number(given: Any) -> float:
    return given if isinstance(given, int) else float(given)


def _graph(body: dict[str, Any] | None) -> Graph | None:
    if body is None:
        return None
    names = [str(name) for name in body["names"]]
    edges = [(int(first), int(second), float(strength)) for first, second, strength in body["edges"]]
    if not all(0 <= first < len(names) and 0 <= second < len(names) for first, second, _ in edges):
        raise ValueError("an edge names no variable")
    return Graph(names, edges)


def _runs(numbers: Iterable[int]) -> list[list[int]]:
    """Ascending numbers as [first, last] pairs."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return runs


def _numbers(runs: list[list[int]]) -> list[int]:
    if not all(0 <= first <= last < _MOST_TRIALS for first, last in runs):
        raise ValueError("a run is out of range")
    return [number for first, last in runs for number in range(first, last + 1)]
