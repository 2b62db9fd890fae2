"""Stacks the parts of an outcome into one vector of outputs: residuals, terms, inequalities and equalities.

The objective is weight * sum(residuals ** 2) + sum(terms). A value that comes with neither is the only term.
"""

from operator import attrgetter

import numpy as np

from lel_plugins._methods.outcome import Feasibility, Outcome
from lel_plugins._types import Floats, Indices, Mask

PARTS = ("residuals", "terms", "constraints", "equalities")
_parts_of = attrgetter(*PARTS)
# The results that fit the weight: the first two of a survey may lie far from the rest. The fit is taken if each sum's
# part in it is this many times the misfit.
_WEIGHED, _CLEAR = slice(2, 7), 30.0


class Layout:
    """Fixed by one outcome. Outputs are divided by powers of two that bring it near 1, so that squares are safe."""

    def __init__(self, outcome: Outcome) -> None:
        self.lengths = lengths_of(outcome)
        self.itemised = bool(self.lengths[0] or self.lengths[1])  # otherwise the value stands in as a term
        parts = self._parts(outcome)
        self.part: Indices = np.repeat(np.arange(len(PARTS)), [len(part) for part in parts])
        self.squared: Mask = self.part == 0
        self.constraint: Mask = self.part >= 2
        self.equality: Mask = self.part == 3
        self.inequality: Mask = self.part == 2
        self.tolerance = np.zeros(self.size)
        self.weight = 1.0
        self.sums: list[tuple[float, float, float]] = []  # of squares and of terms, and the value, at nearby points
        residuals, terms, inequalities, equalities = (np.abs(part).max(initial=0.0) for part in parts)
        root = _power_of_two(max(residuals, np.sqrt(terms)))
        self.unit = np.array([root, root * root, _power_of_two(inequalities), _power_of_two(equalities)])[self.part]

    @property
    def size(self) -> int:
        return len(self.part)

    @property
    def constrained(self) -> bool:
        return bool(self.lengths[2] or self.lengths[3])

    @property
    def least_squares(self) -> bool:
        return self.lengths[0] == self.size

    def stack(self, outcome: Outcome | None) -> Floats | None:
        """None if the outcome lacks a part."""
        if outcome is None:
            return None
        parts = self._parts(outcome)
        if sum(map(len, parts)) != self.size:
            return None
        outputs = np.concatenate(parts) / self.unit
        return outputs if np.isfinite(outputs @ outputs) else None

    def tolerate(self, feasibility: Feasibility) -> None:
        """Follow what counts as feasible. Of a mirrored pair, one becomes an equality and the other is ignored."""
        kept, dropped = feasibility.mirrored + np.count_nonzero(~self.constraint)
        self.equality, self.inequality = self.part == 3, self.part == 2
        self.equality[kept] = True
        self.inequality[kept] = self.inequality[dropped] = False
        tolerances = np.where(self.equality, feasibility.equality_tolerance, feasibility.constraint_tolerance)
        self.tolerance = tolerances / self.unit

    def weigh(self, outcome: Outcome) -> None:
        """Fit `weight` to how the value follows the two sums, over the first few results that lie close together."""
        if not (self.lengths[0] and self.lengths[1]) or len(self.sums) == _WEIGHED.stop:
            return
        if (outputs := self.stack(outcome)) is not None:
            squares = outputs[self.squared]
            self.sums.append((float(squares @ squares), float(outputs[self.part == 1].sum()), outcome.value))
        if len(self.sums) == _WEIGHED.stop:
            changes = np.diff(self.sums[_WEIGHED], axis=0)
            sizes = np.abs(changes).max(axis=0) + np.finfo(float).tiny
            changes /= sizes
            shares = np.linalg.lstsq(changes[:, :2], changes[:, 2], rcond=None)[0]
            if shares.min() > _CLEAR * np.abs(changes[:, :2] @ shares - changes[:, 2]).max() + np.finfo(float).eps:
                weight = float(shares[0] / sizes[0] * sizes[1] / shares[1])
                # Users' weights are short decimals more often than not, and the fit has only some digits.
                self.weight = float(f"{weight:.5g}")

    def told_multipliers(self, weights: Floats, outcome: Outcome) -> Floats | None:
        """The constraints' `weights` in the units told, taking the value to be a multiple of the objective."""
        outputs = self.stack(outcome)
        factor = 0.0 if outputs is None else outcome.value / self.costs(outputs).sum()
        return (weights * factor / self.unit)[self.constraint] if 0 < factor < np.inf else None

    def costs(self, outputs: Floats) -> Floats:
        """What each output adds to the objective."""
        return np.where(self.squared, self.weight * outputs * outputs, outputs * ~self.constraint)

    def cost_slopes(self, outputs: Floats) -> Floats:
        return np.where(self.squared, 2 * self.weight * outputs, 1.0 * ~self.constraint)

    def violations(self, outputs: Floats) -> Floats:
        return np.where(self.equality, np.abs(outputs), np.maximum(outputs, 0.0) * self.inequality)

    def is_feasible(self, outputs: Floats) -> bool:
        return bool((self.violations(outputs) <= self.tolerance).all())

    def _parts(self, outcome: Outcome) -> list[Floats]:
        parts = [getattr(outcome, name) if length else None for name, length in zip(PARTS, self.lengths, strict=True)]
        if not self.itemised:
            parts[1] = np.array([outcome.value])
        return [np.zeros(0) if part is None else part for part in parts]


def lengths_of(outcome: Outcome) -> tuple[int, ...]:
    return tuple([0 if part is None else len(part) for part in _parts_of(outcome)])


def _power_of_two(size: float) -> float:
    return float(np.ldexp(1.0, np.frexp(size)[1] - 1)) if size > 0 else 1.0
