"""The optimizer and its configurable family.

A dump is a pickle, so it names this module, these two classes and their attributes: none may be renamed or dropped.
"""

import uuid
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import nevergrad as ng
import numpy as np
from nevergrad.optimization import base
from numpy.typing import ArrayLike

from lel_nevergrad._leaves import Floats
from lel_nevergrad._space import Space
from lel_plugins import LEL, Evaluation, PaperSettings, Structure

# What Nevergrad makes of NaN, inf and any larger loss. Chaining and Portfolio pass on nothing else of them.
_CLIPPED_LOSS = 5e20


class LELOptimizer(base.Optimizer):  # type: ignore[misc]
    """What `LEL`, `LELPaper` and any other `ParametrizedLEL` create."""

    skip_constraints: bool
    _logs_by_value = False  # set when the engine starts, so only a dump of release 0.1.0 runs without it

    def __init__(
        self,
        parametrization: int | ng.p.Parameter,
        budget: int | None = None,
        num_workers: int = 1,
        config: "ParametrizedLEL | None" = None,
    ) -> None:
        super().__init__(parametrization, budget=budget, num_workers=num_workers)
        self._config = ParametrizedLEL() if config is None else config
        # Without this, a candidate that a cheap constraint rejects would be dropped unannounced.
        self._penalize_cheap_violations = True
        self._started: LEL | None = None
        # Each asked candidate carries its point under this key, which no other member of a portfolio shares.
        self._point_key = f"lel-{uuid.uuid4().hex}"
        self._unbudgeted = 0  # results given to the engine that took nothing from `budget`
        self._best: ng.p.Parameter | None = None
        self._telling: tuple[float | None, dict[str, Any]] | None = None  # within `tell`: its raw loss and vectors

    @property
    def structure(self) -> Structure:
        """What has been learned so far about which variables interact, under the parameters' names."""
        # A look before the first ask must not use up the seed, which may yet be set.
        return (self._new_engine(seed=0) if self._started is None else self._started).structure

    @property
    def recommended_value(self) -> float | None:
        """The loss to expect at `recommend()`, as in `lel_plugins.LEL`."""
        return None if self._started is None else self._started.recommended_value

    @property
    def standard_error(self) -> float | None:
        """Of `recommended_value`."""
        return None if self._started is None else self._started.standard_error

    @property
    def noise_level(self) -> float | None:
        """The standard deviation of one loss near the best point, once it has been measured."""
        return None if self._started is None else self._started.noise_level

    @property
    def converged(self) -> bool:
        """Whether more trials are unlikely to help."""
        return self._started is not None and self._started.converged

    def ask(self) -> ng.p.Parameter:
        if self.skip_constraints:  # Nevergrad never looks again for constraints that were registered later
            self.skip_constraints = self.parametrization.can_skip_constraints(self.parametrization)
        candidate = super().ask()
        # The objective may edit the value in place, so now is the time to see what is really evaluated.
        asked, seen = candidate._meta.get(self._point_key), self._space.read(candidate)
        if asked is None or not self._space.same(asked, seen):  # suggested, or moved to meet a constraint
            if asked is not None:
                self._engine.withdraw(candidate._meta.pop(self._point_key))
            if candidate.satisfies_constraints():
                candidate._meta[self._point_key] = self._space.clip(seen)
        return candidate

    def tell(
        self,
        candidate: ng.p.Parameter,
        loss: Any,
        constraint_violation: Any = None,
        penalty_style: Any = None,
        *,
        equalities: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        terms: ArrayLike | None = None,
    ) -> None:
        """As in Nevergrad. The keywords are those of `lel_plugins.LEL.tell`, and `loss` may be an `Evaluation`."""
        # The hooks see only a clipped loss with a drifting penalty added, which no model could fit.
        violation = None if constraint_violation is None else _numbers(constraint_violation, "constraint_violation")
        vectors = {"constraints": violation, "equalities": equalities, "residuals": residuals, "terms": terms}
        if isinstance(loss, Evaluation):
            vectors = {name: _joined(given, getattr(loss, name)) for name, given in vectors.items()}
            loss = loss.value
        losses = _numbers(loss, "loss")
        raw = float(losses[0]) if len(losses) == 1 else None
        if raw is None:  # they cannot account for a hypervolume
            vectors |= {"residuals": None, "terms": None}
        self._telling = (raw, vectors)
        try:
            super().tell(candidate, loss if raw is None else raw, violation, penalty_style)
        finally:
            self._telling = None

    def recommend(self) -> ng.p.Parameter:
        """The best feasible candidate told, or under noise the best estimate. Its `loss` is the best one told."""
        if self.num_objectives > 1:
            return super().recommend()  # raises, and points to `pareto_front`
        if self._best is None:
            return self.parametrization
        point = self._engine.recommend()
        assert point is not None
        if self._is_best(point) and self._space.same(point, self._space.read(self._best)):
            return self._best
        candidate = self._space.candidate(point)
        candidate.loss = self._engine.best_value
        return candidate

    def __getstate__(self) -> dict[str, Any]:
        # A callback may dump in the middle of a tell.
        state = {**self.__dict__, "_telling": None}
        state.pop("_space", None)
        return state

    def _internal_ask_candidate(self) -> ng.p.Parameter:
        self._engine.budget = self._engine_budget()
        point = self._engine.ask()
        candidate = self._space.candidate(point)
        candidate._meta[self._point_key] = point
        return candidate

    def _internal_tell_candidate(self, candidate: ng.p.Parameter, loss: float) -> None:
        """Also gets the candidates that were never asked, and, with an infinite loss, those that `ask` rejected."""
        raw, vectors = self._telling or (None, {})
        value = loss if raw is None else raw
        point = candidate._meta.get(self._point_key)
        paid = point is not None and self._telling is not None
        if point is None:
            point = self._space.clip(self._space.read(candidate))
            if not (np.isfinite(point).all() and candidate.satisfies_constraints()):
                return
        self._engine.tell(point, np.nan if value == _CLIPPED_LOSS else value, **vectors)
        candidate._meta.pop(self._point_key, None)
        self._unbudgeted += not paid
        if value == self._engine.best_value and self._is_best(point):
            self._best = candidate

    def _num_objectives_set_callback(self) -> None:
        if self.num_objectives > 1:
            self._warn(
                "LEL is made for one objective. It will follow Nevergrad's hypervolume, which changes as the front "
                "grows; an optimizer such as DE suits several objectives better.",
                ng.errors.InefficientSettingsWarning,
            )

    def _is_best(self, point: Floats) -> bool:
        best = self._engine.best_x
        return best is not None and np.array_equal(point, best)

    @cached_property
    def _space(self) -> Space:
        return Space(self.parametrization, logs_by_value=self._started is None or self._logs_by_value)

    @property
    def _engine(self) -> LEL:
        """Made at first use, because users seed the parametrization after they have built the optimizer."""
        if self._started is None:
            self._started = self._new_engine(seed=int(self._rng.randint(2**32, dtype=np.uint32)))
            self._logs_by_value = True
        return self._started

    def _new_engine(self, seed: int) -> LEL:
        space, options = self._space, self._config.config()
        if options["noisy"] is None and not self.parametrization.function.deterministic:
            options["noisy"] = True
        return LEL(
            np.column_stack([space.low, space.high]),
            x0=space.start,
            sigma=space.sigma,
            explore=space.starts_in_the_middle(),
            budget=self._engine_budget(),
            seed=seed,
            integrality=space.integer,
            categorical=space.categorical,
            log=space.log,
            names=space.names,
            **options,
        )

    def _engine_budget(self) -> int | None:
        return None if self.budget is None else int(self.budget) + self._unbudgeted


