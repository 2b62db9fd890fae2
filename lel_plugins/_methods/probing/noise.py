"""The objective's noise, from which every step length and threshold follows.

Along a short line, differences of order k remove a smooth trend and leave the noise (More and Wild, 2011):

    variance = mean(differences^2) / binomial(2 k, k)
"""

import math
from dataclasses import dataclass, field

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.noise_law import NoiseLaw
from lel_plugins._operator import Base, Points, Probe
from lel_plugins._types import Floats

ROUND_OFF = float(np.finfo(float).eps)
# Six points and the base leave three fourth differences, enough for an order of magnitude.
_POINTS = 6
_ORDER = 4
# So short, as a share of the range, that a smooth function adds nothing to a fourth difference.
FIRST_SPACING = 1e-7
# Far below any rounding of the points, yet enough to make them distinct asks.
_STANDING_STILL = 1e-14
# Equal values mean that the output is rounded or flat: look again on a longer line, up to a tenth of the range.
_WIDENING = 50.0
_LAST_SPACING = 0.02
# Rounding to float32 stays well below this relative level; a simulation's scatter lies above it.
_SCATTER = 1e-5
# Cancellation leaves round-off below this share of the largest value met, so fainter scatter is told from it by that.
_FAINT_SCATTER = 1e-10
# Scatter bends a line everywhere, typically by 1.6 noise levels. A kink leaves most of it straighter than this.
_LEAST_TYPICAL_BEND = 0.3
# Rounding to five digits or more still leaves usable slopes.
_STEPPED = 1e-4
# Values of up to this many digits were printed and read back. Their error is typically this share of the spacing.
_SHORT_DIGITS, _TYPICAL_ROUNDING = 12, 0.1
# A single value is taken to be rounded only if it has four digits or more.
_COARSEST_ALONE = 1e-3
# Once the output is known to be coarse, no measurement lowers the noise below this share of the last.
_REMEMBERED = 0.5
# Four rounded values are off by two spacings at most. Other noise is only roughly known, and gets a wide margin.
_ROUNDINGS, _NOISE_LEVELS = 2.5, 60.0
# The round-off of a long sum, which a short line through one point can underrate.
_LEAST_TOLERANCE = 1e-13
# Round-off is taken to be proportional to the value, which is trusted across this factor; a fitted law, the second.
_TRUSTED_RATIO, _TRUSTED_RATIO_OF_LAW = 2.0, 10.0
# A difference of fewer noise levels than this may be luck.
SIGNIFICANT = 10.0


@dataclass
class Noise:
    relative: float = ROUND_OFF
    level: float = 0.0  # in the objective's units, where it was measured
    rounding: float = 0.0  # the relative spacing of the values, if they are float32 or short decimals
    random: bool = False  # values scatter, as opposed to being rounded
    may_scatter: bool = True  # the user has not ruled that out
    largest: float = 0.0  # of the values at which it was measured
    measured_at: float = math.nan
    spacing: float = FIRST_SPACING
    law: NoiseLaw = field(default_factory=NoiseLaw)  # of scatter

    @property
    def stepped(self) -> bool:
        """Whether the objective is made of plateaus too wide for slopes to be measured."""
        return self.spacing > FIRST_SPACING and self.relative > _STEPPED

    @property
    def tolerance(self) -> float:
        """The relative size that a sum of four values' errors stays below."""
        if self.relative <= self.rounding:
            return _ROUNDINGS * self.rounding
        return _NOISE_LEVELS * self.relative + _LEAST_TOLERANCE

    def at(self, value: float) -> float:
        """Rounding errors shrink with the value. Scatter need not, and follows its law."""
        return float(self.law.at(value)) if self.law.known else self.relative * abs(value)

    def holds_at(self, value: float) -> bool:
        near = abs(value - self.measured_at) < SIGNIFICANT * self.level
        ratio = _TRUSTED_RATIO_OF_LAW if self.law.known else _TRUSTED_RATIO
        return near or abs(self.measured_at) / ratio <= abs(value) <= abs(self.measured_at) * ratio


