"""Folds constraints into the objective as an augmented Lagrangian (Nocedal and Wright, section 17.4).

    merit = f + sum(lambda r + mu r^2 / 2),  where r = max(c, -lambda / mu)

f and each c are measured in their spreads over the range. A correction sets lambda to lambda + mu r.
"""

import math

import numpy as np

from lel_plugins._methods.contract import Outcome
from lel_plugins._types import Floats

# Results from across the range that set the scales of the objective and of each constraint.
_SCALE_SAMPLES = 8
# Violating a constraint by its spread at first costs this many spreads of the objective.
_FIRST_WEIGHT = 10.0
# A weight grows by this factor whenever its violation has not shrunk by the other, up to where round-off wins.
_GROWTH, _SHRINKING, _HEAVIEST = 5.0, 0.25, 1e9
# The search aims this far inside each constraint, in its spreads, so that it ends on the feasible side.
_MARGIN = 1e-7


class AugmentedLagrangian:
    def __init__(self, count: int) -> None:
        self.samples: list[Floats] = []
        self.value_scale = math.nan
        self.scales = np.ones(count)
        self.multipliers = np.zeros(count)
        self.weights = np.full(count, _FIRST_WEIGHT)
        self.last_residuals = np.full(count, np.inf)

    @property
    def calibrated(self) -> bool:
        return not math.isnan(self.value_scale)

    def sample(self, outcome: Outcome) -> None:
        if outcome.constraints is not None and outcome.value < math.inf:
            self.samples.append(np.r_[outcome.value, outcome.constraints])
        if len(self.samples) == _SCALE_SAMPLES:
            samples = np.array(self.samples)
            spreads = np.median(np.abs(samples - np.median(samples, axis=0)), axis=0)
            for fallback in (np.ptp(samples, axis=0), np.abs(samples).max(axis=0), 1.0):
                spreads = np.where(spreads > 0, spreads, fallback)
            self.value_scale, self.scales, self.samples = float(spreads[0]), spreads[1:], []

    def merit(self, outcome: Outcome) -> float:
        if outcome.constraints is None or not self.calibrated:
            return outcome.value
        residuals = self._residuals(outcome.constraints)
        return outcome.value + self.value_scale * float(residuals @ (self.multipliers + self.weights * residuals / 2))

    def all_active(self, outcome: Outcome) -> float:
        """A merit on which every constraint acts, satisfied or not."""
        if outcome.constraints is None or not self.calibrated:
            return outcome.value
        return outcome.value + self.value_scale * float(np.sum((outcome.constraints / self.scales) ** 2))

    def is_settled(self, outcome: Outcome) -> bool:
        """Whether the multipliers are right for this point, or can do no more."""
        if outcome.constraints is None:
            return True
        return bool(np.all((np.abs(self._residuals(outcome.constraints)) < _MARGIN / 2) | (self.weights >= _HEAVIEST)))

    def update(self, outcome: Outcome) -> None:
        """Correct the multipliers at a point that roughly minimises the merit."""
        assert outcome.constraints is not None
        residuals = self._residuals(outcome.constraints)
        self.multipliers = np.maximum(self.multipliers + self.weights * residuals, 0.0)
        stubborn = residuals > np.maximum(_SHRINKING * self.last_residuals, _MARGIN)
        self.weights = np.where(stubborn, np.minimum(self.weights * _GROWTH, _HEAVIEST), self.weights)
        self.last_residuals = np.abs(residuals)

    def _residuals(self, constraints: Floats) -> Floats:
        return np.asarray(np.maximum(constraints / self.scales + _MARGIN, -self.multipliers / self.weights))
