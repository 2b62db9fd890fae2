"""The one number that the search minimises, made from what the user tells."""

import math

from lel_plugins._methods.contract import Outcome
from lel_plugins._methods.probing.penalty import Penalty
from lel_plugins._operator import Base
from lel_plugins._structure.warp import Warp
from lel_plugins._types import Floats

# The multipliers are corrected once the descent's next step would add less than this share to the gain since the last
# correction; at the earliest and the latest, after these numbers of evaluations a variable.
_MINIMISED = 1e-3
_SHORTEST_CYCLE, _LONGEST_CYCLE = 2, 30
# Added to the shortest, so that with few variables a cycle still outlasts its noise line and line searches.
_CYCLE_PRELUDE = 10


class Objective:
    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.warp: Warp | None = None
        self.penalty: Penalty | None = None
        # The leaders by merit and among the feasible, with their raw outcomes, which a new definition can rate again.
        self.leader: tuple[Floats, Outcome] | None = None
        self.feasible: tuple[Floats, Outcome] | None = None
        self.least = self.opening = math.inf
        self.results = 0

    @property
    def calibrating(self) -> bool:
        return self.penalty is not None and not self.penalty.calibrated

    def rate(self, point: Floats, outcome: Outcome) -> float:
        value = self._warped(outcome.value if self.penalty is None else self.penalty.merit(outcome))
        self.results += 1
        if value < self.least:
            self.least, self.leader = value, (point, outcome)
        feasible = outcome.constraints is not None and (outcome.constraints <= 0).all()
        if feasible and outcome.value < (math.inf if self.feasible is None else self.feasible[1].value):
            self.feasible = point, outcome
        return value

    def rate_for_probing(self, outcome: Outcome) -> float:
        return self._warped(outcome.value if self.penalty is None else self.penalty.entangled(outcome))

    def in_told_units(self, gain: float, value: float) -> float:
        """A small `gain` from `value`, as it would be without the warp."""
        return (
            gain
            if self.warp is None or not 0 < gain < math.inf
            else self.warp.undo(value) - self.warp.undo(max(value - gain, 0.0))
        )

    def _warped(self, value: float) -> float:
        value = value if self.warp is None else float(self.warp.apply(value))
        return value if math.isfinite(value) else math.inf

    def correct_multipliers(self, prospect: float) -> bool:
        """Does so if the time has come, and says whether it did."""
        if self.penalty is None or self.leader is None or self.calibrating:
            return False
        if self.results < _SHORTEST_CYCLE * self.dimension + _CYCLE_PRELUDE or self.penalty.is_settled(self.leader[1]):
            return False
        if prospect > _MINIMISED * (self.opening - self.least) and self.results < _LONGEST_CYCLE * self.dimension:
            return False
        self.penalty.update(self.leader[1])
        return True

    def rate_again(self) -> Base | None:
        """After the definition has changed: the best point in hand, at its new value."""
        candidates, self.leader, self.least = (self.leader, self.feasible), None, math.inf
        for candidate in filter(None, candidates):
            self.rate(*candidate)
        self.opening, self.results = self.least, 0
        return None if self.leader is None else Base(self.leader[0], self.least)
