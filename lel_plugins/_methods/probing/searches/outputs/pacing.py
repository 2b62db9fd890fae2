"""Decides when a descent measures its derivatives again.

Steps on updated slopes go on while each gains more than the mean since the last measurement, its cost included. So a
dense Jacobian is measured seldom and a sparse one often. Hessians are measured when the updated ones mislead, and
take at most about half of the evaluations.
"""

import math
from dataclasses import dataclass

import numpy as np

from lel_plugins._methods.probing.searches.outputs.differences import Differences
from lel_plugins._methods.probing.searches.outputs.hessians import SecondDifferences, cost_of_hessians
from lel_plugins._methods.probing.searches.outputs.model import Model, Tier
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._methods.probing.searches.outputs.steps import Step
from lel_plugins._types import Floats

# A tier of up to this cost is measured after every step. A dearer one is granted a failed step for each such amount.
_CHEAP = 9
# The shares of a step's predicted gain that the errors of some rows may take: up to the first the wide rows are
# trusted, beyond the second the narrow rows' Hessians mislead, and beyond the third the wide rows are to blame.
_TRUSTED, _MISLEADING, _TO_BLAME = 0.05, 0.1, 0.25
# Hessians that cost up to this are measured at once.
_ADVANCE = 10
# The pattern is audited once in this many evaluations of differences, and after this many rejected steps in a row.
_AUDIT_PERIOD, _REJECTIONS = 16, 3


@dataclass
class Cycle:
    """What has been spent and gained since a tier was last measured, that measurement included."""

    spent: int
    gain: float = 0.0
    failures: int = 0


class Pacing:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.cycles = {tier: Cycle(tier.cost) for tier in (model.narrow, model.whole)}
        self.last_rate = math.inf  # the gain for an evaluation of the last step on updated slopes
        self.wide_error = math.inf  # in the last step, as a share of its predicted gain
        self.curved = model.elements.owning & ~model.sampler.layout.squared
        self.misled = bool(self.curved.any())
        self.savings = _ADVANCE  # evaluations towards the next measurement of the Hessians
        self.unaudited, self.rejections = 1, 0

    @property
    def suspicious(self) -> bool:
        return self.rejections == _REJECTIONS and self.unaudited > 0

    def audit_is_due(self, tier: Tier) -> bool:
        if tier is not self.model.narrow:
            return True
        return self.unaudited + tier.cost >= _AUDIT_PERIOD and not (self.unaudited == 0 and self.hessians_are_due(tier))

    def hessians_are_due(self, tier: Tier) -> bool:
        return self.misled and tier is self.model.narrow and self.savings >= cost_of_hessians(self.model)

    def may_step(self) -> bool:
        """Whether a step is worth planning with the narrow rows as they are."""
        return self.model.narrow.fresh or self._pays(self.model.narrow, self.last_rate)

    def tier_to_measure(self, at: Sample, predicted: float, moving: bool) -> Tier | None:
        """The tier to measure instead of taking a step that is `predicted` to gain so much."""
        narrow, whole, rate = self.model.narrow, self.model.whole, self._worth(at, predicted)
        if not narrow.fresh and not self._pays(narrow, rate):
            return narrow
        if whole.fresh or whole is narrow:
            return None
        return (
            None if moving and (self.wide_error < _TRUSTED or self._pays(whole, min(rate, self.last_rate))) else whole
        )

    def note_measurement(self, measurement: Differences | SecondDifferences) -> None:
        tier = measurement.tier
        for each in (tier, self.model.narrow):
            self.cycles[each] = Cycle(each.cost)
        self.last_rate, self.unaudited = math.inf, self.unaudited + max(tier.cost, 1)
        if isinstance(measurement, SecondDifferences):
            self.savings, self.misled = 0, False
        else:
            self.savings, self.unaudited = self.savings + tier.cost, self.unaudited * (not measurement.auditing)

    def note_trial(self) -> None:
        self.savings += 1
        for cycle in self.cycles.values():
            cycle.spent += 1

    def note_step(self, at: Sample, step: Step, errors: Floats, gains: Floats, trials: int) -> bool:
        """`errors` is what each row missed of the merit. Returns whether outdated slopes may be the cause."""
        model, accepted, worth = self.model, bool(gains.any()), self._worth(at, float(gains.sum()))
        self.wide_error = float(errors[model.wide].sum() / np.abs(step.predicted).sum())
        if model.narrow.fresh:
            self.misled = bool(
                (model.block_sums(errors * self.curved) > _MISLEADING * step.predicted)[step.predicted > 0].any()
            )
        outdated = not model.narrow.fresh or (not model.whole.fresh and self.wide_error > _TO_BLAME)
        for cycle in self.cycles.values():
            cycle.gain += worth
            cycle.failures += outdated and not accepted
        if accepted:
            self.last_rate = worth / trials if outdated else math.inf
        self.rejections = 0 if accepted else self.rejections + (not outdated)
        return outdated

    def _worth(self, at: Sample, gain: float) -> float:
        """Residuals can vanish, so there each digit counts the same."""
        if not self.model.sampler.layout.least_squares:
            return gain
        return -math.log(max(1 - gain / (float(at.outputs @ at.outputs) or 1.0), 1e-16))

    def _pays(self, tier: Tier, rate: float) -> bool:
        cycle = self.cycles[tier]
        return tier.cost > _CHEAP * max(cycle.failures, 1) and rate > cycle.gain / cycle.spent
