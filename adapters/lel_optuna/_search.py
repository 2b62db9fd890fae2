"""One optimizer on one space, asked and told in terms of trials."""

import hashlib
import json
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.trial import FrozenTrial, TrialState
from scipy.sparse import coo_array, triu

from lel_optuna import _host
from lel_optuna._options import Options
from lel_optuna._outputs import outputs_of
from lel_optuna._record import Graph, Start
from lel_optuna._space import Point, Scale, Space, values_in
from lel_plugins import LEL

# A conditional space can have exponentially many sets of active parameters; the search dwells in a few.
_BRANCHES_KEPT = 32
# Enough to pass over two probes of every inactive parameter and a few rounds of anything else.
_FREE_ANSWERS_PER_VARIABLE, _FREE_ANSWERS_BASE = 2, 50
# About 2 MB in the storage. A denser graph is of little use to a later search.
_MOST_STORED_EDGES = 100_000


@dataclass
class _Memory:
    """What a search holds beside its optimizer, as JSON would."""

    asked: dict[str, list[float]] = field(default_factory=dict)  # by trial, until its result is told
    branches: list[list[int]] = field(default_factory=list)  # sets of active parameters, the latest last
    answers: dict[str, list[Any]] = field(default_factory=dict)  # by a digest of those alone: [of the point, trial]
    free_answers: int = 0


class Search:
    """`trials` is the log's growing list. With a `state`, the search goes on from there and not from its start."""

    def __init__(
        self, start: Start, options: Options, sign: float, trials: list[FrozenTrial], state: bytes = b""
    ) -> None:
        self._start, self.space = start, Space(start.ranges, start.values)
        self._options, self._sign, self._trials = options, sign, trials
        if state:
            memory, _, checkpoint = state.partition(b"\n")
            self._memory, self.optimizer = _Memory(**json.loads(memory)), options.revive(checkpoint)
        else:
            self._memory, self.optimizer = _Memory(), self._new_optimizer()

    def state(self) -> bytes:
        checkpoint: bytes = self.optimizer.__getstate__()["checkpoint"]
        return json.dumps(vars(self._memory)).encode() + b"\n" + checkpoint

    def asked(self, number: int) -> Point | None:
        point = self._memory.asked.get(str(number))
        return None if point is None else np.array(point)

    def ask(self, number: int, budget: int | None) -> Point:
        """The next point whose result no earlier trial gives away."""
        self.optimizer.budget = budget and budget + self._memory.free_answers
        point = self.optimizer.ask()
        for _ in range(_FREE_ANSWERS_BASE + _FREE_ANSWERS_PER_VARIABLE * len(point)):
            if (twin := self._twin(point)) is None:
                break
            self._report(point, twin)
            self._memory.free_answers += 1
            point = self.optimizer.ask()
        self._memory.asked[str(number)] = point.tolist()
        return point

    def tell(self, number: int) -> None:
        """Report a finished trial: as the answer to its ask if that is what ran, else as the point that did run."""
        trial, point = self._trials[number], self.asked(number)
        self._memory.asked.pop(str(number), None)
        if point is None or not self.space.was_evaluated(point, trial):
            if point is not None:
                self.optimizer.withdraw(point)
            if not self.space.holds(trial):
                return
            point = self.space.point(values_in(trial, self.space.ranges))
        self._report(point, trial)
        active = [index for index, name in enumerate(self.space.ranges) if name in trial.params]
        if len(active) < len(point) and trial.state == TrialState.COMPLETE and not self._options.noisy:
            others = [each for each in self._memory.branches if each != active]
            self._memory.branches = [*others, active][-_BRANCHES_KEPT:]
            self._memory.answers[digest(active, point[active])] = [digest(point), number]

    def graph(self) -> Graph | None:
        """The interactions among the parameters whose partners are all known."""
        structure = self.optimizer.structure
        free = [index for index, each in enumerate(self.space.ranges.values()) if each.low < each.high]
        known = np.setdiff1d(np.array(free, dtype=int), structure.untested)
        upper = triu(structure.graph[known][:, known], format="coo")
        if structure.dense or len(structure.totals) or not len(known) or upper.nnz > _MOST_STORED_EDGES:
            return None
        edges = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
        return Graph([structure.names[index] for index in known], [(i, j, float(f"{s:.3g}")) for i, j, s in edges])

    def _report(self, point: Point, trial: FrozenTrial) -> None:
        if math.isnan(value := value_of(trial, self._sign)):
            return self.optimizer.tell(point, value)
        found = _host.constraints_of(trial)
        constraints = [found.get(key, 0.0) for key in self._start.constraints if key != _host.EQUALITIES]
        vectors = {kind: self._sign * each if kind == "terms" else each for kind, each in outputs_of(trial).items()}
        try:
            return self.optimizer.tell(point, value, constraints or None, **vectors)
        except ValueError:  # a trial that was added from another study can hold vectors of another length
            return self.optimizer.tell(point, value, constraints or None)

    def _twin(self, point: Point) -> FrozenTrial | None:
        """A finished trial that differs from `point` in its inactive parameters only."""
        for active in self._memory.branches:
            if known := self._memory.answers.get(digest(active, point[active])):
                # The optimizer repeats the very same point only on purpose, as under noise.
                return None if known[0] == digest(point) else self._trials[known[1]]
        return None

    def _new_optimizer(self) -> LEL:
        start, options, ranges = self._start, self._options, self._start.ranges.values()
        interactions = options.interactions
        if isinstance(interactions, list):
            interactions = [[name for name in group if name in start.ranges] for group in interactions]
        return LEL(
            [each.bounds for each in ranges],
            x0=self.space.point({}) if start.values else None,
            sigma=None if options.sigma is None else [each.sigma(options.sigma) for each in ranges],
            budget=options.budget,
            seed=start.seed,
            method=options.method,
            integrality=[each.step > 0 for each in ranges],
            categorical=[each.scale is Scale.CHOICE for each in ranges],
            log=[each.scale is Scale.LOG for each in ranges],
            interactions=interactions,
            noisy=options.noisy,
            equality_tolerance=options.equality_tolerance,
            names=list(start.ranges),
            warm_start=start.graph and _optimizer_that_knows(start.graph),
        )


def value_of(trial: FrozenTrial, sign: float) -> float:
    """The value to minimize, or NaN. A pruned trial's last value cannot be compared with a final one."""
    if trial.state != TrialState.COMPLETE or trial.value is None or _host.constraints_failed(trial):
        return math.nan
    return sign * trial.value + 0.0  # databases drop the sign of zero, so no search may depend on it


def digest(*items: Any) -> str:
    data = b" ".join(each.tobytes() if isinstance(each, np.ndarray) else repr(each).encode() for each in items)
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def _optimizer_that_knows(graph: Graph) -> LEL:
    """As a `warm_start` it hands on the graph and no point, and unlike `interactions` leaves new names to be probed."""
    edges, size = np.array(graph.edges, dtype=float).reshape(-1, 3), len(graph.names)
    matrix = coo_array((edges[:, 2], (edges[:, 0].astype(int), edges[:, 1].astype(int))), shape=(size, size))
    return LEL([(0, 1)] * size, names=graph.names, interactions=matrix, seed=0)
