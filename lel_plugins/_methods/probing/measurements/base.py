"""Keeps the incumbent sound: evaluates the start and each merged point, and follows a better point found elsewhere."""

import math

from lel_plugins._methods.probing.activity import Activity, Change, Job, Move
from lel_plugins._methods.probing.linkage import LATER
from lel_plugins._operator import Base, Points

# A merged point that misses its expected value by this share of the gains merged betrays an edge.
_SURPRISE = 0.01


class BaseEvaluation(Points):
    """Evaluates a base: the start, or a point merged from gains of `gain`, at `expected` if the graph is right."""

    purpose = "start and merges"

    def __init__(self, base: Base, expected: float, gain: float) -> None:
        super().__init__(base.x[None])
        self.base, self.expected, self.gain = base, expected, gain


class BaseValue(Activity):
    def review(self) -> Move | None:
        """A better point that no search owns is followed if it is worth more than the models that it outdates."""
        state, diagnosis = self.state, self.state.diagnosis
        expected = state.expected_gain(known_only=True) if diagnosis.descents and not diagnosis.noise_dominated else 0.0
        margin = max(expected, diagnosis.significant(state.incumbent.value))
        moved = None if state.merit.calibrating else state.incumbent.catch_up(margin)
        return None if moved is None else Move(moved)

    def takes_precedence(self) -> bool:
        """Nothing can be measured from a point that failed, so only samples go out."""
        return self.state.incumbent.base.value == math.inf

    def start_alongside(self) -> Job | None:
        incumbent = self.state.incumbent
        if incumbent.base.known or incumbent.requested:
            return None
        incumbent.requested, gain, incumbent.merged_gain = True, incumbent.merged_gain, 0.0
        return Job(self, BaseEvaluation(incumbent.base, incumbent.expected, gain))

    def finish(self, job: Job) -> Change:
        ended, state = job.operator, self.state
        assert isinstance(ended, BaseEvaluation)
        ended.base.value = float(ended.values()[0])
        bearable = _SURPRISE * ended.gain + state.diagnosis.significant(abs(ended.expected) + ended.gain)
        if bearable < abs(ended.base.value - ended.expected) < math.inf:
            state.linkage.due = min(state.linkage.due, max(state.evaluations, state.linkage.due / LATER))
        return Change.BASE
