"""Undoes a root, power or logarithm on the objective's output, which makes every pair seem to interact.

If f = h(g) with g sparse and h increasing, mixed differences of the inverse of h applied to f vanish wherever g's do.
"""

import math
from dataclasses import dataclass

import numpy as np

from lel_plugins._structure.evidence import Tolerance, mixed_differences
from lel_plugins._types import Floats

# Only the forms that people write are tried: a fitted exponent would be too inexact to cancel at round-off level.
_POWERS = (2.0, 0.5, 3.0, 1 / 3, 4.0)
# Natural, decimal and binary logarithms, the logarithm of a root, and decibels.
_RATES = (1.0, math.log(10), math.log(2), 2.0, 2 * math.log(10), math.log(10) / 10)
# A map can hide every interaction by flattening the values, so single steps must stand this far above the threshold.
_CLEARLY = 100.0


@dataclass(frozen=True)
class OutputTransform:
    """An increasing map of the objective: (value / reference) ** power, or else exp(rate * (value - reference))."""

    reference: float
    power: float = 1.0
    rate: float = 0.0

    def apply(self, values: Floats | float) -> Floats:
        if self.rate:
            return np.asarray(np.exp(self.rate * (np.asarray(values) - self.reference)))
        return np.asarray(np.sign(values) * np.abs(np.asarray(values) / self.reference) ** self.power)

    def undo(self, value: float) -> float:
        if self.rate:
            return self.reference + float(np.log(value)) / self.rate
        return self.reference * float(np.sign(value) * np.abs(value) ** (1 / self.power))

    def noise_factor(self) -> float:
        """By how much the map multiplies relative noise."""
        return max(self.rate * abs(self.reference) if self.rate else self.power, 1.0)


def find_transform(corners: Floats, tolerance: Tolerance) -> OutputTransform | None:
    """A map under which at least half of these tests of pairs show no interaction."""
    reference, size = float(corners.min()), float(np.abs(corners).max())
    relative = max(tolerance.relative, tolerance.absolute / size if size else 0.0)
    powers = [OutputTransform(reference, power=power) for power in _POWERS] if reference > 0 else []
    for transform in powers + [OutputTransform(reference, rate=rate) for rate in _RATES]:
        transformed, threshold = transform.apply(corners), relative * transform.noise_factor()
        _, significant = mixed_differences(transformed, Tolerance(threshold))
        singles = np.abs(transformed[:, 1:3] - transformed[:, :1]).min(axis=1)
        visible = singles > _CLEARLY * threshold * np.abs(transformed).max(axis=1)
        if np.isfinite(transformed).all() and np.mean(visible & ~significant) >= 0.5:
            return transform
    return None
