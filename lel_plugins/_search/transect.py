"""Tells a rugged objective, whose local slopes say little about where to go, from a smooth or kinked one."""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats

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


class Transect(Operator):
    """Samples a long line that leaves `x` in a random direction."""

    purpose = "probing"

    def __init__(self, domain: Domain, x: Floats, rng: np.random.Generator) -> None:
        self.domain = domain
        self.x = x
        self.stride = domain.inward(x, _POINTS * _SPACING * (domain.random_direction(rng) * domain.width)) / _POINTS
        self.round: Round[int] = Round()
        self.issued = 0

    def offer(self) -> Probe | None:
        if self.issued > _POINTS:
            self.done = not self.round.open
            return None
        step, self.issued = self.issued, self.issued + 1
        return self.round.probe(step, self.domain.snap(self.x + step * self.stride))

    def values(self) -> Floats:
        return np.array([self.round.results[step] for step in range(_POINTS + 1)])
