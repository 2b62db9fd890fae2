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
from lel_plugins._types import Floats, Indices, Mask

# One batch of candidates is drawn across the region, and two near the best few results.
_BATCH, _FEW = 50, 4
# Then so many more are drawn in turn, each near this many of the best candidates.
_REFINEMENTS, _REFINED = 3, 2
# A smooth model of a stepwise score expects gains right beside the best result, where there are only ties. So each
# result without a gain pushes the candidates this much further from all tried points, as a share of a range, up to
# the second number.
_CLEARANCE, _MOST_CLEARANCE = 0.05, 0.3


class Level(NamedTuple):
    variable: int
    value: float


class Focus(NamedTuple):
    """A part of the space that is to be tuned against its own best result, so that a rival gets a fair try."""

    level: Level | None = None
    likeness: float = 1.0  # the greatest correlation that its points have with the best result


def expected_improvement(mean: Floats, deviation: Floats, target: float) -> Floats:
    z = (target - mean) / deviation
    return np.asarray(deviation * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi)))


def most_promising(
    kernel: Kernel, sample: Sample, pending: Floats, region: Region, focus: Focus, rng: np.random.Generator
) -> Floats | None:
    """An untried point, if there is one among the candidates."""
    points, scores, level = np.array(sample.points), sample.scores(), focus.level
    kernel.fit(sample.shares(points), scores)
    posterior = Posterior(kernel, sample.shares(points), scores, sample.shares(pending))
    tried = np.vstack([points[sample.order()], pending])

    def in_focus(rows: Floats) -> Mask:
        if level is not None:
            return np.asarray(rows[:, level.variable] == level.value)
        likeness = kernel.between(sample.shares(rows), sample.shares(tried[:1]))[:, 0]
        return np.asarray(likeness.astype(np.float32) <= focus.likeness)

    own = tried[inside] if (inside := in_focus(tried)).any() else tried
    # A rival level may also do well with the values that suit the best one.
    centres = own[:_FEW] if level is None else np.vstack([tried[:1], own[: _FEW - 1]])
    target = float(posterior.predict(sample.shares(own))[0].min())
    clearance = min(_CLEARANCE * sample.since_best, _MOST_CLEARANCE) * rng.random()

    def on_level(candidates: Floats) -> Floats:
        if level is not None:
            candidates[:, level.variable] = level.value
        return candidates

    def rate(candidates: Floats) -> Floats:
        shares = sample.shares(candidates)
        gaps = cdist(shares, posterior.points, "chebyshev").min(axis=1) * in_focus(candidates)
        return np.where(gaps > clearance, expected_improvement(*posterior.predict(shares), target), gaps - clearance)

    candidates = on_level(np.vstack([region.uniform(_BATCH, rng), region.near(centres, 2 * _BATCH, rng)]))
    promise = rate(candidates)
    for _ in range(_REFINEMENTS):
        batch = on_level(region.near(candidates[_descending(promise)[:_REFINED]], _BATCH, rng))
        candidates, promise = np.vstack([candidates, batch]), np.append(promise, rate(batch))
    ranked = candidates[_descending(promise)]
    return next((point.copy() for point in ranked if not (tried == point).all(axis=1).any()), None)


def _descending(promise: Floats) -> Indices:
    """Rounded first, so that the last bits of a BLAS break no tie."""
    return np.argsort(-promise.astype(np.float32), kind="stable")