class ParametrizedLEL(base.ConfiguredOptimizer):  # type: ignore[misc]
    """A family of LEL optimizers, in the manner of `ng.families.ParametrizedCMA`.

    Args:
        method: "probing", "paper" or a `lel_plugins.PaperSettings`.
        noisy: Whether the same point gives different losses. None finds out, unless the parametrization's
            `function.deterministic` is False.
        interactions: Structure known beforehand, in any form that `lel_plugins.LEL` takes. Indices follow
            `optimizer.structure.names`.
        equality_tolerance: How far from 0 an equality may be at a feasible point.
        constraint_tolerance: How far above 0 an inequality may be.
    """

    def __init__(
        self,
        *,
        method: str | PaperSettings = "probing",
        noisy: bool | None = None,
        interactions: Any = None,
        equality_tolerance: float = 1e-6,
        constraint_tolerance: float = 0.0,
    ) -> None:
        plain: dict[str, Any] = {
            "method": method,
            "noisy": noisy,
            "equality_tolerance": equality_tolerance,
            "constraint_tolerance": constraint_tolerance,
        }
        LEL([(0.0, 1.0)], **plain)  # refuses a wrong option here, not at the first ask
        # Nevergrad builds the name by comparing each option with its default, which an array would not survive.
        shown = plain | {"interactions": None if interactions is None else "..."}
        super().__init__(LELOptimizer, shown, as_config=True)
        self._config["interactions"] = list(interactions) if isinstance(interactions, Iterator) else interactions


def _joined(first: Any, second: Any) -> Any:
    if first is None or second is None:
        return second if first is None else first
    return np.concatenate([np.ravel(first), np.ravel(second)])


def _numbers(values: Any, argument: str) -> Floats:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        try:
            array = np.array([value + 0.0 for value in array.flat])
        except TypeError:
            raise TypeError(f"{argument} must be a number or a list of numbers, not {values!r}") from None
    return array.astype(np.float64).ravel()
