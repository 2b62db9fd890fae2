"""One optimizer on one space, asked and told in terms of trials."""

import math
from typing import Any, NamedTuple

import numpy as np
from optuna.trial import FrozenTrial, TrialState
from scipy.sparse import coo_array, triu

from lel_optuna import _host
from lel_optuna._options import Options
from lel_optuna._record import Graph, Start
from lel_optuna._space import Point, Scale, Space, Values, values_in
from lel_plugins import LEL

# A conditional space can have exponentially many sets of active parameters; the search dwells in a few.
_BRANCHES_KEPT = 32
# Enough to pass over two probes of every inactive parameter and a few rounds of anything else.
_FREE_ANSWERS_PER_VARIABLE, _FREE_ANSWERS_BASE = 2, 50
# About 2 MB in the storage. A denser graph is of little use to a later search.
_MOST_STORED_EDGES = 100_000


class Result(NamedTuple):
    value: float  # to be minimized; NaN for a failure
    constraints: list[float] | None = None

    @classmethod
    def of(cls, trial: FrozenTrial, sign: float, keys: list[str]) -> "Result":
        # A pruned trial's last value is not the objective's, and cannot be compared with one that is.
        if trial.state != TrialState.COMPLETE or trial.value is None or _host.constraints_failed(trial):
            return cls(math.nan)
        found = _host.constraints_of(trial)
        # Databases drop the sign of zero, so no search may depend on it.
        return cls(sign * trial.value + 0.0, [found.get(key, 0.0) for key in keys] or None)


class Proposal(NamedTuple):
    space: Space
    point: Point
    values: Values


class Search:
    def __init__(self, start: Start, options: Options, sign: float, earlier: "Search | None" = None) -> None:
        self.space = space = Space(start.ranges, start.values)
        self.constraints = start.constraints
        self._sign, self._noisy = sign, options.noisy
        ranges = space.ranges.values()
        self.optimizer: LEL = LEL(
            [each.bounds for each in ranges],
            x0=space.start if start.values else None,
            sigma=None if options.sigma is None else [each.sigma(options.sigma) for each in ranges],
            budget=options.budget,
            seed=start.seed,
            method=options.method,
            integrality=[each.step > 0 for each in ranges],
            log=[each.scale is Scale.LOG for each in ranges],
            categorical=[each.scale is Scale.CHOICE for each in ranges],
            interactions=_interactions(options, start),
            noisy=options.noisy,
            names=list(space.ranges),
            warm_start=earlier.optimizer if earlier else None,
        )
        # Two points make the same trial if they differ only in inactive parameters.
        self._answers: dict[tuple[str, ...], dict[tuple[float, ...], tuple[Point, Result]]] = {}
        self._free_answers = 0

    def ask(self, budget: int | None) -> Proposal:
        """The next point whose result no earlier trial gives away."""
        self.optimizer.budget = budget and budget + self._free_answers
        tries = _FREE_ANSWERS_BASE + _FREE_ANSWERS_PER_VARIABLE * len(self.space.ranges)
        while True:
            point = self.optimizer.ask()
            values = self.space.values(point)
            if not tries or (result := self._answer(point, values)) is None:
                return Proposal(self.space, point, values)
            self.optimizer.tell(point, *result)
            self._free_answers += 1
            tries -= 1

    def tell(self, trial: FrozenTrial, proposal: Proposal | None) -> None:
        """Report a finished trial: as the answer to `proposal` if that is what ran, else as the point that did run."""
        result = Result.of(trial, self._sign, self.constraints)
        if proposal is not None and proposal.space is self.space:
            if self.space.was_evaluated(proposal.values, trial):
                self.optimizer.tell(proposal.point, *result)
                self._remember(trial, proposal, result)
                return
            self.optimizer.withdraw(proposal.point)
        values = values_in(trial, trial.params, self.space.ranges)
        if values and self.space.holds(values):
            best = self.optimizer.best_x
            self.optimizer.tell(self.space.point(values, self.space.start if best is None else best), *result)

    def best_values(self) -> Values:
        best = self.optimizer.recommend()
        return {} if best is None else self.space.values(best)

    def complete_graph(self) -> Graph | None:
        structure = self.optimizer.structure
        upper = triu(structure.graph, format="coo")
        if structure.dense or len(structure.untested) or upper.nnz > _MOST_STORED_EDGES:
            return None
        edges = zip(upper.row.tolist(), upper.col.tolist(), upper.data.tolist(), strict=True)
        return Graph(list(structure.names), [(first, second, float(f"{each:.3g}")) for first, second, each in edges])

    def _remember(self, trial: FrozenTrial, proposal: Proposal, result: Result) -> None:
        if self._noisy or trial.state != TrialState.COMPLETE:
            return
        if not trial.params.keys() >= proposal.values.keys():
            used = tuple(name for name in proposal.values if name in trial.params)
            self._answers[used] = branch = self._answers.pop(used, {})
            branch[tuple(proposal.values[name] for name in used)] = proposal.point, result
            if len(self._answers) > _BRANCHES_KEPT:
                del self._answers[next(iter(self._answers))]

    def _answer(self, point: Point, values: Values) -> Result | None:
        for used, branch in self._answers.items():
            if known := branch.get(tuple(values[name] for name in used)):
                # The optimizer repeats the very same point only on purpose, as under noise.
                return None if np.array_equal(known[0], point) else known[1]
        return None


def _interactions(options: Options, start: Start) -> Any:
    if isinstance(options.interactions, list):
        return [[name for name in group if name in start.ranges] for group in options.interactions]
    if options.interactions is not None or start.graph is None:
        return options.interactions
    place = {name: index for index, name in enumerate(start.ranges)}
    places = np.array([place.get(name, -1) for name in start.graph.names])
    edges = np.array(start.graph.edges, dtype=float).reshape(-1, 3)
    ends = places[edges[:, :2].astype(int)]
    kept = (ends >= 0).all(axis=1)
    return coo_array((edges[kept, 2], (ends[kept, 0], ends[kept, 1])), shape=(len(place), len(place)))
