"""The search distribution of the evolution strategy: CMA-ES with diagonal decoding (Akimoto and Hansen, 2020).

Samples are mean + step_size * scales * (root @ z), with z standard normal. The ranks of their values adapt all four.
It is ours rather than a library's because it must be plain data, take populations of any size, and accept samples
drawn some generations ago.
"""

import math

import numpy as np

from lel_plugins._types import Floats

# Beyond this size correlations take more evaluations to learn than anyone has, so only the scales adapt.
_LARGEST_CORRELATED = 200
# No update may shrink the variance in any direction by more than this share, which keeps it positive.
_MOST_SHRINKING = 0.75
_LEAST_EIGENVALUE = 1e-14
# A sample can round to the mean itself, and dividing by its length must not overflow.
_LEAST_LENGTH = 1e-100


class Distribution:
    def __init__(self, mean: Floats, scales: Floats) -> None:
        size = len(mean)
        self.mean = mean
        self.scales = scales
        self.correlated = 1 < size <= _LARGEST_CORRELATED
        self.root = np.eye(size if self.correlated else 0)
        self.inverse_root = self.root.copy()
        self.deferred = np.zeros_like(self.root)  # the correlation updates since the last decomposition
        self.deferred_rate = 0.0
        self.scale_damping = 1.0
        self.step_size = 1.0  # its own factor, because the paths must not feel its changes
        self.step_path, self.scale_path, self.correlation_path = np.zeros(size), np.zeros(size), np.zeros(size)
        self.generation = 0

    @property
    def spreads(self) -> Floats:
        return self.step_size * self.scales

    def sample(self, pairs: int, rng: np.random.Generator) -> Floats:
        """Mirrored pairs, in which curvature cancels and the trend shows sooner."""
        normal = rng.standard_normal((pairs, len(self.mean)))
        moves = self.spreads * (normal @ self.root if self.correlated else normal)
        return self.mean + np.stack([moves, -moves], axis=1).reshape(2 * pairs, -1)

    def update(self, ranked: Floats, scale_pace: float = 1.0) -> None:
        """Move towards the first rows of `ranked` and away from the last. `scale_pace` multiplies the scales' rate."""
        count, size = ranked.shape
        normal = self._whiten((ranked - self.mean) / self.step_size)
        # A sample drawn generations ago can be an outlier now, and must not count for more than a fresh one.
        lengths = np.maximum(np.linalg.norm(normal, axis=1), _LEAST_LENGTH)
        longest = math.sqrt(size) + 2 * size / (size + 2)
        weights, mass = _weights(count)
        normal *= np.where(weights > 0, np.minimum(1, longest / lengths), math.sqrt(size) / lengths)[:, None]
        shift = np.maximum(weights, 0) @ normal
        move = self.scales * (self.root @ shift if self.correlated else shift)
        self.mean = self.mean + self.step_size * move
        self.generation += 1
        steady = self._adapt_step_size(shift, mass)

        path_rate, one, many = _learning_rates(size, size, count, mass)
        self.scale_path = _faded(self.scale_path, steady * move, path_rate, mass)
        change = one * (self._whiten(self.scale_path) ** 2 - 1) + many * weights @ (normal**2 - 1)
        if self.correlated:
            path_rate, one, many = _learning_rates(size, size * (size + 1) / 2, count, mass)
            self.correlation_path = _faded(self.correlation_path, steady * move, path_rate, mass)
            path = self._whiten(self.correlation_path)
            self.deferred += one * np.outer(path, path) + many * (normal.T * weights) @ normal
            self.deferred[np.diag_indices(size)] -= one + many * weights.sum()
            self.deferred_rate += one + many
        self.scales = self.scales * np.exp(np.clip(scale_pace * change / (2 * self.scale_damping), -1, 1))
        if self.deferred_rate * size > 0.5:
            self._decompose()

    def _whiten(self, moves: Floats) -> Floats:
        return (moves / self.scales) @ self.inverse_root if self.correlated else moves / self.scales

    def _adapt_step_size(self, shift: Floats, mass: float) -> bool:
        """Returns False while the step size is far too small, when the other paths should not grow."""
        size = len(shift)
        rate = (mass + 2) / (size + mass + 5)
        damping = 1 + rate + 2 * max(0.0, math.sqrt((mass - 1) / (size + 1)) - 1)
        self.step_path = _faded(self.step_path, shift, rate, mass)
        expected = math.sqrt(size) * (1 - 1 / (4 * size) + 1 / (21 * size**2))
        filled = math.sqrt(1 - (1 - rate) ** (2 * self.generation))
        length = float(np.linalg.norm(self.step_path))
        self.step_size *= math.exp(min(rate / damping * (length / expected - filled), 1.0))
        return (length / filled) ** 2 < (2 + 4 / (size + 1)) * size

    def _decompose(self) -> None:
        share = _MOST_SHRINKING / max(-np.linalg.eigvalsh(self.deferred)[0], _MOST_SHRINKING)
        covariance = self.root @ (np.eye(len(self.mean)) + share * self.deferred) @ self.root
        deviations = np.sqrt(np.diag(covariance))
        self.scales = self.scales * deviations
        values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
        roots = np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
        self.root, self.inverse_root = (vectors * roots) @ vectors.T, (vectors / roots) @ vectors.T
        self.scale_damping = max(1.0, float(roots[-1] / roots[0]) - 1)
        self.deferred, self.deferred_rate = np.zeros_like(self.root), 0.0


def _weights(count: int) -> tuple[Floats, float]:
    """Weights by rank, the positive ones summing to 1, and the number of parents that they amount to."""
    raw = math.log((count + 1) / 2) - np.log(np.arange(1, count + 1))
    positive, negative = np.maximum(raw, 0), np.minimum(raw, 0)
    weights = positive / positive.sum() - negative / negative.sum()
    return weights, float(positive.sum() ** 2 / (positive @ positive))


def _learning_rates(size: int, parameters: float, count: int, mass: float) -> tuple[float, float, float]:
    """Of the evolution path, the rank-one update and the rank-mu update."""
    one = 1 / (2 * (parameters / size + 1) * (size + 1) ** 0.75 + mass / 2)
    many = min((mass + 1 / mass - 2 + count / (2 * (count + 5))) * one, 1 - one)
    return math.sqrt(mass * one) / 2, one, many


def _faded(path: Floats, move: Floats, rate: float, mass: float) -> Floats:
    return (1 - rate) * path + math.sqrt(rate * (2 - rate) * mass) * move
