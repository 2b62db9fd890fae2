"""Finds a point that has not been tried, for when the method only repeats itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._engine.ledger import REMEMBERED
from lel_plugins._types import Floats

# Each draw reaches twice as far as the one before, and the last few cover the whole range.
_DRAWS = 24
# A space too large to list has only draws to rely on, so the widest one is repeated.
_DRAWS_IF_UNLISTED = 100
_FIRST_HALF_WIDTH = 2.0**-20
# A nudge must survive the caller's rounding.
_RESOLUTIONS = 4.0


@dataclass
class Untried:
    rng: np.random.Generator
    cursor: int = 0  # in a space small enough to list, every point before this one has been tried

    def candidates(self, domain: Domain, centre: Floats) -> Iterator[Floats]:
        """Points ever further from `centre`, then the rest of a small space. Stop at the first that is new."""
        shape = _grid_shape(domain)
        if self.exhausted(domain):
            return
        for draw in range(_DRAWS_IF_UNLISTED if shape is None else _DRAWS):
            yield self._nudged(domain, centre, min(draw, _DRAWS - 1))
        while shape is not None and self.cursor < math.prod(shape):
            self.cursor += 1
            yield domain.nth_level(np.array(np.unravel_index(self.cursor - 1, shape)))

    def exhausted(self, domain: Domain) -> bool:
        return domain.dimension == 0 or (self.cursor > 0 and self.cursor == math.prod(_grid_shape(domain) or ()))

    def _nudged(self, domain: Domain, centre: Floats, draw: int) -> Floats:
        moved = self.rng.integers(domain.dimension, size=1 + draw // 2)
        half_width = np.maximum(
            domain.width[moved] * _FIRST_HALF_WIDTH * 2.0**draw, _RESOLUTIONS * domain.resolution[moved]
        )
        # Ends at 2**17 levels, far more than the memory of results can fill.
        level = domain.level_at(centre[moved], moved)
        half_width = np.maximum(half_width, level * 2.0 ** max(draw - 6, 0))
        half_width = np.where(domain.categorical[moved], domain.width[moved], half_width)
        margin = level / 2  # so that the levels at the ends are as likely as the others
        low = np.maximum(centre[moved] - half_width, domain.low[moved]) - margin
        high = np.minimum(centre[moved] + half_width, domain.high[moved]) + margin
        point = centre.copy()
        point[moved] = domain.snap(low + (high - low) * self.rng.random(len(moved)), moved)
        return point


def _grid_shape(domain: Domain) -> tuple[int, ...] | None:
    """The number of levels of each variable, if the memory of results can hold the whole space."""
    if not domain.level.all():
        return None
    levels = domain.level_counts()
    return tuple(map(int, levels)) if levels.prod() <= REMEMBERED else None
