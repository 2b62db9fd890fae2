"""Measures the scatter where probing takes its values, so that its threshold needs no wide margin for the unknown.

Along a very short line the residuals from a cubic are noise alone. A mixed difference of four values has twice their
standard deviation, and counts as an interaction from a quantile of Student's t on.
"""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.noise import FIRST_SPACING, Noise
from lel_plugins._operator import Points
from lel_plugins._structure.evidence import Tolerance, displaced
from lel_plugins._types import Floats

# These leave 16 degrees of freedom, which give the level to within a fifth.
_POINTS, _DEGREE = 20, 3
# Twice the t that 16 degrees of freedom exceed, to either side, about once in 8,000 tests.
_LEVELS = 10.0
# The level at the base rests on a few draws, and may be too low by this factor.
_DOUBT_OF_BASE = 6.0


class ScatterLine(Points):
    """Starts where half of the variables have taken a wide step from `x`, as in a typical test."""

    purpose = "noise"

    def __init__(self, domain: Domain, x: Floats, rng: np.random.Generator) -> None:
        start = np.where(rng.random(len(x)) < 0.5, displaced(domain, x, rng), x)
        span = domain.inward(start, _POINTS * FIRST_SPACING * domain.random_direction(rng) * domain.scale)
        super().__init__(domain.snap(start + np.outer(np.arange(_POINTS) / _POINTS, span)))

    def tolerance(self, noise: Noise, value: float) -> Tolerance:
        """For tests about a base of this `value`. It holds for constant and for proportional noise."""
        values = self.values()
        size = float(np.abs(values).max())
        if not 0 < size < np.inf:
            return Tolerance(noise.tolerance)
        contrasts = np.linalg.qr(np.vander(np.linspace(-1, 1, _POINTS), _DEGREE + 1), "complete")[0][:, _DEGREE + 1 :]
        relative = float(np.sqrt(np.mean((values / size @ contrasts) ** 2)))
        if not relative:
            return Tolerance(noise.tolerance)
        at_base = min(relative * size, _DOUBT_OF_BASE * noise.at(value))
        return Tolerance(min(_LEVELS * relative, noise.tolerance), _LEVELS * at_base)
