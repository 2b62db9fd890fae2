"""The sampler that Optuna calls."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from lel_optuna import _host
from lel_optuna._options import Options, read_options
from lel_optuna._outputs import outputs_of
from lel_optuna._replica import Replica
from lel_optuna._space import Range
from lel_plugins import PaperSettings, Structure

# A sampler may serve a few studies in turn. Going back to an older one costs a replay.
_STUDIES_KEPT = 4


class Recommendation(NamedTuple):
    """None stands for a figure that is not known yet."""

    params: dict[str, Any]
    value: float | None  # to expect at `params`
    standard_error: float | None  # of `value`
    noise_level: float | None  # the standard deviation of one trial's value there


class LELSampler(BaseSampler):
    """Optimizes all of a study's parameters together, and learns which of them interact.

        sampler = LELSampler(seed=0)
        study = optuna.create_study(sampler=sampler)
        study.optimize(objective, n_trials=1000)
        print(sampler.structure(study))

    The search lives in the study's storage: a new sampler continues it, and several processes share it.

    Args:
        seed: An integer or a `numpy.random.Generator`. A search that is already under way keeps its own seed.
        search_space: The distributions that the objective will use. Without it they are learned from finished
            trials, and until one has finished the parameters are sampled independently.
        x0: Where to start, by name. The other parameters start in the middle of their ranges.
        sigma: The scale of the first steps, as a fraction of each range. By default LEL learns it.
        budget: The trials that you plan to run in all. It guides the search and is not enforced.
        method: "probing", or the published algorithm as "paper" or a `PaperSettings`.
        interactions: The structure, if you know it: groups of parameter names, or an earlier `structure`.
        noisy: Whether the same parameters can give different values. None finds out.
        equality_tolerance: How far from zero the `equalities` of `set_outputs` may be in a feasible trial.
        constraints_func: Gives a finished trial's constraint values, feasible when all are <= 0. From Optuna 5.0 on,
            the objective can call `trial.set_constraint` instead.
    """

    def __init__(
        self,
        *,
        seed: int | np.random.Generator | None = None,
        search_space: Mapping[str, BaseDistribution] | None = None,
        x0: Mapping[str, Any] | None = None,
        sigma: float | None = None,
        budget: float | None = None,
        method: str | PaperSettings = "probing",
        interactions: Iterable[Iterable[str]] | Structure | None = None,
        noisy: bool | None = None,
        equality_tolerance: float = 1e-6,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func is {constraints_func!r:.60}; give a function of a finished trial")
        passed_on = {"budget": budget, "method": method, "noisy": noisy, "equality_tolerance": equality_tolerance}
        options = read_options(seed, search_space, x0, sigma, interactions, **passed_on)
        self.__setstate__({"options": vars(options), "constraints_func": constraints_func})

    def structure(self, study: Study) -> Structure:
        """What the search in `study` has learned, under the parameters' names."""
        with self._working_on(study):
            replica = self._read(study)
            return (replica.follow() or replica.copy(with_results=False)).optimizer.structure

    def recommend(self, study: Study) -> Recommendation:
        """The parameters to use: the best trial's, or under noise the best estimate, which may never have run."""
        with self._working_on(study):
            replica = self._read(study)
            search, distributions = replica.copy(with_results=True), dict(replica.log.survey.distributions)
        if (point := search.optimizer.recommend()) is None:
            raise ValueError("the study has no complete trial in its present space yet; run one")
        optimizer, space, value = search.optimizer, search.space, search.optimizer.recommended_value
        distributions |= study.best_trial.distributions if space.moving else {}
        params = {name: space.fitted(name, point.tolist(), distributions[name]) for name in space.ranges}
        return Recommendation(params, value and replica.sign * value, optimizer.standard_error, optimizer.noise_level)

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        with self._working_on(study):
            log = self._read(study).log
            space = {name: each for name, each in log.survey.distributions.items() if not each.single()}
            log.offered[trial.number] = frozenset(space)
            return space

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._working_on(study):
            replica = self._has_read(study, trial) or self._read(study)
            withheld = replica.log.offered.pop(trial.number, frozenset()).difference(search_space)
            if search_space:
                replica.log.survey.expect(search_space)
                replica.sample(study, trial, withheld)
            if trial.number not in replica.proposals:
                return {}
            space, point = replica.proposals[trial.number]
            values = space.values(point)
            # The other ranges are certain only once they are suggested, so they are left to `sample_independent`.
            names = (search_space.keys() & values.keys()) - space.moving - replica.log.survey.unconfirmed
        return {name: search_space[name].to_external_repr(values[name]) for name in names}

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        _require_one_objective(study)
        with self._working_on(study):
            replica = self._has_read(study, trial)
            proposal = replica.proposals.get(trial.number) if replica else None
        if trial.number == 0 and param_name in self._options.x0:
            return param_distribution.to_external_repr(self._options.start_value(param_name, param_distribution))
        if proposal and param_name in proposal[0].ranges:
            return proposal[0].fitted(param_name, proposal[1], param_distribution)
        # Workers with one seed must differ, so the draw depends on the trial and not on what was drawn before.
        draw = np.random.default_rng([self._options.seed, trial.number, *param_name.encode()]).random()
        allowed = Range.of(param_distribution)
        return param_distribution.to_external_repr(allowed.at_fraction(draw) if trial.number else allowed.middle)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        if state != TrialState.COMPLETE:
            return
        constraints = [] if self._constraints_func is None else _constraints(self._constraints_func, study, trial)
        if (equalities := outputs_of(trial).get("equalities")) is not None:
            excess = np.nan_to_num(np.abs(equalities).max(), nan=math.inf) - self._options.equality_tolerance
            _host.write_equality_excess(study, trial, float(excess), constraints)

    def __getstate__(self) -> dict[str, Any]:
        # The search is in the storage, so a pickle holds the arguments alone and opens in any later release.
        options = {each.name: getattr(self._options, each.name) for each in fields(Options)}
        return {"options": options, "constraints_func": self._constraints_func}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._options = Options(**state["options"])
        self._constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = state["constraints_func"]
        self._replicas: dict[str, Replica] = {}
        self._lock = threading.Lock()  # `n_jobs` runs threads on one sampler

    @contextmanager
    def _working_on(self, study: Study) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except BaseException:  # Ctrl-C or a failed write can leave the replica out of step with the storage
                self._replicas.pop(study.study_name, None)
                raise

    def _read(self, study: Study) -> Replica:
        _require_one_objective(study)
        replica = self._replicas.pop(study.study_name, None)
        if replica is None or not replica.log.read(study):
            replica = Replica(study, self._options)
            replica.log.read(study)
        self._replicas[study.study_name] = replica
        if len(self._replicas) > _STUDIES_KEPT:
            del self._replicas[next(iter(self._replicas))]
        return replica

    def _has_read(self, study: Study, trial: FrozenTrial) -> Replica | None:
        """The study's replica, if it has seen this very trial."""
        replica = self._replicas.get(study.study_name)
        return replica if replica and replica.log.knows(trial) else None


def _constraints(function: Callable[[FrozenTrial], Sequence[float]], study: Study, trial: FrozenTrial) -> list[float]:
    constraints = None
    try:
        given = [float(each) for each in function(trial)]
        if any(map(math.isnan, given)):
            raise ValueError(f"constraints_func gave {given} for trial {trial.number}; give inf in place of NaN")
        return (constraints := given)
    finally:
        _host.write_constraints(study, trial, constraints)


def _require_one_objective(study: Study) -> None:
    if len(study.directions) > 1:
        raise ValueError(
            f"LELSampler optimizes one objective, and this study has {len(study.directions)}; "
            "combine them into one, or use a sampler such as NSGAIISampler"
        )


# Pickles name a class by its module, and must not depend on the private layout.
LELSampler.__module__ = "lel_optuna"
