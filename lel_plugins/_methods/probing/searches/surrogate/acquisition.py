"""Chooses the candidate of the greatest expected improvement (Jones, Schonlau and Welch, 1998).

With the posterior's mean m and deviation s, and z = (target - m) / s, that is s (z Phi(z) + phi(z)). The target is the
best mean at a result, not the best result, which under noise was lucky.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from lel_plugins._methods.probing.searches.surrogate.process import Kernel, Posterior
from lel_plugins._methods.probing.searches.surrogate.region import Region
from lel_plugins._methods.probing.searches.surrogate.sample import Sample
from lel_plugins._types import Floats, Indices

# Candidates are drawn across the region, near the best few results, and then near the best few candidates.
_WIDE, _NEAR_RESULTS, _NEAR_CANDIDATES, _FEW = 100, 150, 100, 4
# A smooth model of a stepwise score expects gains right beside the best result, where there are only ties. So each
# result without a gain pushes the candidates this much further from all tried points, as a share of a range, up to
# the second number.
_CLEARANCE, _MOST_CLEARANCE = 0.05, 0.3


class Level(NamedTuple):
    variable: int
    value: float


def expected_improvement(mean: Floats, deviation: Floats, target: float) -> Floats:
    z = (target - mean) / deviation
    return np.asarray(deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)))


def most_promising(
    kernel: Kernel, sample: Sample, pending: Floats, region: Region, level: Level | None, rng: np.random.Generator
) -> Floats | None:
    """An untried point, if there is one among the candidates. With `level`, one that may improve on that level."""
    points, scores, order = np.array(sample.points), sample.scores(), sample.order()
    kernel.fit(sample.shares(points), scores)
    posterior = Posterior(kernel, sample.shares(points), scores, sample.shares(pending))
    rivals, centres = np.vstack([points[order], pending]), points[order[:_FEW]]
    if level is not None and (own := rivals[:, level.variable] == level.value).any():
        rivals = rivals[own]
        centres = np.vstack([centres[:1], rivals[: _FEW - 1]])
    target = float(posterior.predict(sample.shares(rivals))[0].min())

    clearance = min(_CLEARANCE * sample.since_best, _MOST_CLEARANCE) * rng.random()

    def rate(candidates: Floats) -> Floats:
        if level is not None:
            candidates[:, level.variable] = level.value
        shares = sample.shares(candidates)
        gaps = cdist(shares, posterior.points, "chebyshev").min(axis=1)
        return np.where(gaps > clearance, expected_improvement(*posterior.predict(shares), target), gaps - clearance)

    first = np.vstack([region.uniform(_WIDE, rng), region.near(centres, _NEAR_RESULTS, rng)])
    promise = rate(first)
    second = region.near(first[_descending(promise)[:_FEW]], _NEAR_CANDIDATES, rng)
    promise = np.append(promise, rate(second))
    tried = np.vstack([points, pending])
    ranked = np.vstack([first, second])[_descending(promise)]
    return next((point.copy() for point in ranked if not (tried == point).all(axis=1).any()), None)


def _descending(promise: Floats) -> Indices:
    """Rounded first, so that the last bits of a BLAS break no tie."""
    return np.argsort(-promise.astype(np.float32), kind="stable")
