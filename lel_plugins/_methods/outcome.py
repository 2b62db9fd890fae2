"""What one evaluation gave, and which outcomes count as feasible."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lel_plugins._types import Floats, Indices

EQUALITY_TOLERANCE = 1e-6  # SLSQP's default accuracy


class Outcome(NamedTuple):
    """Each vector is finite and keeps its length for the whole run, but any result may lack it. None may be edited."""

    value: float  # inf when the evaluation failed, and then there are no vectors; never NaN or -inf
    constraints: Floats | None = None  # feasible when all <= 0
    equalities: Floats | None = None  # feasible when all are 0
    residuals: Floats | None = None  # the value rises with the sum of their squares
    terms: Floats | None = None  # and with the sum of these


# The vectors of an outcome, under the names that `tell` and checkpoints use.
OUTPUTS = Outcome._fields[1:]


@dataclass(eq=False)
class Feasibility:
    """The one judge of constraints, shared by the engine and the method. The engine keeps it up to date."""

    equality_tolerance: float = EQUALITY_TOLERANCE
    constraint_tolerance: float = 0.0
    # Shape (2, k): inequalities that have been each other's negative at every point so far, and so form an equality.
    # It is replaced, never edited. A duplicated constraint is in several pairs, always in the same row.
    mirrored: Indices = field(default_factory=lambda: np.empty((2, 0), dtype=np.intp))

    def split(self, outcome: Outcome) -> tuple[Floats, Floats]:
        """The inequalities less their tolerance, and the equalities: those told, then one for each mirrored pair."""
        equalities = np.empty(0) if outcome.equalities is None else outcome.equalities
        if outcome.constraints is None:
            return np.empty(0), equalities
        inequalities = np.delete(outcome.constraints, self.mirrored.ravel()) - self.constraint_tolerance
        return inequalities, np.r_[equalities, outcome.constraints[np.unique(self.mirrored[0])]]

    def excess(self, outcome: Outcome) -> Floats:
        """How far each inequality as told, and then each equality, lies beyond its tolerance; <= 0 where it holds."""
        excess = np.empty(0)
        if outcome.constraints is not None:
            excess = outcome.constraints - self.constraint_tolerance
            excess[self.mirrored] = outcome.constraints[self.mirrored] - max(
                self.equality_tolerance, self.constraint_tolerance
            )
        if outcome.equalities is not None:
            excess = np.concatenate([excess, np.abs(outcome.equalities) - self.equality_tolerance])
        return excess

    def violation(self, outcome: Outcome) -> float:
        """The sum of the positive excesses."""
        if outcome.constraints is None and outcome.equalities is None:
            return 0.0
        return float(np.maximum(self.excess(outcome), 0.0).sum())

    def is_feasible(self, outcome: Outcome) -> bool:
        return outcome.value < np.inf and self.violation(outcome) == 0
