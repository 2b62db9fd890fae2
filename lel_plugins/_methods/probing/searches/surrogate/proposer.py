"""Proposes points from all results so far: a design at first, and then what a model of their ranks promises."""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.searches.surrogate.acquisition import Focus, Level, most_promising
from lel_plugins._methods.probing.searches.surrogate.process import Kernel
from lel_plugins._methods.probing.searches.surrogate.region import MOST_LEVELS, STRATA, Region
from lel_plugins._methods.probing.searches.surrogate.sample import Sample
from lel_plugins._operator import Probe
from lel_plugins._types import Floats

# The cost of a proposal grows with the cube of the results that are modelled and of the points that are pending.
_MOST_RESULTS, _MOST_PENDING = 100, 48
# So few results say nothing about more variables than this, which only get a design.
_MOST_MODELLED = 100
# After this many results without a gain the best levels count as tuned, and this share of the proposals tries others.
_LEVELS_AFTER, _SHARE_OF_LEVELS = 8, 0.3
# Likewise for other basins: their points' correlation with the best one is below a draw from this range.
_BASINS_AFTER, _SHARE_OF_BASINS, _LIKENESS = 4, 0.5, (0.2, 0.7)


class Proposer:
    """Keeps to the `Region` of this `radius` about the best result, and moves only the variables in `moving`."""

    def __init__(self, domain: Domain, radius: float) -> None:
        self.domain = domain
        self.radius = radius
        self.moving = np.ones(domain.dimension, dtype=bool)
        self.kernel = Kernel(domain.categorical) if domain.dimension <= _MOST_MODELLED else None
        listed = np.flatnonzero(domain.categorical & (domain.level_counts() <= MOST_LEVELS))
        self.level_counts = dict(zip(listed.tolist(), domain.level_counts(listed).astype(int).tolist(), strict=True))
        design_size = max([STRATA, *self.level_counts.values()])
        self.sample = Sample(domain, 2 * design_size if self.kernel is None else _MOST_RESULTS)
        self.probes: list[Probe] = []

    @property
    def busy(self) -> bool:
        """Whether more points are pending than the model can allow for."""
        return len(self.pending()) > _MOST_PENDING

    def watch(self, probe: Probe) -> Probe:
        """Keep later proposals away from this one until its result is back or given up."""
        self.probes = [*self.probes[1 - _MOST_RESULTS :], probe]
        return probe

    def pending(self) -> list[Floats]:
        self.probes = [probe for probe in self.probes if probe.round.open]
        return [probe.point for probe in self.probes]

    def propose(self, rng: np.random.Generator) -> Floats:
        domain, sample, pending = self.domain, self.sample, self.pending()
        sample.thin()
        region = Region(domain, sample.points[sample.best] if len(sample) else domain.start, self.radius, self.moving)
        # The start is asked before any of these, though its result may be late.
        taken = np.array([*(sample.points or [domain.start]), *pending[-sample.capacity :]])
        point = None
        if self.kernel is not None and len(sample) >= STRATA and not self.busy and not sample.flat:
            point = most_promising(self.kernel, sample, taken[len(sample) :], region, self._focus(taken, rng), rng)
        return region.filling(taken, rng) if point is None else point

    def untried_levels(self, taken: Floats) -> list[Level]:
        return [level for level in self._levels() if level.value not in taken[:, level.variable]]

    def _levels(self) -> list[Level]:
        """Those of the categoricals that have few enough to try them all."""
        return [
            Level(variable, value)
            for variable, count in self.level_counts.items()
            for value in self.domain.nth_level(np.arange(count), np.full(count, variable)).tolist()
        ]

    def _focus(self, taken: Floats, rng: np.random.Generator) -> Focus:
        """A level that is untried; or, once the best point is tuned, now and then a rival level or another basin."""
        if untried := self.untried_levels(taken):
            return Focus(untried[rng.integers(len(untried))])
        if self.sample.since_best >= _LEVELS_AFTER and self.level_counts and rng.random() < _SHARE_OF_LEVELS:
            return Focus(self._rival_level(taken, rng))
        if self.sample.since_best >= _BASINS_AFTER and rng.random() < _SHARE_OF_BASINS:
            return Focus(likeness=rng.uniform(*_LIKENESS))
        return Focus()

    def _rival_level(self, taken: Floats, rng: np.random.Generator) -> Level:
        """The one that has failed least often since its own best result."""
        order = self.sample.order()

        def failures(level: Level) -> int:
            own = taken[:, level.variable] == level.value
            return int(np.count_nonzero(own[order[own[order].argmax()] :]))

        rivals = [level for level in self._levels() if level.value != taken[order[0], level.variable]]
        shuffled: list[Level] = [rivals[index] for index in rng.permutation(len(rivals))]
        return min(shuffled, key=failures)
