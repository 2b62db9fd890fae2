"""What every problem offers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import sparray

Floats = NDArray[np.float64]
Objective = Callable[[Floats], float]


class Reading(NamedTuple):
    """All that one evaluation gives. The fields are the arguments of `LEL.tell`."""

    value: float
    constraints: Floats | None = None
    equalities: Floats | None = None
    residuals: Floats | None = None
    terms: Floats | None = None

    @property
    def violation(self) -> float:
        above = 0.0 if self.constraints is None else np.max(self.constraints, initial=0.0)
        return above if self.equalities is None else np.max(np.abs(self.equalities), initial=above)


def from_residuals(residuals: Floats) -> Reading:
    return Reading(residuals @ residuals, residuals=residuals)


def from_terms(terms: Floats) -> Reading:
    return Reading(terms.sum(), terms=terms)


class Variable(NamedTuple):
    name: str
    kind: str = "float"  # or "integer" or "categorical"
    log: bool = False


@dataclass(frozen=True)
class Problem:
    objective: Callable[[Floats], float | Reading]
    lower: Floats
    upper: Floats
    start: Floats | None
    reference: float = 0.0  # the minimum, or where that is unknown a very good value; gaps are measured from it
    unit: float = 1.0  # in which gaps are measured
    distort: Callable[[float], float] | None = None  # from the true value to what the optimizer is told
    noisy: bool = False  # if so, the point that an optimizer recommends is scored, not the best that it visited
    graph: sparray | None = None  # the pairs that interact, where they are known and few
    variables: Sequence[Variable] = ()  # empty if all are plain floats

    @property
    def dimension(self) -> int:
        return len(self.lower)

    def read(self, x: Floats) -> Reading:
        result = self.objective(x)
        return result if isinstance(result, Reading) else Reading(float(result))


def restricted(
    objective: Callable[[Floats], float | Reading], template: Floats, free: NDArray[np.intp]
) -> Callable[[Floats], float | Reading]:
    """`objective` as a function of the variables `free`, in that order, with the others held at `template`."""

    def of_free(x: Floats) -> float | Reading:
        point = template.copy()
        point[free] = x
        return objective(point)

    return of_free


def with_noise(problem: Problem, share: float, level: float, seed: int) -> Problem:
    """Adds normal noise, with a standard deviation of `share` times the gap plus `level`."""
    rng = np.random.default_rng([seed, problem.dimension, 2])  # a stream that neither problem nor optimizer uses

    def distort(value: float) -> float:
        return value + (share * (value - problem.reference) + level) * rng.normal()

    return replace(problem, distort=distort, noisy=True)
