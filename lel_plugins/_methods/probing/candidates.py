"""The points that could be recommended under noise, each with its value and the standard error of that.

The best value seen is mostly luck. So a search proposes the point that it believes in, and that is evaluated afresh.
No choice of point depends on those evaluations, which keeps their mean free of the luck.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from lel_plugins._methods.contract import Outcome
from lel_plugins._types import Floats

# Two values differ if they are this many standard errors apart. They are compared often, so luck must seldom do it.
_APART = 4.0


class Restorer(Protocol):
    def restored(self, point: Floats, outcome: Outcome) -> Floats | None:
        """A point near one with this infeasible outcome, that should be feasible."""


@dataclass(eq=False)
class Candidate:
    point: Floats | None = None  # the last proposal to be evaluated, and found feasible
    value: float = math.inf
    standard_error: float = 0.0
    confirmed: bool = False  # `value` comes from evaluations that were made after the point was chosen
    proposal: Floats | None = None  # waiting to be evaluated
    kept: float = 0.0  # the weight that the proposal still gives to the points behind `value`
    evaluations: int = 2  # of each proposal
    restorer: Restorer | None = None

    def propose(self, point: Floats, kept: float = 0.0) -> None:
        """`point` is a running average that gives the weight `kept` to the last proposal."""
        self.proposal, self.kept = point, self.kept * kept

    def take(self, fresh: "Candidate") -> None:
        """Average the values as the points were averaged, unless the `fresh` one shows that the old is out of date."""
        kept = 0.0 if self.beats(fresh) or fresh.beats(self) else self.kept
        self.value = fresh.value + (kept * (self.value - fresh.value) if kept else 0.0)
        self.standard_error = math.hypot(kept * self.standard_error, (1 - kept) * fresh.standard_error)
        self.point, self.kept, self.confirmed = fresh.point, 1.0, True

    def beats(self, other: "Candidate") -> bool:
        return self.value + _APART * math.hypot(self.standard_error, other.standard_error) < other.value


class Candidates:
    def __init__(self) -> None:
        self.regression, self.evolution = Candidate(), Candidate()
        self.best_seen = Candidate()  # a point that no search stands by, but whose value was too good for luck

    def in_order_of_trust(self) -> tuple[Candidate, ...]:
        return self.regression, self.evolution, self.best_seen

    def leader(self) -> Candidate:
        """A model's estimate is far closer than its value can show, so the more trusted leads until it is beaten."""
        leader, *others = self.in_order_of_trust()
        for other in others:
            leader = other if other.beats(leader) else leader
        return leader
