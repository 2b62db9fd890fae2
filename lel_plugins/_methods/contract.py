"""What the engine and a method expect of each other.

A method works in the coordinates of its `Domain`. Its state is plain data: instances of this package's classes
that hold numbers, strings, enums, arrays, sparse arrays, random generators, lists, tuples, deques and dicts.
Objects may be shared, but no array in the state may rely on being a view of another.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.outcome import Feasibility
from lel_plugins._methods.outcome import Outcome as Outcome
from lel_plugins._types import Floats, Indices, Mask, Sparse


@dataclass
class Findings:
    """What is known of a problem's structure."""

    graph: Sparse  # symmetric with an empty diagonal; weights in (0, 1]
    settled: Mask  # variables whose every partner is in the graph; other absent edges are untested
    order: Indices  # the variables along the line, each connected component in one piece
    barriers: Floats  # shape (d - 1,), in [0, 1]; entry r lies between positions r and r + 1
    intervals: dict[tuple[int, int], int] = field(default_factory=dict)  # (start, stop) on the line -> evaluations
    dense: bool = False  # nearly all pairs interact, so the graph lists only those that were sampled
    # For each of `OUTPUTS` whose pattern is known, shape (its length, d): ones where an entry reads a variable.
    reads: dict[str, Sparse] = field(default_factory=dict)
    # Shape (k, d): the weights of sums on which a part of the value depends, each up to a factor, and exactly 0 for a
    # variable outside it. `graph` leaves out the pairs that only a total couples.
    totals: Floats | None = None


@dataclass
class ProblemSpec:
    """All that a method is given. The engine keeps `budget`, `feasibility` and `domain.resolution` up to date."""

    domain: Domain
    rng: np.random.Generator
    budget: int | None = None
    noisy: bool | None = None  # None: find out
    start_given: bool = False  # the user chose `domain.start`, so it must be the first proposal
    graph: Sparse | None = None  # edges known beforehand
    settled: Mask | None = None  # given with `graph`; as in `Findings`
    declared: bool = False  # the user vouches for `graph`, so nothing is probed
    explore: bool = False  # `domain.start` says nothing of where the optimum is, so begin with a wide design
    reads: dict[str, Sparse] = field(default_factory=dict)  # as in `Findings`, from an earlier run; it may not fit
    totals: Floats | None = None  # likewise, and given with `graph`
    feasibility: Feasibility = field(default_factory=Feasibility)


class Proposal(NamedTuple):
    point: Floats  # snapped to the domain; the engine does not change it
    ticket: int  # the method's own key for this proposal
    purpose: str  # a few words for the progress record, such as "probing"


class Estimate(NamedTuple):
    """Under noise, the point to recommend. The numbers are in the objective's units, and NaN if they are not known."""

    point: Floats
    value: float = math.nan  # the mean of the objective there
    standard_error: float = math.nan


class Method(Protocol):
    """The engine calls these with numpy's floating-point warnings off.

    Each ticket is answered at most once, by `receive` or by `release`, and perhaps never. A proposal that was
    evaluated before is answered from memory at once, unless `repeats` is true. Such an answer has residuals and
    terms only if its point is the best one or among the latest.
    """

    @property
    def repeats(self) -> bool:
        """Whether a point proposed again is worth evaluating again."""

    def propose(self) -> Proposal:
        """The next point, however many are still out."""

    def receive(self, ticket: int, outcome: Outcome) -> None:
        """Take the result of a proposal."""

    def release(self, ticket: int) -> None:
        """Learn that a proposal's result will not come."""

    def observe(self, point: Floats, outcome: Outcome) -> None:
        """Take the result of a point inside the domain that this method did not propose."""

    def estimate(self) -> Estimate | None:
        """A point believed better than the best one evaluated, which only happens under noise. Changes no state."""

    def noise_level(self) -> float:
        """The standard deviation of one value near the best point: 0 if values do not scatter, NaN while unknown."""

    def expected_gain(self) -> float:
        """What the local search still expects to gain, in the objective's units: inf while unknown, 0 once stalled."""

    def findings(self) -> Findings:
        """The structure learned so far. Changes no state."""
