"""The merit function: the one number that the searches minimise, made from what the user tells."""

import math

from lel_plugins._methods.outcome import Feasibility, Outcome
from lel_plugins._methods.probing.lagrangian import AugmentedLagrangian, constraints_of
from lel_plugins._operator import Base
from lel_plugins._structure.transform import OutputTransform
from lel_plugins._types import Floats


class Merit:
    def __init__(self, feasibility: Feasibility) -> None:
        self.feasibility = feasibility
        self.transform: OutputTransform | None = None
        self.lagrangian: AugmentedLagrangian | None = None
        # The leaders by merit and among the feasible, with their raw outcomes, which a new definition can rate again.
        self.leader: tuple[Floats, Outcome] | None = None
        self.feasible: tuple[Floats, Outcome] | None = None
        self.least = self.first = math.inf  # since the definition last changed
        self.results = 0

    @property
    def calibrating(self) -> bool:
        return self.lagrangian is not None and not self.lagrangian.calibrated

    def adopt_constraints(self, outcome: Outcome) -> bool:
        """Returns whether any of these are new, which changes the definition."""
        if outcome.constraints is None and outcome.equalities is None:
            return False
        if self.lagrangian is not None and len(constraints_of(outcome)) <= len(self.lagrangian.scales):
            return False
        self.lagrangian = AugmentedLagrangian(outcome, self.feasibility)
        return True

    def rate(self, point: Floats, outcome: Outcome) -> float:
        value = self._transformed(outcome.value if self.lagrangian is None else self.lagrangian.merit(outcome))
        self.results += 1
        if value < self.least:
            self.least, self.leader = value, (point, outcome)
        constrained = outcome.constraints is not None or outcome.equalities is not None
        leads = constrained and outcome.value < (math.inf if self.feasible is None else self.feasible[1].value)
        if leads and self.feasibility.is_feasible(outcome):
            self.feasible = point, outcome
        return value

    def with_all_active(self, outcome: Outcome) -> float:
        return self._transformed(outcome.value if self.lagrangian is None else self.lagrangian.all_active(outcome))

    def in_told_units(self, gain: float, value: float) -> float:
        """A small `gain` from `value`, as it would be without the output transform."""
        if self.transform is None or not 0 < gain < math.inf:
            return gain
        return self.transform.undo(value) - self.transform.undo(max(value - gain, 0.0))

    def rate_again(self) -> Base | None:
        """After the definition has changed: the best point in hand, at its new value."""
        candidates, self.leader, self.least = (self.leader, self.feasible), None, math.inf
        for candidate in filter(None, candidates):
            self.rate(*candidate)
        self.first, self.results = self.least, 0
        return None if self.leader is None else Base(self.leader[0], self.least)

    def _transformed(self, value: float) -> float:
        value = value if self.transform is None else float(self.transform.apply(value))
        return value if math.isfinite(value) else math.inf
