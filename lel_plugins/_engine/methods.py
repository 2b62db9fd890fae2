"""The methods that the engine can run, and their settings by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from lel_plugins._methods.contract import Findings, Method, Outcome, ProblemSpec, Proposal
from lel_plugins._methods.paper import PaperMethod, PaperSettings
from lel_plugins._methods.probing import ProbingMethod, ProbingSettings
from lel_plugins._structure.graph import empty_graph
from lel_plugins._types import Floats

Settings: TypeAlias = Any  # a frozen dataclass from the table below

# Checkpoints hold these names.
METHODS: dict[str, tuple[type[Settings], Callable[[ProblemSpec, Settings], Method]]] = {
    "probing": (ProbingSettings, ProbingMethod),
    "paper": (PaperSettings, PaperMethod),
}


def read_method(method: Any) -> Settings:
    """The settings that the `method` argument stands for."""
    if isinstance(method, tuple(kind for kind, _ in METHODS.values())):
        return method
    if isinstance(method, str) and method in METHODS:
        return settings_from(method, {})
    error = ValueError if isinstance(method, str) else TypeError
    raise error(f'method is {method!r:.60}; give "probing", "paper" or an instance of PaperSettings')


def settings_from(name: str, values: Mapping[str, Any]) -> Settings:
    """A setting that no longer exists is dropped, and one that is not given takes its default."""
    kind = METHODS[name][0]
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})


def describe_settings(settings: Settings) -> tuple[str, dict[str, Any]]:
    """The method's name and every setting that is not a function."""
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    return _name_of(settings), {name: value for name, value in values.items() if not callable(value)}


def callables_of(settings: Settings) -> dict[str, Any]:
    return {field.name: value for field in fields(settings) if callable(value := getattr(settings, field.name))}


def build_method(spec: ProblemSpec, settings: Settings) -> Method:
    if spec.domain.dimension == 0:
        return NothingToSearch(repeats=bool(spec.noisy))
    return METHODS[_name_of(settings)][1](spec, settings)


def _name_of(settings: Settings) -> str:
    return next(name for name, (kind, _) in METHODS.items() if isinstance(settings, kind))


@dataclass
class NothingToSearch:
    """Stands in for the method when every variable is fixed."""

    repeats: bool

    def propose(self) -> Proposal:
        return Proposal(np.empty(0), 0, "start")

    def receive(self, ticket: int, outcome: Outcome) -> None:
        pass

    def release(self, ticket: int) -> None:
        pass

    def observe(self, point: Floats, outcome: Outcome) -> None:
        pass

    def estimate(self) -> None:
        return None

    def noise_level(self) -> float:
        return np.nan

    def expected_gain(self) -> float:
        return 0.0

    def findings(self) -> Findings:
        return Findings(empty_graph(0), np.empty(0, dtype=bool), np.empty(0, dtype=np.intp), np.empty(0))
