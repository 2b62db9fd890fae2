"""What is known about the objective. Measurements and the model search write it, and all activities read it."""

import numpy as np

from lel_plugins._methods.contract import ProblemSpec
from lel_plugins._methods.probing.candidates import Candidates
from lel_plugins._methods.probing.noise import SIGNIFICANT, Noise

# Relative noise below this is round-off, which stays in proportion to the value.
_MERE_ROUND_OFF = 1e-14
# Noise is strong if this share of the value is less than its level times the dimension.
_STRONG_NOISE = 0.02
# A descent may brush a region that fails on its way elsewhere, but not this many turns running.
_BLOCKED_TURNS = 3


class Diagnosis:
    def __init__(self, spec: ProblemSpec) -> None:
        self.dimension = spec.domain.dimension
        self.measuring = False  # the scales or the noise, on which every step depends, are being measured
        self.scales_in_doubt = False
        self.noise = Noise(random=bool(spec.noisy), may_scatter=spec.noisy is not False)
        # Between the levels of discrete variables there is no short line, only the same point again.
        self.noise_is_measurable = bool((spec.domain.level == 0).any() or spec.noisy)
        self.noise_is_due = self.noise_is_measurable
        self.noise_dominated = False  # the noise is too strong for finite differences
        self.candidates = Candidates()
        self.rugged = False
        self.kinked = False  # a descent has made its way along kinks
        self.blocked_turns = 0  # of the model search, by failures
        self.inseparable = False  # noise or a hidden constraint ties all variables together
        # The rest is the model search's account, and starts anew with each line.
        self.descents = 0
        self.long_steps = True  # its latest step was no mere slide into the nearest ripple
        self.gain_rates = np.zeros(0)  # of each component for an evaluation: inf while unknown, and 0 once stalled
        self.hessian_diagonal = np.zeros(0)  # NaN where it has not been measured

    @property
    def hidden_constraint(self) -> bool:
        """The descent keeps running into a region where the objective fails, and cannot slide along it."""
        return self.blocked_turns >= _BLOCKED_TURNS

    def note_descent(self, blocked: bool, stalled: bool) -> None:
        self.descents += 1
        if blocked:
            self.blocked_turns = min(self.blocked_turns + (_BLOCKED_TURNS if stalled else 1), 2 * _BLOCKED_TURNS)
        elif not stalled:
            self.blocked_turns = max(self.blocked_turns - 1, 0)
        self.inseparable |= self.hidden_constraint

    def significant(self, value: float) -> float:
        """The least change of `value` that is surely not noise."""
        return SIGNIFICANT * self.noise.at(value) if value < np.inf else 0.0

    def noise_is_strong(self, value: float) -> bool:
        """Whether it hides what a step of one variable does near `value`, as opposed to a step of all."""
        return self.noise.at(value) * self.dimension > _STRONG_NOISE * abs(value)

    def doubt_noise(self, value: float, even_round_off: bool = False) -> None:
        """Have the noise measured again if that was done at quite another value."""
        if self.noise_dominated:  # the searches then repeat points of their own
            return
        if self.noise_is_measurable and not self.measuring and value < np.inf and not self.noise.holds_at(value):
            self.noise_is_due |= even_round_off or self.noise.relative > _MERE_ROUND_OFF
