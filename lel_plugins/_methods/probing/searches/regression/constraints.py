"""Constraints in the regression search, by sequential quadratic programming (Nocedal and Wright, chapter 18).

The mirrored samples that give the objective's gradient give each constraint's too, and the curvature that is fitted is
the Lagrangian's. That is smooth where a penalty has a kink, so the samples can stay wide across an active constraint.
A reading is the objective followed by the constraints.
"""

import numpy as np
from scipy.sparse import csr_array

from lel_plugins._methods.outcome import Feasibility, Outcome
from lel_plugins._methods.probing.searches.outputs.programme import Linearised, solve
from lel_plugins._methods.probing.searches.outputs.quadratic import Quadratic
from lel_plugins._types import Floats, Sparse

# A violation costs this many times the largest slope on offer, so it is accepted only where nothing can remove it.
_PRICE = 1e3
# In the merit, a violation weighs this many times what the model would pay to remove it.
_PENALTY = 4.0
# Noisy constraints are kept this many standard deviations inside their limits.
_NOISE_MARGIN = 2.0
# A correction aims inside by this share of the violation, since the slopes that it follows are inexact.
_OVERSHOOT = 0.2
# Each round's scatter counts for this share of the constraints' variance.
_NOISE_RATE = 0.1
_TINY = 1e-150


class Constraints:
    def __init__(self, feasibility: Feasibility, example: Outcome | None) -> None:
        self.feasibility = feasibility
        self.counts = [len(part) for part in feasibility.split(example or Outcome(0.0))]
        self.equal = equal = np.repeat([False, True], self.counts)
        self.multipliers = np.zeros(len(equal))
        self.penalties = np.ones(len(equal))
        self.variances, self.rounds = np.zeros(len(equal)), 0
        self.slopes = np.zeros((len(equal), 0))  # a row for each constraint
        self.hessian: Sparse = csr_array((0, 0))

    def __len__(self) -> int:
        return len(self.equal)

    @property
    def weights(self) -> Floats:
        """Of a reading's parts in the Lagrangian."""
        return np.append(1.0, self.multipliers)

    def see_repeats(self, readings: Floats) -> None:
        self.rounds += 1
        scatter = readings[:, 1:].var(axis=0, ddof=1)
        self.variances += max(_NOISE_RATE, 1 / self.rounds) * (scatter - self.variances)

    def read(self, outcome: Outcome) -> Floats | None:
        if not self:
            return np.array([outcome.value])
        parts = self.feasibility.split(outcome)
        return np.concatenate([[outcome.value], *parts]) if [len(part) for part in parts] == self.counts else None

    @property
    def noise(self) -> float:
        """What they add to the Lagrangian's."""
        return float(np.sqrt(self.multipliers**2 @ self.variances))

    def merit(self, readings: Floats) -> Floats:
        """The augmented Lagrangian, which unlike an exact penalty accepts a full step along a curved constraint."""
        values = self._with_margin(readings[..., 1:])
        values = np.where(self.equal, values, np.maximum(values, -self.multipliers / self.penalties))
        return np.asarray(readings[..., 0] + np.sum(values * (self.multipliers + self.penalties * values / 2), axis=-1))

    def linearise(self, slopes: Floats, hessian: Sparse, softness: Floats) -> None:
        """`softness` is a' H^-1 a for each row a of `slopes`."""
        self.slopes, self.hessian, self.penalties = slopes, hessian, _PENALTY / np.maximum(softness, _TINY)

    def step(self, gradient: Floats, reading: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The best step from a point with this `reading`, and its multipliers."""
        lengths = np.maximum(np.linalg.norm(self.slopes, axis=1), _TINY)
        rows = Linearised(
            csr_array(self.slopes / lengths[:, None]), self._with_margin(reading[1:]) / lengths, self.equal
        )
        force = max(float(np.abs(gradient).max()), float(self.hessian.diagonal().max() * (high - low).max()))
        quadratic = Quadratic(gradient, self.hessian, csr_array((0, len(gradient))))
        step, multipliers = solve(quadratic, low, high, rows, _PRICE * force)
        # The multiplier of a constraint that the step cannot meet is only the price, and would swamp the objective.
        return step, np.where(np.abs(multipliers) < _PRICE * force / 2, multipliers / lengths, self.multipliers)

    def correction(self, reading: Floats, low: Floats, high: Floats) -> Floats:
        """The cheapest step back to where the constraints are met."""
        inside = np.where(self.equal, 0.0, _OVERSHOOT * np.abs(reading[1:]))
        violation = np.where(self.equal, np.abs(reading[1:]), self._with_margin(reading[1:]))
        # Bounds far beyond the step would cost the solver its accuracy.
        half_width = _PRICE * np.max(violation / np.maximum(np.linalg.norm(self.slopes, axis=1), _TINY))
        return self.step(
            np.zeros(len(low)), reading + np.r_[0.0, inside], low.clip(-half_width), high.clip(None, half_width)
        )[0]

    def _with_margin(self, values: Floats) -> Floats:
        return values + np.where(self.equal, 0.0, _NOISE_MARGIN * np.sqrt(self.variances))
