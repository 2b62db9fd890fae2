"""The Newton step of a noisy gradient: shrunk by the share of it that is noise, and kept within bounds.

Along an axis of curvature h, a slope g with variance v promises a gain of g^2 / 2h, of which v / 2h is noise. If the
true gain on offer is q / 2 an axis, the best step is Newton's times q / (q + v / h): a Wiener filter. Each round
estimates q by maximum likelihood. When that finds none, q falls as in a Kalman filter, which averages the rounds.
"""

import numpy as np

from lel_plugins._types import Floats

# The signals tried, as shares of the largest that any axis shows.
_SIGNALS = np.geomspace(1e-7, 1, 70)
# The least signal is taken whose deviance is within this of the best, so that luck seldom passes for progress.
_DOUBT = 2.0
# Each pass holds more variables at their bounds or frees some; a few passes settle nearly all.
_BOUND_PASSES = 8
# The damping grows by this factor until the step is within the trust radius.
_STIFFENING, _MOST_STIFFENINGS = 2.5, 80


def likeliest_signal(promises: Floats, noises: Floats) -> float:
    """q, from each axis's g^2 / h and v / h."""
    unit = max(promises.max(), noises.min())
    variances = _SIGNALS[:, None] + noises / unit
    deviances = np.sum(np.log(variances) + promises / unit / variances, axis=1)
    return float(unit * _SIGNALS[np.argmax(deviances <= deviances.min() + _DOUBT)])


def damped_step(
    axes: Floats, curvatures: Floats, gradient: Floats, low: Floats, high: Floats, radius: float
) -> tuple[Floats, Floats]:
    """The step between `low` and `high`, damped until no variable moves further than `radius`, and its curvatures."""
    damping = 0.0
    for _ in range(_MOST_STIFFENINGS):
        step = _bounded_step((axes * (curvatures + damping)) @ axes.T, gradient, low, high)
        if np.abs(step).max() <= radius:
            break
        damping = max(_STIFFENING * damping, curvatures.min())
    return step.clip(-radius, radius), curvatures + damping


def _bounded_step(matrix: Floats, gradient: Floats, low: Floats, high: Floats) -> Floats:
    """A primal-dual active set method (Hintermueller, Ito and Kunisch, 2002)."""
    at_low, at_high = (low >= 0) & (gradient > 0), (high <= 0) & (gradient < 0)
    for _ in range(_BOUND_PASSES):
        free, step = ~(at_low | at_high), np.where(at_low, low, np.where(at_high, high, 0.0))
        step[free] = -np.linalg.solve(matrix[np.ix_(free, free)], gradient[free] + matrix[free] @ step)
        slopes = gradient + matrix @ step
        lows, highs = np.where(at_low, slopes > 0, step < low), np.where(at_high, slopes < 0, step > high)
        if np.array_equal(lows, at_low) and np.array_equal(highs, at_high):
            break
        at_low, at_high = lows, highs
    return step.clip(low, high)
