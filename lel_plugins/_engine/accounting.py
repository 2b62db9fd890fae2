"""Checks that the residuals and terms account for the value, which must rise with sum(r**2) and with sum(t).

No formula is assumed, so a mean, a root or a weighted sum of the two all pass. Two results contradict each other if one
has the lower value although neither of its sums is lower.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lel_plugins._methods.contract import Outcome

# Numbers that went through float32, or were printed with six digits, agree to this share.
_ROUNDING = 1e-5
# The value may be the sum less a constant, and then has the sum's round-off.
_ROUND_OFF = 1e-12
# One odd result is not yet a wrong formula.
_CONTRADICTIONS = 3
_WITNESSES = 8


class Sums(NamedTuple):
    value: float
    squares: float
    terms: float
    term_sizes: float


@dataclass
class Accounting:
    failed: bool = False
    contradictions: int = 0
    recent: deque[Sums] = field(default_factory=lambda: deque(maxlen=_WITNESSES))
    lowest: Sums | None = None  # wide steps and tiny ones can both be compared with it
    parts: tuple[bool, bool] = (False, False)  # whether the results compared have residuals, and terms

    def see(self, outcome: Outcome) -> None:
        """Takes each outcome that has residuals or terms."""
        residuals, terms = outcome.residuals, outcome.terms
        parts = (residuals is not None, terms is not None)
        if self.failed or sum(parts) < sum(self.parts):
            return
        if parts != self.parts:
            self.parts, self.lowest = parts, None
            self.recent.clear()
        sums = Sums(
            outcome.value,
            0.0 if residuals is None else float(residuals @ residuals),
            *((0.0, 0.0) if terms is None else (float(terms.sum()), float(np.abs(terms).sum()))),
        )
        witnesses = [*self.recent] if self.lowest is None else [*self.recent, self.lowest]
        if any(_contradict(*sorted((sums, each))) for each in witnesses):
            self.contradictions += 1
            self.failed = self.contradictions >= _CONTRADICTIONS
            self.lowest = None
            self.recent.clear()
            return
        self.recent.append(sums)
        self.lowest = sums if self.lowest is None else min(sums, self.lowest)


def _contradict(lower: Sums, higher: Sums) -> bool:
    size = lower.squares + lower.term_sizes
    if higher.value - lower.value <= _ROUNDING * abs(higher.value) + _ROUND_OFF * size:
        return False
    squares, terms = lower.squares - higher.squares, lower.terms - higher.terms
    if squares < 0 or terms < 0:
        return False
    return squares > _ROUNDING * lower.squares or terms > _ROUNDING * lower.term_sizes or squares == terms == 0
