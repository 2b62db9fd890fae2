"""A Gaussian process on a mixed space (Rasmussen and Williams, 2006, chapters 2 and 5).

The kernel is Matern's, k = (1 + r + r**2 / 3) exp(-r), with r**2 = 5 sum(gap**2 / length**2). A variable's gap is its
difference as a share of its range, or for a categorical 1 between any two levels. The lengths and the noise are the
most probable under log-normal priors, and the signal's variance is profiled out. Scores have mean 0 and variance 1.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.spatial.distance import cdist

from lel_plugins._types import Floats, Mask

# The priors' medians and the spreads of their logarithms. Distances grow with the root of the dimension, and so does
# the median length (Hvarfner, Hellsten and Nardi, 2024).
_LENGTH, _LENGTH_SPREAD = 0.25, 1.0
_NOISE, _NOISE_SPREAD = 0.02, 1.5
# Two levels differ about as much as two points that are half a range apart.
_CATEGORICAL_LENGTH = 2.0
# No parameter leaves its prior by more spreads than this, so the noise always keeps the kernel positive definite.
_MOST_SPREADS = 3.0
# One more result moves the best parameters little, so a fit goes on from the last: by the first number of steps, and
# by one step once there are more results than the second.
_FIT_STEPS, _MANY_RESULTS = 3, 30
# A stride in a logarithm starts at the first, stays within the next two, and changes by the last two factors.
_FIRST_STRIDE, _STRIDES, _TURNED, _KEPT_ON = 0.25, (1 / 32, 0.5), 0.5, 1.25
# The score expected far from any result. Results gather where it is good, so elsewhere it is worse than their mean.
_PRIOR_MEAN = 0.7
# Round-off can make the variance at a result negative.
_LEAST_VARIANCE = 1e-12


class Kernel:
    """The lengths and the noise, which are kept from one fit to the next."""

    def __init__(self, categorical: Mask) -> None:
        self.categorical = categorical
        lengths = _LENGTH * math.sqrt(len(categorical)) * np.where(categorical, _CATEGORICAL_LENGTH, 1.0)
        self.prior = np.log(np.append(lengths, _NOISE))
        self.spread = np.append(np.full(len(categorical), _LENGTH_SPREAD), _NOISE_SPREAD)
        self.logarithms = self.prior.copy()
        self.strides = np.full(len(self.prior), _FIRST_STRIDE)
        self.signs = np.zeros(len(self.prior))

    @property
    def lengths(self) -> Floats:
        return np.asarray(np.exp(self.logarithms[:-1]))

    @property
    def noise(self) -> float:
        """Its variance, as a share of the signal's."""
        return math.exp(self.logarithms[-1])

    def between(self, first: Floats, second: Floats) -> Floats:
        return _matern(self._distances(first, second))[0]

    def fit(self, points: Floats, scores: Floats) -> None:
        """Rprop (Riedmiller and Braun, 1993). It reads only signs, so the last bits of a BLAS do not change a run."""
        half_width = _MOST_SPREADS * self.spread
        for _ in range(1 if len(scores) > _MANY_RESULTS else _FIT_STEPS):
            signs = np.sign(self.gradient(points, scores).round(6))
            self.strides = np.clip(self.strides * np.where(signs * self.signs < 0, _TURNED, _KEPT_ON), *_STRIDES)
            self.logarithms = np.clip(
                self.logarithms + signs * self.strides, self.prior - half_width, self.prior + half_width
            )
            self.signs = signs

    def gradient(self, points: Floats, scores: Floats) -> Floats:
        """Of the log posterior, with respect to `logarithms`."""
        covariance, slopes = _matern(self._distances(points, points))
        root = _inverse_root(covariance, self.noise)
        inverse = root.T @ root
        weights = inverse @ (scores - _PRIOR_MEAN)
        misfit = np.outer(weights, weights) * (len(scores) / (weights @ (scores - _PRIOR_MEAN))) - inverse
        pairs = misfit * slopes
        # For each variable, the sum over all pairs of that times the squared gap.
        sums = 2 * (pairs.sum(axis=1) @ points**2 - np.sum(points * (pairs @ points), axis=0))
        for variable in np.flatnonzero(self.categorical):
            sums[variable] = np.sum(pairs * (points[:, variable, None] != points[:, variable]))
        likelihood = np.append(sums / self.lengths**2, self.noise * np.trace(misfit)) / 2
        return np.asarray(likelihood - (self.logarithms - self.prior) / self.spread**2)

    def _distances(self, first: Floats, second: Floats) -> Floats:
        unordered, lengths = self.categorical, self.lengths
        squares = cdist((first / lengths)[:, ~unordered], (second / lengths)[:, ~unordered], "sqeuclidean")
        if unordered.any():
            weights = lengths[unordered] ** -2
            squares += weights.sum() * cdist(first[:, unordered], second[:, unordered], "hamming", w=weights)
        return np.asarray(np.sqrt(5 * squares))


class Posterior:
    """Made anew for each proposal. Pending points count as results that came out as predicted."""

    def __init__(self, kernel: Kernel, points: Floats, scores: Floats, pending: Floats) -> None:
        self.kernel = kernel
        self.points = np.vstack([points, pending])
        self.root = _inverse_root(kernel.between(self.points, self.points), kernel.noise)
        self.whitened = self.root[: len(scores), : len(scores)] @ (scores - _PRIOR_MEAN)
        self.signal = math.sqrt(np.mean(self.whitened**2))

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of the score, without its noise."""
        projected = self.kernel.between(points, self.points) @ self.root.T
        variance = np.maximum(1 - np.einsum("ij,ij->i", projected, projected), _LEAST_VARIANCE)
        return _PRIOR_MEAN + projected[:, : len(self.whitened)] @ self.whitened, self.signal * np.sqrt(variance)


def _matern(distances: Floats) -> tuple[Floats, Floats]:
    """The kernel, and what multiplies gap**2 / length**2 in its derivative by the logarithm of a length."""
    decay = np.exp(-distances)
    near = (1 + distances) * decay
    return near + distances**2 / 3 * decay, 5 / 3 * near


def _inverse_root(covariance: Floats, noise: float) -> Floats:
    """The inverse of the Cholesky factor."""
    factor, _ = dpotrf(covariance + noise * np.eye(len(covariance)), lower=True)
    return np.asarray(dtrtri(factor, lower=True)[0])
