"""A part of the box, and the random and space-filling points in it."""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._types import Floats, Mask

# An ordered variable's range is cut into this many strata, so a Latin hypercube has as many points.
STRATA = 8
# The levels of a categorical with more than this many share strata.
MOST_LEVELS = 64
# The standard deviations of a local step, as shares of the range.
_SPREADS = (0.03, 0.1, 0.25)
# A step moves at least about this many variables, and a discrete one by at least this share of a level.
_FEWEST_MOVED, _LEAST_LEVEL_SPREAD = 1.5, 0.6
# The chance that a step draws some categorical's level anew.
_NEW_LEVEL = 0.25


class Region:
    """At a `radius` of 1 it covers the range of each variable in `moving`. It holds all levels of a categorical."""

    def __init__(self, domain: Domain, centre: Floats, radius: float, moving: Mask) -> None:
        self.domain = domain
        # A range that is the box must be covered from any centre. Any other range lies about the centre.
        extent = np.where(domain.width < domain.high - domain.low, domain.width / 2, domain.width)
        half_width = np.maximum(np.where(domain.categorical, 1.0, radius) * extent, domain.shortest_step(centre))
        self.low = np.where(moving, np.maximum(centre - half_width, domain.low), centre)
        self.high = np.where(moving, np.minimum(centre + half_width, domain.high), centre)
        # Half a level more on each side makes the levels at the ends as likely as the others.
        self.origin = self.low - moving * domain.level_at(self.low) / 2
        self.span = self.high + moving * domain.level_at(self.high) / 2 - self.origin

    def uniform(self, count: int, rng: np.random.Generator) -> Floats:
        return self._snap(self.origin + self.span * rng.random((count, len(self.span))))

    def near(self, centres: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Steps of several lengths from the rows of `centres`, each in some of the variables."""
        domain, shape = self.domain, (count, len(self.span))
        centres = centres[rng.integers(len(centres), size=count)]
        moved = rng.random(shape) < np.maximum(rng.random((count, 1)), _FEWEST_MOVED / shape[1])
        spreads = np.maximum(
            rng.choice(_SPREADS, (count, 1)) * domain.width, _LEAST_LEVEL_SPREAD * domain.level_at(centres)
        )
        points = centres + (moved & ~domain.categorical) * spreads * rng.normal(size=shape)
        if domain.categorical.any():
            redrawn = domain.categorical & (rng.random(shape) < _NEW_LEVEL / np.count_nonzero(domain.categorical))
            points = np.where(redrawn, self.origin + self.span * rng.random(shape), points)
        return self._snap(points)

    def filling(self, taken: Floats, rng: np.random.Generator) -> Floats:
        """A point in each variable's least used stratum (McKay, Beckman and Conover, 1979, a point at a time).

        Each level of a categorical is a stratum, so none is used twice before all have been.
        """
        domain, size = self.domain, len(self.span)
        strata = np.minimum(domain.level_counts().round(), np.where(domain.categorical, MOST_LEVELS, STRATA))
        cells = np.floor((taken - self.origin) / self.span * strata)
        rows, variables = np.nonzero((cells >= 0) & (cells < strata))
        uses = rng.random((size, int(strata.max())))  # the fractions break ties
        np.add.at(uses, (variables, cells[rows, variables].astype(np.intp)), 1)
        uses[np.arange(uses.shape[1]) >= strata[:, None]] = np.inf
        return self._snap(self.origin + self.span * (uses.argmin(axis=1) + rng.random(size)) / strata)

    def _snap(self, points: Floats) -> Floats:
        return self.domain.snap(np.clip(points, self.low, self.high))
