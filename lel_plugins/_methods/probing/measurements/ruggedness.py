"""Tells a rugged objective, whose local slopes say little about where to go, from a smooth or kinked one.

The second differences along a long line change sign at most twice for a smooth trend, and again and again for ripples.
"""

import logging
import math

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.activity import Activity, Change, Job
from lel_plugins._methods.probing.linkage import LATER
from lel_plugins._methods.probing.state import State
from lel_plugins._operator import Points
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

_POINTS = 9
# As a share of the range: wide enough to step over ripples, and narrow enough that the trend does not hide them.
_SPACING = 0.03
# A convex function never changes the way it bends, and a quartic does so twice at most.
_SMOOTH_TURNS = 2
# Values whose first steps rise no more than this many times a parabola's are a bowl.
_BOWL = 3.0
# A bend this many times the typical one is a pole or a cliff, which averaging does not see through.
_SPIKE = 30.0


def is_rugged(values: Floats, noise: float) -> bool:
    """Whether evenly spaced values change the way they bend more often than a smooth trend would."""
    rises = np.abs(values - values[0])
    # Ripples that shrink with the distance from a valley's floor do not hold a descent up.
    if not (rises[1:3] / np.arange(1, 3) ** 2).max() > _BOWL * rises.max() / (len(values) - 1) ** 2:
        return False
    bends = np.diff(values[1:], 2)
    if np.abs(bends).max() > _SPIKE * np.median(np.abs(bends)):
        return False
    signs = np.sign(bends[np.abs(bends) > noise])
    return bool(np.count_nonzero(signs[1:] != signs[:-1]) > _SMOOTH_TURNS)


class RuggednessTest(Points):
    """Samples a long line that leaves `x` in a random direction."""

    purpose = "probing"

    def __init__(self, domain: Domain, x: Floats, rng: np.random.Generator) -> None:
        stride = domain.inward(x, _POINTS * _SPACING * (domain.random_direction(rng) * domain.width)) / _POINTS
        super().__init__(domain.snap(x + np.outer(np.arange(_POINTS + 1), stride)))


class Ruggedness(Activity):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.adapt(Change.SCALES)

    def adapt(self, change: Change) -> None:
        if change is Change.SCALES:
            domain = self.state.domain
            two_steps = 2.0 * (domain.dimension + 5)
            self.due = self.state.evaluations + two_steps if (domain.level == 0).any() else math.inf

    def takes_precedence(self) -> bool:
        return self.state.evaluations >= self.due and not (self.state.descending and self.state.diagnosis.long_steps)

    def start(self) -> Job:
        self.due = LATER * self.state.evaluations  # ripples can hide behind a steep trend, so it is repeated
        return Job(self, RuggednessTest(self.state.domain, self.state.incumbent.base.x, self.state.rng))

    def finish(self, job: Job) -> None:
        assert isinstance(job.operator, RuggednessTest)
        state, values = self.state, job.operator.values()
        if is_rugged(values, state.diagnosis.significant(np.abs(values).max())):
            logger.info("The objective is rugged; favouring the evolution strategy and scans")
            state.diagnosis.rugged, self.due = True, math.inf
        if state.diagnosis.rugged and state.linkage.undecided:
            state.linkage.due = state.evaluations  # the first descent is not worth waiting for