def difference_noise(values: Floats) -> float:
    """The standard deviation of evenly spaced values about a smooth curve, relative to the largest."""
    size = np.abs(values).max()
    if not 0 < size < np.inf:
        return ROUND_OFF
    variance = np.mean(np.diff(values / size, _ORDER) ** 2) / math.comb(2 * _ORDER, _ORDER)
    return max(math.sqrt(variance), ROUND_OFF)


def output_rounding(values: Floats) -> float:
    """The widest relative spacing of the number format that these values came through, or 0 if none shows."""
    digits = max(len(np.format_float_scientific(abs(value)).partition("e")[0]) - 1 for value in values)
    if digits <= _SHORT_DIGITS:
        return 10.0 ** (1 - digits)
    return float(np.finfo(np.float32).eps) if np.array_equal(values, values.astype(np.float32)) else 0.0


class NoiseLine(Points):
    """Updates `noise` from high-order differences along a short line."""

    purpose = "noise"

    def __init__(self, domain: Domain, base: Base, noise: Noise, rng: np.random.Generator) -> None:
        self.domain = domain
        self.base = base
        self.noise = noise
        self.direction = domain.random_direction(rng) * domain.scale
        self._begin(noise.spacing)

    def _begin(self, spacing: float) -> None:
        self.spacing = spacing
        # If the caller rounds points, a line would measure that rounding, which differences along single variables
        # hardly feel. The same point again and again at least shows whether the values scatter.
        length = _POINTS * (_STANDING_STILL if self.domain.resolution.any() else spacing)
        stride = self.domain.inward(self.base.x, length * self.direction) / _POINTS
        super().__init__(self.domain.snap(self.base.x + np.outer(np.arange(1, _POINTS + 1), stride)), self.base)

    def offer(self) -> Probe | None:
        if (probe := super().offer()) or not self.done:
            return probe
        values = np.r_[self.base.value, self.values()]
        slopes = np.sign(np.diff(values))
        standing = bool(self.domain.resolution.any())
        if not standing and np.count_nonzero(slopes == 0) > 1 and self.spacing * _WIDENING < _LAST_SPACING:
            self._begin(self.spacing * _WIDENING)
            return self.offer()
        self._update_noise(values, slopes, standing)
        return None

    def _update_noise(self, values: Floats, slopes: Floats, standing: bool) -> None:
        self.noise.rounding = output_rounding(values) if np.isfinite(values).all() else 0.0
        if not slopes.any() and not (standing and self.noise.rounding <= _COARSEST_ALONE):
            self.noise.rounding = 0.0  # one short value may be a constant, not a rounding
        # Rounded values can fall on an even staircase, whose differences show no noise at all.
        floor = _REMEMBERED * self.noise.relative if self.noise.spacing > FIRST_SPACING else 0.0
        self.noise.relative = max(difference_noise(values), _TYPICAL_ROUNDING * self.noise.rounding, floor)
        self.noise.level = self.noise.relative * float(np.abs(values[np.isfinite(values)]).max(initial=0))
        if np.isfinite(values).all() and self.spacing == FIRST_SPACING:
            self.noise.largest = max(self.noise.largest, float(np.abs(values).max()))
            self.noise.random |= self.noise.may_scatter and self._scatters(values)
        if self.noise.random and self.noise.level > 0 and np.isfinite(values).all():
            draws = np.full(_POINTS + 1 - _ORDER, self.noise.level)
            self.noise.law.add_draws(float(np.abs(values).mean()), draws)
        self.noise.measured_at, self.noise.spacing = self.base.value, self.spacing

    def _scatters(self, values: Floats) -> bool:
        """A kink turns the values round once and rounding never does; only scatter does so again and again.

        A slope hides faint scatter from the values, but not from their second differences.
        """
        noise, bends = self.noise, np.diff(values, 2)
        if _turns(np.diff(values)) > 1 and noise.relative > _SCATTER:
            return True
        everywhere = np.median(np.abs(bends)) > _LEAST_TYPICAL_BEND * noise.level and _turns(bends) > 1
        return bool(everywhere and not noise.rounding and noise.level > _FAINT_SCATTER * noise.largest)


def _turns(numbers: Floats) -> int:
    signs = np.sign(numbers)
    return int(np.count_nonzero(signs[1:] * signs[:-1] < 0))
