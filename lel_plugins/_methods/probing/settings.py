"""Switches that take one part out of the default method, to measure what it is worth."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ProbingSettings:
    learn_graph: bool = True
    ordering: Literal["spectral", "rcm", "random"] = "spectral"
    barriers: bool = True
    queue: bool = True
    evolution: bool = True
    regression: bool = True
    restarts: bool = True
    scans: bool = True
    outputs: bool = True
    surrogate: bool = True
    totals: bool = True
