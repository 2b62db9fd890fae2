"""What the measurements of the outputs share: the variables that they move, and how far."""

from typing import NamedTuple

import numpy as np

from lel_plugins._domain import SCALES_IN_BOX, Domain
from lel_plugins._methods.probing.searches.outputs.layout import Layout
from lel_plugins._operator import Probe, Round
from lel_plugins._types import Floats

EPSILON = float(np.finfo(float).eps)
# The difference step, as a share of a variable's scale, that balances truncation against double precision.
EXACT_STEP = 1e-8
# A step of this many spacings of the floats around it is still taken exactly enough.
_FLOATS_PER_STEP = 1e4


class Sample(NamedTuple):
    x: Floats  # the continuous variables only
    outputs: Floats


class Noise(NamedTuple):
    """The standard deviation of each output beyond rounding: a fixed part, and a share of the output."""

    fixed: Floats
    relative: Floats

    def at(self, outputs: Floats) -> Floats:
        return self.fixed + self.relative * np.abs(outputs)


class Sampler:
    """Evaluates the outputs as a function of the continuous variables, with the others held as in `point`."""

    def __init__(self, domain: Domain, layout: Layout, point: Floats, rng: np.random.Generator) -> None:
        self.domain, self.layout, self.point, self.rng = domain, layout, point, rng
        self.variables = np.flatnonzero(domain.level == 0)
        self.low, self.high = domain.low[self.variables], domain.high[self.variables]
        self.scale = domain.scale[self.variables].copy()
        self.guessed = domain.guessed[self.variables].copy()
        self.corrected = False  # the guessed scales have been compared with a Jacobian
        self.step = EXACT_STEP
        self.noise = Noise(np.zeros(layout.size), np.zeros(layout.size))

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def noisy(self) -> bool:
        return self.step > EXACT_STEP

    def embed(self, x: Floats) -> Floats:
        point = self.point.copy()
        point[self.variables] = x
        return point

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.low), self.high)

    def inward(self, x: Floats, steps: Floats) -> Floats:
        """`steps` from `x`, each turned round if it would leave the box, as the floats will take them."""
        return self.clip(x + self.domain.inward(x, steps, self.variables)) - x

    def scales_at(self, x: Floats) -> Floats:
        """A guessed scale grows with its variable. That of a positive quantity shrinks as it nears zero.

        Outputs often depend on such a quantity as 1 / x does, and at a minimum their curvature is then like 1 / x.
        """
        scales = np.maximum(self.scale, np.abs(x) * self.guessed)
        return np.asarray(np.where(self.low > 0, np.minimum(scales, np.sqrt(2 * scales * np.abs(x))), scales))

    def widths_at(self, x: Floats) -> Floats:
        """The range in which to look for other basins. One that was guessed from a start near 0 is far too short."""
        widths, span = self.domain.width[self.variables], self.high - self.low
        grown = np.maximum(widths, self.scales_at(x))
        # A box about 0 that is no wider than the other variables' ranges is meant as one, wherever the start lay.
        units = self.domain.unit[self.variables]
        usual = (self.low < 0) & (self.high > 0) & (span * units <= np.median(widths * units))
        return np.where(self.guessed, np.where(usual | (span <= SCALES_IN_BOX * grown), span, grown), widths)

    def widen(self, effects: Floats) -> bool:
        """Lengthen the guessed scales that are shorter than most and have less effect, as a start near 0 makes them.

        Returns whether any of those had no effect at all, so that the outputs which read it are still unknown.
        """
        units, idle = self.domain.unit[self.variables], effects == 0
        usual = np.median(effects[~idle]) if not idle.all() else 1.0
        wider = np.minimum(self.scale * usual / effects, np.median(self.scale * units) / units)
        widened = self.guessed & (wider > self.scale)
        self.scale, self.corrected = np.where(widened, wider, self.scale), True
        return bool((widened & idle).any())

    def shortest(self, x: Floats) -> Floats:
        spacings = np.spacing(self.domain.magnitude(x, self.variables))
        return np.asarray(np.maximum(_FLOATS_PER_STEP * spacings, self.domain.shortest_step(x, self.variables)))

    def random_factors(self) -> Floats:
        """Half to one in size, either way: unequal steps cannot cancel in an output that reads a difference."""
        return np.asarray(self.rng.uniform(0.5, 1, self.size) * self.rng.choice([-1, 1], self.size))

    def probe(self, round: Round[int], key: int, x: Floats) -> Probe:
        return round.probe(key, self.embed(self.clip(x)))

    def collect(self, round: Round[int]) -> dict[int, Floats | None]:
        """The outputs that have arrived since the last call, in the order of their keys; None for a failure."""
        arrived = {key: self.layout.stack(round.outcomes.pop(key, None)) for key in sorted(round.results)}
        round.results.clear()
        return arrived
