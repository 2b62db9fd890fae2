"""How wide to sample: as wide as makes the gradient most accurate.

Noise in a slope falls with the width of the samples, and the error from third derivatives grows. Both are measured:
the first by repeats, the second as the excess of the slopes' residuals over the first. For each candidate width the
expected loss from the gradient's error is sum(variance / (curvature * spread^2)) / 2n over the axes of the model.
"""

from collections import deque

import numpy as np

from lel_plugins._methods.probing.noise_law import NoiseLaw
from lel_plugins._types import Floats

# A round counts this share of the next one, while the search moves on and once it stands still.
_MEMORY, _MEMORY_AT_REST, _ROUNDS = 0.5, 0.9, 20
# The misfits tried, as shares of the latest residual variance.
_MISFITS = np.geomspace(1e-4, 4, 48)
# The rises tried, as multiples of the latest.
_RISES = np.geomspace(1e-4, 4, 64)
# Wide samples show curvature better and smooth ripples away, which is worth this factor in the loss.
_INDIFFERENCE = 1.15
# Noise averages out over the rounds and misfit does not, so it counts this much more for each round at rest.
_BIAS = 0.5
# The least misfit is taken whose deviance is within this of the best: a width that is never tried is never refuted.
_DOUBT = 0.5


class Width:
    def __init__(self) -> None:
        # Of each round: the width and the mean rise of its samples, its residual, its noise, its degrees of freedom.
        self.rounds: deque[tuple[float, float, float, float, int]] = deque(maxlen=_ROUNDS)

    def spreads(
        self, curvatures: Floats, law: NoiseLaw, value: float, bearable: float, resting: float, widest: float
    ) -> Floats:
        """The next spread along each axis. A loss is `bearable` if the search will not notice it."""
        width, rise, _, _, freedom = self.rounds[-1]
        shape = np.sqrt(curvatures.min() / curvatures)
        spreads = np.minimum(np.sqrt(2 * rise * _RISES / (curvatures @ shape**2))[:, None] * shape, widest)
        rises = spreads**2 @ curvatures / 2
        misfits = self._misfit(resting) * np.sqrt(np.mean(spreads**2, axis=1)) / width * (rises / rise)
        errors = np.hypot(law.at(abs(value) + rises) / np.sqrt(2), misfits * np.sqrt(1 + _BIAS * resting))
        losses = errors * np.sum(errors[:, None] / (spreads**2 * curvatures), axis=1) / (len(curvatures) + freedom) / 2
        return np.asarray(spreads[np.flatnonzero(losses <= max(_INDIFFERENCE * losses.min(), bearable))[-1]])

    def _misfit(self, resting: float) -> float:
        """At the latest width: the least that the rounds' residuals allow, if it grows as the width cubed."""
        widths, rises, residuals, noises, freedom = np.array(self.rounds).T
        unit = max(residuals[-1], noises[-1])
        cubes = widths / widths[-1] * (rises / rises[-1])
        errors = np.hypot(noises / unit, np.sqrt(_MISFITS)[:, None] * cubes)
        weights = freedom * (_MEMORY_AT_REST if resting > 1 else _MEMORY) ** np.arange(len(widths))[::-1]
        deviances = (2 * np.log(errors) + (residuals / unit / errors) ** 2) @ weights
        return float(unit * np.sqrt(_MISFITS[deviances <= deviances.min() + _DOUBT][0]))
