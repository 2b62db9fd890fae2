"""How the scatter of an objective depends on its value, learned from repeated evaluations.

The standard deviation at a value f is taken to be hypot(absolute, relative * f), which covers constant noise,
proportional noise and their sum. The two constants are fitted by maximum likelihood.
"""

from collections import deque

import numpy as np

from lel_plugins._types import Floats

# So many differences give the level to within a tenth, and still follow a law that changes along the way.
_REMEMBERED = 80
# The values tried for absolute / relative, at which the two kinds of noise are equal, reach this factor
# beyond the values seen.
_CROSSOVERS, _BEYOND = 32, 100.0
# No value is known better than this share of itself.
_ROUND_OFF = float(np.finfo(float).eps)
_TIE = 1e-3
_TINY = 1e-150


class NoiseLaw:
    def __init__(self) -> None:
        self.absolute, self.relative = 0.0, _ROUND_OFF
        self.least_size = 0.0
        self.contrasts: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED)  # a value's size, and one draw of noise

    @property
    def known(self) -> bool:
        return self.absolute > 0

    def at(self, value: Floats | float) -> Floats:
        return np.asarray(np.hypot(max(self.absolute, _TINY), self.relative * value))

    def at_most(self, value: float) -> float:
        """Without assuming that the noise goes on shrinking below the values at which it was seen."""
        return float(self.at(max(abs(value), self.least_size)))

    def add(self, repeats: Floats) -> None:
        """Take in the values of one point. Helmert's contrasts turn n of them into n - 1 independent draws."""
        if len(repeats) < 2:
            return
        counts = np.arange(1, len(repeats))
        offsets = repeats - repeats[0]
        draws = (offsets[1:] - np.cumsum(offsets)[:-1] / counts) * np.sqrt(counts / (counts + 1))
        self.add_draws(float(np.abs(repeats).mean()), draws)

    def add_draws(self, size: float, draws: Floats) -> None:
        """Take in independent draws of the noise at values of this size."""
        self.contrasts.extend((size, draw) for draw in draws.tolist())
        sizes, draws = np.array(self.contrasts).T
        self.least_size = float(sizes.min())
        if not draws.any():
            return
        crossovers = np.geomspace(max(sizes.min() / _BEYOND, _TINY), max(sizes.max() * _BEYOND, _TINY), _CROSSOVERS)
        shapes = np.hypot(sizes, crossovers[:, None])
        levels = np.hypot.reduce(draws / shapes, axis=1) / np.sqrt(len(draws))
        deviances = np.log(levels) + np.log(shapes).mean(axis=1)
        # Values of one size cannot tell the two kinds apart. Proportional noise is then assumed, as round-off is.
        best = np.argmax(deviances <= deviances.min() + _TIE)
        self.absolute, self.relative = float(levels[best] * crossovers[best]), max(float(levels[best]), _ROUND_OFF)
