"""The results that a surrogate is fitted to: few enough for a flat cost, and scored by rank alone.

Ranks are mapped to the quantiles of a normal distribution (Salinas, Shen and Perrone, 2020). A diverged loss is then
no more than a poor one, a failure is the poorest of all, and no transform of the objective changes the search.
"""

import math

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtri

from lel_plugins._domain import Domain
from lel_plugins._types import Floats, Indices

# Results closer than this share of the range, such as those of a finite difference, tell a surrogate the same.
_SAME_PLACE = 1e-3
# A result this many ranges away is as good as infinitely far, and its distance can still be squared.
_FARTHEST = 1e6


class Sample:
    """Holds results in the order of their arrival; after `thin`, no more than `capacity` of them."""

    def __init__(self, domain: Domain, capacity: int) -> None:
        self.domain = domain
        self.capacity = capacity
        self.points: list[Floats] = []
        self.merits: list[tuple[float, float]] = []  # the violation of the constraints, and the value

    def __len__(self) -> int:
        return len(self.points)

    def add(self, point: Floats, value: float, violation: float = 0.0) -> None:
        self.points.append(point)
        self.merits.append((violation if value < math.inf else math.inf, value))
        if len(self) >= 2 * self.capacity:
            self.thin()

    @property
    def best(self) -> int:
        """The place of the first result that none beats."""
        return self.merits.index(min(self.merits))

    @property
    def since_best(self) -> int:
        return len(self) - 1 - self.best

    @property
    def flat(self) -> bool:
        """Whether no two results differ."""
        return len(set(self.merits)) < 2

    def shares(self, points: Floats) -> Floats:
        """Points as shares of each range, which is what distances are measured in."""
        return np.clip((points - self.domain.start) / self.domain.width, -_FARTHEST, _FARTHEST)

    def order(self) -> Indices:
        """Best first, and among equals the earliest first."""
        return np.array(sorted(range(len(self)), key=self.merits.__getitem__))

    def scores(self) -> Floats:
        """With mean 0 and variance 1. Equal results share their mean rank. The sample must not be flat."""
        _, groups, sizes = np.unique(self.merits, axis=0, return_inverse=True, return_counts=True)
        quantiles = ndtri((np.cumsum(sizes) - sizes / 2)[groups.ravel()] / len(self))
        return np.asarray((quantiles - quantiles.mean()) / quantiles.std())

    def spread(self) -> float:
        """How far the lower quartile of the distinct values lies above the least; 0 if there are too few."""
        values = sorted({value for _, value in self.merits if value < math.inf})
        return values[len(values) // 4] - values[0] if values else 0.0

    def thin(self) -> None:
        """Drop the results that lie closest to a better one. The better a result, the closer it may lie."""
        if len(self) < 2:
            return
        order = self.order()
        shares = self.shares(np.array(self.points))[order]
        gaps = np.where(np.tri(len(order), k=-1, dtype=bool), cdist(shares, shares, "chebyshev"), np.inf).min(axis=1)
        worth = np.where(gaps > _SAME_PLACE, gaps / np.arange(1, len(order) + 1), 0.0)
        kept = np.sort(order[np.argsort(-worth, kind="stable")[: min(self.capacity, np.count_nonzero(worth))]])
        self.points, self.merits = [self.points[k] for k in kept], [self.merits[k] for k in kept]
