"""Folds constraints into the objective as an augmented Lagrangian (Nocedal and Wright, sections 17.3 and 17.4).

    merit = f + sum(lambda r + mu r^2 / 2),  where r = h for an equality and max(c, -lambda / mu) for an inequality

f and each constraint are measured in their spreads over the range. A correction sets lambda to lambda + mu r.
"""

import math

import numpy as np

from lel_plugins._methods.outcome import Feasibility, Outcome
from lel_plugins._types import Floats

# Results from across the range that set the scales of the objective and of each constraint.
_SCALE_SAMPLES = 8
# Violating a constraint by its spread at first costs this many spreads of the objective.
_FIRST_WEIGHT = 10.0
# A weight grows by this factor whenever its violation has not shrunk by the other, up to where round-off wins.
_GROWTH, _SHRINKING, _HEAVIEST = 5.0, 0.25, 1e9
# The search aims this far inside each inequality, in its spreads, so that it ends on the feasible side.
_MARGIN = 1e-7


class AugmentedLagrangian:
    """Its vectors list the inequalities of `first`, and then its equalities."""

    def __init__(self, first: Outcome, feasibility: Feasibility) -> None:
        self.feasibility = feasibility
        count = len(constraints_of(first))
        self.one_sided = np.arange(count) < (0 if first.constraints is None else len(first.constraints))
        self.samples: list[Floats] = []
        self.value_scale = math.nan
        self.scales = np.ones(count)
        self.multipliers = np.zeros(count)
        self.adopted = np.zeros(count)  # multipliers in the units told, which wait for the scales
        self.weights = np.full(count, _FIRST_WEIGHT)
        self.last_residuals = np.full(count, np.inf)

    @property
    def calibrated(self) -> bool:
        return not math.isnan(self.value_scale)

    def sample(self, outcome: Outcome) -> None:
        if len(values := constraints_of(outcome)) == len(self.scales) and outcome.value < math.inf:
            self.samples.append(np.r_[outcome.value, values])
        if len(self.samples) == _SCALE_SAMPLES:
            samples = np.array(self.samples)
            spreads = np.median(np.abs(samples - np.median(samples, axis=0)), axis=0)
            for fallback in (np.ptp(samples, axis=0), np.abs(samples).max(axis=0), 1.0):
                spreads = np.where(spreads > 0, spreads, fallback)
            self.value_scale, self.scales, self.samples = float(spreads[0]), spreads[1:], []
            self.adopt(self.adopted)

    def adopt(self, multipliers: Floats) -> None:
        """Take multipliers that were found by other means, in the units told."""
        if len(multipliers) != len(self.scales):
            return
        self.adopted = multipliers
        if self.calibrated:
            first, second = self.feasibility.mirrored
            self.multipliers = multipliers / self.value_scale * self.scales
            self.multipliers[second] = -self.multipliers[first]
            self.multipliers[self.one_sided] = np.maximum(self.multipliers[self.one_sided], 0.0)

    def merit(self, outcome: Outcome) -> float:
        if (values := self._scaled(outcome)) is None:
            return outcome.value
        residuals = self._residuals(values)
        return outcome.value + self.value_scale * float(residuals @ (self.multipliers + self.weights * residuals / 2))

    def all_active(self, outcome: Outcome) -> float:
        """A merit on which every constraint acts, satisfied or not."""
        values = self._scaled(outcome)
        return outcome.value if values is None else outcome.value + self.value_scale * float(np.sum(values**2))

    def is_settled(self, outcome: Outcome) -> bool:
        """Whether the multipliers are right for this point, or can do no more."""
        if (values := self._scaled(outcome)) is None:
            return True
        return bool(np.all((np.abs(self._residuals(values)) < self._accuracy() / 2) | (self.weights >= _HEAVIEST)))

    def update(self, outcome: Outcome) -> None:
        """Correct the multipliers at a point that roughly minimises the merit."""
        values = self._scaled(outcome)
        assert values is not None
        residuals = self._residuals(values)
        self.multipliers = np.maximum(self.multipliers + self.weights * residuals, np.where(self.one_sided, 0, -np.inf))
        violations = np.where(self.one_sided, residuals, np.abs(residuals))
        stubborn = violations > np.maximum(_SHRINKING * self.last_residuals, self._accuracy())
        self.weights = np.where(stubborn, np.minimum(self.weights * _GROWTH, _HEAVIEST), self.weights)
        self.last_residuals = np.abs(residuals)

    def _scaled(self, outcome: Outcome) -> Floats | None:
        values = constraints_of(outcome)
        return np.asarray(values / self.scales) if self.calibrated and len(values) == len(self.scales) else None

    def _margins(self) -> Floats:
        """A mirrored pair is an equality, which has no inside."""
        margins = np.where(self.one_sided, _MARGIN, 0.0)
        margins[self.feasibility.mirrored[self.feasibility.mirrored < len(margins)]] = 0.0
        return margins

    def _accuracy(self) -> Floats:
        tolerances = np.minimum(self.feasibility.equality_tolerance / 2 / self.scales, _MARGIN)
        return np.where(self._margins() > 0, _MARGIN, tolerances)

    def _residuals(self, values: Floats) -> Floats:
        return np.where(self.one_sided, np.maximum(values + self._margins(), -self.multipliers / self.weights), values)


def constraints_of(outcome: Outcome) -> Floats:
    parts = [part for part in (outcome.constraints, outcome.equalities) if part is not None]
    return np.concatenate(parts) if parts else np.empty(0)
