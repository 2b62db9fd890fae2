"""The sampler that Optuna calls."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from lel_optuna import _host
from lel_optuna._follower import Follower
from lel_optuna._options import Options, read_options
from lel_optuna._space import Range
from lel_plugins import PaperSettings, Structure

# A sampler may serve a few studies in turn. Going back to an older one costs a replay.
_STUDIES_KEPT = 4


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
        sigma: The scale of the first steps, as a fraction of each range. By default they cover all of it.
        budget: The trials that you plan to run in all. It guides the search and is not enforced.
        method: "probing", or the published algorithm as "paper" or a `PaperSettings`.
        interactions: The structure, if you know it: groups of parameter names, or an earlier `structure`.
        noisy: Whether the same parameters can give different values. None finds out.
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
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        if constraints_func is not None and not callable(constraints_func):
            raise TypeError(f"constraints_func is {constraints_func!r:.60}; give a function of a finished trial")
        options = read_options(
            seed=seed,
            search_space=search_space,
            x0=x0,
            sigma=sigma,
            budget=budget,
            method=method,
            interactions=interactions,
            noisy=noisy,
        )
        self.__setstate__({"options": vars(options), "constraints_func": constraints_func})

    def structure(self, study: Study) -> Structure:
        """What the search in `study` has learned, under the parameters' names."""
        with self._working_on(study):
            return self._read(study).structure()

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> dict[str, BaseDistribution]:
        with self._working_on(study):
            return self._read(study).offer(trial)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._working_on(study):
            return (self._has_read(study, trial) or self._read(study)).sample(study, trial, search_space)

    def sample_independent(
        self, study: Study, trial: FrozenTrial, param_name: str, param_distribution: BaseDistribution
    ) -> Any:
        _require_one_objective(study)
        with self._working_on(study):
            follower = self._has_read(study, trial)
            proposal = follower.proposal(trial) if follower else None
        if proposal and param_name in proposal.values:
            return proposal.space.parameter(param_name, proposal.values[param_name], param_distribution)
        if trial.number == 0 and param_name in self._options.x0:
            return param_distribution.to_external_repr(self._options.start_value(param_name, param_distribution))
        # Workers with one seed must differ, so the draw depends on the trial and not on what was drawn before.
        draw = np.random.default_rng([self._options.seed, trial.number, *param_name.encode()]).random()
        allowed = Range.of(param_distribution)
        return param_distribution.to_external_repr(allowed.at_fraction(draw) if trial.number else allowed.middle)

    def after_trial(self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None) -> None:
        if self._constraints_func is None or state != TrialState.COMPLETE:
            return
        constraints = None
        try:
            given = [float(each) for each in self._constraints_func(trial)]
            if any(map(math.isnan, given)):
                raise ValueError(f"constraints_func gave {given} for trial {trial.number}; give inf in place of NaN")
            constraints = given
        finally:
            _host.set_attribute(study, trial, _host.CONSTRAINTS_KEY, constraints)

    def __getstate__(self) -> dict[str, Any]:
        # The search is in the storage, so a pickle holds the arguments alone and opens in any later release.
        return {"options": vars(self._options), "constraints_func": self._constraints_func}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._options = Options(**state["options"])
        self._constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = state["constraints_func"]
        self._followers: dict[str, Follower] = {}
        self._lock = threading.Lock()  # `n_jobs` runs threads on one sampler

    @contextmanager
    def _working_on(self, study: Study) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except BaseException:  # Ctrl-C or a failed write can leave the follower out of step with the storage
                self._followers.pop(study.study_name, None)
                raise

    def _read(self, study: Study) -> Follower:
        _require_one_objective(study)
        follower = self._followers.pop(study.study_name, None)
        if follower is None or not follower.log.read(study):
            follower = Follower(study, self._options)
            follower.log.read(study)
        self._followers[study.study_name] = follower
        if len(self._followers) > _STUDIES_KEPT:
            del self._followers[next(iter(self._followers))]
        return follower

    def _has_read(self, study: Study, trial: FrozenTrial) -> Follower | None:
        """The study's follower, if it has seen this very trial."""
        follower = self._followers.get(study.study_name)
        return follower if follower and follower.log.knows(trial) else None


def _require_one_objective(study: Study) -> None:
    if len(study.directions) > 1:
        raise ValueError(
            f"LELSampler optimizes one objective, and this study has {len(study.directions)}; "
            "combine them into one, or use a sampler such as NSGAIISampler"
        )


# Pickles name a class by its module, and must not depend on the private layout.
LELSampler.__module__ = "lel_optuna"
