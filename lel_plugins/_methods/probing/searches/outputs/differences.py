"""Measures a tier of the Jacobian by forward differences, at one evaluation a colour."""

from collections import deque

import numpy as np

from lel_plugins._methods.probing.searches.outputs.model import Model, Tier
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats, Indices

# The keys of the random directions. Those of the colours are their numbers.
_AUDIT, _EXTRA = -1, -2
# An output fails the audit if it misses the predicted change by this share of it, or so many times the difference
# step, and by this many of its errors.
_MISMATCH, _STEPS, _ERRORS = 1e-5, 30.0, 10.0


class Differences(Operator):
    """With `audit`, one more evaluation in a random direction finds the `mismatched` rows.

    Those read a variable that the pattern lacks, or are noisier or less smooth than is known.
    """

    def __init__(self, model: Model, tier: Tier, at: Sample, audit: bool) -> None:
        self.model, self.tier, self.at = model, tier, at
        # If ridges are all that there is to measure, two random directions replace the colours unless the test fails.
        self.shortcut = tier.cost > 2 and bool((model.ridges.confirmed | (model.widths == 0)).all())
        self.testing = self.shortcut or (tier is not model.whole and bool(model.ridges.testable.any()))
        self.auditing = audit or self.testing
        self.moves: list[Floats] = []  # kept, with their changes, only to test the ridges
        self.changes: list[Floats] = []
        self.steps = model.sampler.inward(at.x, model.difference_steps(at))
        # Under noise, a variable that an output reads unbeknown would not show at a step that was shortened for others.
        usual = model.sampler.step * model.sampler.scales_at(at.x) * model.sampler.noisy
        self.audit_steps = np.maximum(np.abs(self.steps), usual)
        self.slopes = np.full(len(model.slopes), np.nan)
        self.waiting = deque([*([_EXTRA] if self.shortcut else range(tier.cost)), *[_AUDIT] * self.auditing])
        self.turned: set[int] = set()
        self.directions: dict[int, Floats] = {}
        self.audited: Floats | None = None
        self.mismatched: Indices = np.zeros(0, dtype=np.intp)
        self.round: Round[int] = Round(detailed=True)

    @property
    def succeeded(self) -> bool:
        return not self.tier.cost or not np.isnan(self.slopes).all()

    @property
    def is_half_out(self) -> bool:
        return 2 * len(self.waiting) <= self.tier.cost + 1

    def offer(self) -> Probe | None:
        for key, outputs in self.model.sampler.collect(self.round).items():
            if self.testing and outputs is not None:
                self.moves.append(self._move(key))
                self.changes.append(outputs - self.at.outputs)
            if key == _AUDIT:
                self.audited = outputs
            elif key != _EXTRA:
                self._take(key, outputs)
        if self.testing and not (self.waiting or self.round.open):
            self._test_ridges()
        if not (self.waiting or self.round.open or self.done):
            self.model.take(self.tier, self.at, self.slopes, self.steps)
            if self.audited is not None:
                self._audit(self.audited - self.at.outputs, self.directions[_AUDIT])
            self.done = True
        return self.next_probe()

    def next_probe(self) -> Probe | None:
        if not self.waiting:
            return None
        sampler, x, key = self.model.sampler, self.at.x, self.waiting.popleft()
        if key < 0:
            self.directions[key] = sampler.inward(x, self.audit_steps * sampler.random_factors())
        return sampler.probe(self.round, key, x + self._move(key))

    def _move(self, key: int) -> Floats:
        return self.directions[key] if key < 0 else self.steps * (self.tier.colours == key)

    def _test_ridges(self) -> None:
        model, self.testing = self.model, False
        if len(self.moves) > 1:
            found = model.ridges.test(self.moves, np.array(self.changes), model.errors(self.at))
            self.slopes = np.where(np.isnan(found), self.slopes, found)
        if self.shortcut and np.isnan(self.slopes).any():
            self.waiting.extend(range(self.tier.cost))

    def _take(self, colour: int, outputs: Floats | None) -> None:
        model, entries = self.model, self.tier.entries_of(colour)
        if outputs is not None:
            rows = model.rows[entries]
            self.slopes[entries] = (outputs[rows] - self.at.outputs[rows]) / self.steps[model.columns[entries]]
        elif colour not in self.turned:
            # The other side may not fail.
            self.turned.add(colour)
            self.steps = np.where(self.tier.colours == colour, model.sampler.inward(self.at.x, -self.steps), self.steps)
            self.waiting.appendleft(colour)

    def _audit(self, changes: Floats, direction: Floats) -> None:
        model, step = self.model, self.model.sampler.step
        expected = model.change(direction) + model.bend(direction)
        size = model.row_sums(np.abs(self.slopes * self.audit_steps[model.columns]))  # NaN if a slope is missing
        # Where the slopes vanish, truncation is all that is left of a difference.
        truncation = _STEPS * step**2 * model.steepest
        errors = (
            _ERRORS
            * np.sqrt(1 + model.row_sums((self.audit_steps / self.steps)[model.columns] ** 2))
            * model.errors(self.at)
            + truncation
        )
        wrong = np.abs(changes - expected) > max(_MISMATCH, _STEPS * step) * size + errors
        self.mismatched = np.flatnonzero(wrong & self.tier.rows & ~model.excused & ~model.ridges.confirmed)
