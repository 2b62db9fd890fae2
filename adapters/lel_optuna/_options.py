"""The sampler's arguments, checked."""

import io
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution

from lel_optuna._space import Range
from lel_plugins import LEL, PaperSettings, Structure


@dataclass(frozen=True)
class Options:
    seed: int
    search_space: dict[str, BaseDistribution] = field(default_factory=dict)
    x0: dict[str, Any] = field(default_factory=dict)
    sigma: float | None = None
    budget: int | None = None
    method: str | PaperSettings = "probing"
    interactions: list[list[str]] | Structure | None = None
    noisy: bool | None = None
    equality_tolerance: float = 1e-6

    def revive(self, checkpoint: bytes) -> LEL:
        """Open a checkpoint as a pickle would, with the functions among the settings."""
        optimizer = LEL.__new__(LEL)
        optimizer.__setstate__(self._blank_pickle | {"checkpoint": checkpoint})
        return optimizer

    @cached_property
    def _blank_pickle(self) -> dict[str, Any]:
        return LEL([(0, 1)], seed=0, method=self.method, noisy=self.noisy).__getstate__()

    def identity(self) -> list[Any]:
        """What processes must have in common to share a search. A checkpoint's manifest names the core's code."""
        manifest = np.load(io.BytesIO(self._blank_pickle["checkpoint"]))["manifest.json"]
        groups: Any = self.interactions
        groups = [edge[:2] for edge in groups.edges()] if isinstance(groups, Structure) else groups
        return [manifest, self.sigma, self.equality_tolerance, groups and sorted(map(sorted, groups))]

    def start_value(self, name: str, distribution: BaseDistribution) -> float:
        given, allowed = self.x0[name], Range.of(distribution)
        try:
            value = float(distribution.to_internal_repr(given))
            if allowed.holds(value):
                return allowed.nearest(value)
        except (TypeError, ValueError, OverflowError):
            pass
        raise ValueError(f"x0[{name!r}] is {given!r}, which is not in {distribution}; give a value that is")


def read_options(seed: Any, search_space: Any, x0: Any, sigma: Any, interactions: Any, **passed_on: Any) -> Options:
    if np.ndim(sigma):
        raise TypeError(f"sigma is {sigma!r:.60}; give one number, a fraction of each parameter's range")
    # The core checks its own arguments, and should do so now, not inside the second trial.
    passed_on["budget"] = LEL([(0, 1)], sigma=sigma, seed=seed, **passed_on).budget
    options = Options(
        seed=int(np.random.default_rng(int(seed) if isinstance(seed, float) else seed).integers(2**63)),
        search_space=_by_name(search_space, "search_space", "distributions"),
        x0=_by_name(x0, "x0", "values"),
        sigma=None if sigma is None else float(sigma),
        interactions=interactions if isinstance(interactions, Structure | None) else _groups(interactions),
        **passed_on,
    )
    for name, distribution in options.search_space.items():
        if not isinstance(distribution, BaseDistribution):
            raise TypeError(
                f"search_space[{name!r}] is {distribution!r:.60}; give a distribution, such as FloatDistribution(0, 1)"
            )
        if name in options.x0:
            options.start_value(name, distribution)
    return options


def _by_name(given: Any, argument: str, contents: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not hasattr(given, "keys") or not all(isinstance(name, str) for name in dict(given)):
        raise TypeError(f"{argument} is {given!r:.60}; give a dict from parameter names to {contents}")
    return dict(given)


def _groups(given: Any) -> list[list[str]]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"interactions is {given!r:.60}; give groups of parameter names, or an earlier structure")
    groups = []
    for index, group in enumerate(given):
        names: list[Any] = list(group) if isinstance(group, Iterable) and not isinstance(group, str) else [None]
        if not all(isinstance(name, str) for name in names):
            raise TypeError(f"interactions[{index}] is {group!r:.60}; give parameter names, such as ('x', 'y')")
        groups.append(names)
    return groups
