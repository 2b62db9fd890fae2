"""Tells in two evaluations whether the objective is smooth at a point.

Two short steps of lengths h and k h go along one line. On a smooth objective their rises a and b obey b = k a, up to a
term in h**2. On a plateau a is 0, and under noise b - k a is as large as the noise.
"""

import math
from enum import Enum, auto

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._operator import Base, Operator, Probe, Round

# As a share of each scale: long enough to show in float32, and far shorter than a step of a stepwise score.
_STEP = 1e-4
# Far from any simple fraction, which two rises of a score that counts cases could match by chance.
_RATIO = 2.618
# A departure from the line may be this share of the rise, this share of the spread of the good results, or, while
# that is unknown, this share of the value.
_SHARE_OF_RISE, _SHARE_OF_SPREAD, _SHARE_OF_VALUE = 0.03, 1e-3, 1e-5


class Surface(Enum):
    SMOOTH = auto()
    FLAT = auto()
    ROUGH = auto()


class SmoothnessTest(Operator):
    """Reads the values as they were told. Unless `at_once`, the second step waits to see whether it is needed."""

    purpose = "smoothness"

    def __init__(self, domain: Domain, base: Base, spread: float, at_once: bool, rng: np.random.Generator) -> None:
        self.value = base.value
        self.tolerance = _SHARE_OF_SPREAD * spread or _SHARE_OF_VALUE * abs(base.value)
        self.at_once = at_once
        lengths = np.maximum(_STEP * domain.scale, domain.shortest_step(base.x))
        far = domain.inward(base.x, _RATIO * lengths * domain.random_direction(rng))
        self.points = domain.snap(base.x + np.array([far, far / _RATIO]))
        self.round: Round[int] = Round(detailed=True)
        self.issued = 0
        self.surface = Surface.ROUGH

    def offer(self) -> Probe | None:
        if not self.issued or (self.issued == 1 and (self.at_once or (not self.round.open and self._rise(0)))):
            self.issued += 1
            return self.round.probe(self.issued - 1, self.points[self.issued - 1].copy())
        if self.round.open:
            return None
        far, near = self._rise(0), self._rise(1)
        if not far or not near:
            self.surface = Surface.FLAT
        elif abs(far - _RATIO * near) <= max(_SHARE_OF_RISE * abs(far), self.tolerance) < math.inf:
            self.surface = Surface.SMOOTH
        self.done = True
        return None

    def _rise(self, key: int) -> float:
        return self.round.outcomes[key].value - self.value if key in self.round.outcomes else math.inf
