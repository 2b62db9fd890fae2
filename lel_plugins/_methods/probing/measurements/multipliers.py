"""Calibrates the augmented Lagrangian, and corrects its multipliers each time that it is roughly minimised."""

from lel_plugins._methods.contract import Outcome
from lel_plugins._methods.probing.activity import Activity, Change
from lel_plugins._methods.probing.linkage import PRELUDE
from lel_plugins._operator import Operator
from lel_plugins._types import Floats

# The multipliers are corrected once the descent's next step would add less than this share to the gain since the last
# correction; at the earliest and the latest, after these numbers of evaluations a variable.
_MINIMISED = 1e-3
_SHORTEST_CYCLE, _LONGEST_CYCLE = 2, 30


class Multipliers(Activity):
    def review(self) -> Change | None:
        merit, size = self.state.merit, self.state.domain.dimension
        if merit.lagrangian is None or merit.leader is None or merit.calibrating:
            return None
        if merit.results < _SHORTEST_CYCLE * size + PRELUDE or merit.lagrangian.is_settled(merit.leader[1]):
            return None
        if (
            self.state.expected_gain() > _MINIMISED * (merit.first - merit.least)
            and merit.results < _LONGEST_CYCLE * size
        ):
            return None
        merit.lagrangian.update(merit.leader[1])
        return Change.MULTIPLIERS

    def takes_precedence(self) -> bool:
        """Holding all else back leaves the workers to the wide samples that calibration needs."""
        return self.state.merit.calibrating

    def observe(self, point: Floats, outcome: Outcome, finder: Operator | None) -> Change | None:
        lagrangian = self.state.merit.lagrangian
        if lagrangian is None or lagrangian.calibrated or finder is None or not finder.sampling:
            return None
        lagrangian.sample(outcome)
        return Change.OBJECTIVE if lagrangian.calibrated else None
