"""What LEL stores on a trial. Version 2 adds keys to version 1, and every later release must read both."""

import base64
import itertools
import json
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from lel_optuna._space import Range, Scale, Values

KEY = "lel"
VERSION = 2
# MySQL holds 65,535 bytes in an attribute, and a part is encoded twice, which can double its length.
_PART_LENGTH = 30_000
# Far more than Optuna can hold. It keeps a damaged record from filling the memory.
_MOST_TRIALS = 10_000_000
# States are compared in the pieces between these bytes, which are frequent both in JSON and in binary numbers.
_CUT = b","


class Graph(NamedTuple):
    """All the interactions among some parameters."""

    names: list[str]
    edges: list[tuple[int, int, float]]  # two indices into `names`, and a strength


class Start(NamedTuple):
    """All that a new optimizer is built from, apart from the sampler's settings."""

    seed: int
    ranges: dict[str, Range]
    values: Values  # where to start; it may lack names, and is empty for a run with no start
    constraints: list[str]
    graph: Graph | None
    mixed: bool  # a replay has disagreed, so every step carries the state


class Step(NamedTuple):
    """One link of a search: tell the results of some trials, then ask a point for this one and for those it serves."""

    trial: int
    before: str
    after: str
    told: list[int]
    budget: int | None
    start: Start | None
    graph: Graph | None
    served: dict[int, list[float]]
    overtook: list[int]
    state: str | None  # a `difference`


def claim(trial: int, search: str | None, raised: bool) -> dict[str, Any]:
    return {KEY: {"version": VERSION, "trial": trial, "search": search, "claim": raised}}


def own_record(trial: int, attributes: Mapping[str, Any]) -> dict[str, Any]:
    """The trial's record; empty if it has none, or one of a later version, or a copy of another trial's."""
    record = attributes.get(KEY)
    if isinstance(record, dict) and record.get("version") in (1, VERSION) and record.get("trial") == trial:
        return record
    return {}


def split(key: str, header: dict[str, Any], body: dict[str, Any]) -> dict[str, Any]:
    """The attributes that hold `body`, in the order in which to write them."""
    text = json.dumps(body, separators=(",", ":"))
    if len(text) <= _PART_LENGTH:
        return {key: header | json.loads(text)}
    offsets = range(0, len(text), _PART_LENGTH)
    parts = {f"{key}:{index}": text[offset : offset + _PART_LENGTH] for index, offset in enumerate(offsets)}
    return parts | {key: header | {"parts": len(parts)}}


def join(key: str, attributes: Mapping[str, Any]) -> Any:
    if "parts" not in attributes[key]:
        return attributes[key]
    return json.loads("".join(attributes[f"{key}:{index}"] for index in range(attributes[key]["parts"])))


def encode(step: Step) -> dict[str, Any]:
    runs = ([number for _, number in run] for _, run in itertools.groupby(enumerate(step.told), lambda p: p[1] - p[0]))
    body = {key: value for key, value in step._asdict().items() if value and key != "trial"}
    body["told"] = [[run[0], run[-1]] for run in runs]
    if step.graph:
        body["graph"] = step.graph._asdict()
    if start := step.start:
        space = [[shared, list(names)] for shared, names in itertools.groupby(start.ranges, start.ranges.get)]
        values, graph = [start.values.get(name) for name in start.ranges], start.graph and start.graph._asdict()
        rest = {"seed": start.seed, "constraints": start.constraints, "mixed": start.mixed}
        body["start"] = {"space": space, "values": values, "graph": graph} | rest
    return split(KEY, {"version": VERSION, "trial": step.trial}, body)


def decode(trial: int, attributes: Mapping[str, Any]) -> Step | None:
    """The step on a trial, if there is one that can be read."""
    try:
        body = join(KEY, attributes) if own_record(trial, attributes) else {}
        if body["before"] == body["after"] or not all(0 <= low <= high < _MOST_TRIALS for low, high in body["told"]):
            return None
        return Step(
            trial=trial,
            before=str(body["before"]),
            after=str(body["after"]),
            told=[number for first, last in body["told"] for number in range(first, last + 1)],
            budget=body.get("budget"),
            start=_start(body["start"]) if "start" in body else None,
            graph=_graph(body.get("graph")),
            served={int(number): list(map(float, point)) for number, point in dict(body.get("served", {})).items()},
            overtook=[int(number) for number in body.get("overtook", ())],
            state=body.get("state"),
        )
    except (KeyError, TypeError, ValueError):
        return None


def difference(old: bytes, new: bytes) -> str:
    """`new` as pieces: each is spelt out, or is the piece of `old` that lies so far on from the last one taken."""
    pieces = old.split(_CUT)
    places = {piece: place for place, piece in enumerate(pieces)}
    entries, last = [], 0
    for piece in new.split(_CUT):
        place = last + 1 if pieces[last + 1 : last + 2] == [piece] else places.get(piece)
        entries.append(b"=" + piece if place is None else b"%d" % (place - last))
        last = last if place is None else place
    return base64.b64encode(zlib.compress(_CUT.join(entries))).decode()


def patched(old: bytes, change: str) -> bytes:
    """The inverse of `difference`."""
    pieces, last = old.split(_CUT), 0
    entries = zlib.decompress(base64.b64decode(change)).split(_CUT)
    return _CUT.join([entry[1:] if entry[:1] == b"=" else pieces[last := last + int(entry)] for entry in entries])


def _start(body: dict[str, Any]) -> Start:
    ranges = {
        str(name): Range(Scale(scale), *(each if isinstance(each, int) else float(each) for each in limits))
        for (scale, *limits), names in body["space"]
        for name in names
    }
    values = {name: float(value) for name, value in zip(ranges, body["values"], strict=True) if value is not None}
    constraints = [str(key) for key in body["constraints"]]
    return Start(int(body["seed"]), ranges, values, constraints, _graph(body["graph"]), bool(body.get("mixed")))


def _graph(body: dict[str, Any] | None) -> Graph | None:
    if body is None:
        return None
    names = [str(name) for name in body["names"]]
    edges = [(int(first), int(second), float(strength)) for first, second, strength in body["edges"]]
    if not all(0 <= first < len(names) and 0 <= second < len(names) for first, second, _ in edges):
        raise ValueError("an edge names no variable")
    return Graph(names, edges)
