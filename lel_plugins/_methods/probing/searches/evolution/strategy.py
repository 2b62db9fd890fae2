"""The successive runs of the evolution strategy on one group of variables: when they widen, grow and restart."""

import math

import numpy as np
from scipy.special import ndtri

from lel_plugins._domain import UNIT_RANGE, Domain
from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.evolution.distribution import Distribution
from lel_plugins._types import Floats, Indices

# Runs alternate between these first spreads, as shares of the range: one for the trend, one for the basin at hand.
_WIDE, _NARROW = 0.2, 0.02
# While the spreads exceed the narrow one, samples say little about the scales near the optimum, and scales
# fixed too early lock a variable into a wrong basin. So they adapt at the first pace, and later at the second.
_WIDE_PACE, _NARROW_PACE = 0.1, 2.0
# The population doubles after each pair of runs, up to this factor.
_MOST_GROWTH = 32
# A run whose values spread over less than this share of their distance above the base has found a worse basin.
_WORSE_BASIN = 3e-3
# Narrower than this share of the range, or than this many times a discrete variable's floor, it has converged.
_CONVERGED, _AT_THE_FLOOR = 1e-11, 1.5
# On a plateau, or where all evaluations fail, the spreads grow by this factor a generation, for this many.
_PLATEAU_GROWTH, _PLATEAU_GENERATIONS = 1.5, 10
# When values spread over fewer noise levels than this, ranks mean little: the spreads and the population grow.
_NOISE_DOMINATED, _NOISE_GROWTH, _NOISE_CROWDING = 3.0, 1.03, 1.01
# The mean then wanders about the optimum, and an average that keeps this share of itself lies closer.
_AVERAGING = 0.9
# In an open direction the spread may grow far beyond the first range, but must stay clear of overflow.
_WIDEST_OPEN = 1e12


class Strategy:
    """One group's successive runs, kept between its turns."""

    def __init__(self, domain: Domain, variables: Indices) -> None:
        self.domain = domain
        self.variables = variables
        self.runs = 0
        self.distribution: Distribution | None = None
        self.textbook = 2 * round(2 + 1.5 * math.log(len(variables)))  # the usual population, made even
        self.growth = 1.0
        self.wide = True
        self.flat_generations = 0
        self.average = domain.start[variables]  # of the latest means
        self.kept = 0.0  # the weight that it gives to itself as it was last read
        low, high = domain.low[variables], domain.high[variables]
        # The outermost levels own as much room as the others.
        self.low, self.high = low - domain.level_at(low, variables) / 2, high + domain.level_at(high, variables) / 2
        self.most_spreads = np.minimum(high - low, _WIDEST_OPEN * self.width)

    @property
    def width(self) -> Floats:
        return self.domain.width[self.variables]

    def least_spreads(self, mean: Floats) -> Floats:
        """Enough that about one discrete variable still changes in every other sample."""
        level = self.domain.level_at(mean, self.variables)
        return np.asarray(level / 2 / -ndtri(0.25 / (np.count_nonzero(level) + 1)))

    @property
    def population(self) -> float:
        """A wide run has up to twice as many, from 10 variables to 100, and sees through ripples for little more."""
        extra = min(max(math.log10(len(self.variables)), 1), 2) if self.wide else 1
        return self.textbook * self.growth * extra

    def current(self, x: Floats) -> Distribution:
        """The run in progress, or a new one that starts from `x`."""
        if self.distribution is None:
            spreads = (_NARROW if self.runs % 2 else _WIDE) * self.width
            self.distribution = Distribution(
                x[self.variables], np.maximum(spreads, self.least_spreads(x[self.variables]))
            )
            self.growth, self.wide = min(2 ** (self.runs // 2), _MOST_GROWTH), not self.runs % 2
            self.runs += 1
            self.flat_generations = 0
        return self.distribution

    def learn(self, samples: Floats, values: Floats, base_value: float, noise: Noise) -> None:
        """One generation. `samples` are as drawn, before they were snapped to the domain."""
        run = self.distribution
        assert run is not None
        finite = np.sort(values[np.isfinite(values)])
        spread = float(finite[len(finite) * 3 // 4] - finite[len(finite) // 4]) if len(finite) else 0.0
        # Samples outside the box were evaluated on its face; without a penalty they would drift off.
        outside = (samples - np.clip(samples, self.low, self.high)) / run.spreads
        penalty = np.sum(outside**2, axis=1) / math.sqrt(len(self.variables))
        run.update(samples[np.lexsort((penalty, values + spread * penalty))], _WIDE_PACE if self.wide else _NARROW_PACE)
        self.wide = bool(np.median(run.spreads / self.width) > _NARROW)

        flat = not len(finite) or (len(finite) > 1 and finite[0] == finite[len(finite) // 2])
        lost = not flat and noise.random and spread < _NOISE_DOMINATED * noise.at(finite[len(finite) // 2])
        self._steer(run, flat, noise_dominated=lost)
        worse = not (flat or noise.random) and len(finite) > 1 and spread < _WORSE_BASIN * (finite[0] - base_value)
        if worse or self._is_spent(run):
            self.distribution = None

    def _steer(self, run: Distribution, flat: bool, noise_dominated: bool) -> None:
        """Widen a run whose ranks mean little, and keep it within the box and above the grid."""
        kept = _AVERAGING * (noise_dominated and run.generation > 1)
        self.average, self.kept = run.mean + kept * (self.average - run.mean), kept * self.kept
        if flat:
            self.flat_generations += 1
            run.step_size *= _PLATEAU_GROWTH
        elif noise_dominated:
            run.step_size *= _NOISE_GROWTH
            self.growth = min(self.growth * _NOISE_CROWDING, _MOST_GROWTH)
        run.scales = np.clip(run.spreads, self.least_spreads(run.mean), self.most_spreads) / run.step_size
        run.mean = np.clip(run.mean, self.low, self.high)

    def _is_spent(self, run: Distribution) -> bool:
        converged = np.all(
            run.spreads <= np.maximum(_CONVERGED * self.width, _AT_THE_FLOOR * self.least_spreads(run.mean))
        )
        # The step size and the scales can drift in opposite directions; a run ends well before either overflows.
        sound = np.isfinite(run.mean).all() and (run.spreads > 0).all() and 1 / UNIT_RANGE < run.step_size < UNIT_RANGE
        return bool(converged or not sound or self.flat_generations > _PLATEAU_GENERATIONS)
