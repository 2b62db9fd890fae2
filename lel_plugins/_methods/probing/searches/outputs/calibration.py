"""Finds the difference step that the noise of the outputs allows.

Along a short step s, the second difference y(x + s) - 2 y(x) + y(x - s) is all error: noise, which does not depend on
the step, and truncation, which grows with its square. Relative to the first difference it is least near the square
root of the noise (Gill, Murray and Wright, Practical Optimization, section 8.6).
"""

import math
from typing import NamedTuple

import numpy as np

from lel_plugins._methods.probing.searches.outputs.sampling import EXACT_STEP, Noise, Sample, Sampler
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats

# Mirrored pairs at the first step, and at a longer one, where they must measure each output's noise.
_PAIRS, _NOISY_PAIRS = 2, 4
# Relative errors of a difference: no step is sought below the first, and above the second a slope is mostly error.
_ACCURATE, _BLURRED = 1e-4, 0.1
# Residuals bear errors up to that, since Gauss-Newton needs only their direction. Other outputs bear this much.
_BEARABLE = 0.02
# As a share of a variable's scale. Beyond it a difference is no longer local.
LONGEST_STEP = 1e-2
# A step is lengthened by a factor in this range, if at all. The largest is for a difference that is all error.
_LEAST_GROWTH, _MOST_GROWTH = 3.0, 300.0
# It takes this many outputs to tell relative from fixed noise, and their shares must vary this much less than it does.
_COMPARABLE, _CLEARLY = 8, 0.7


class Accuracy(NamedTuple):
    step: float
    relative_error: float  # of a typical output in the worst part; inf if the outputs did not change
    errors: Floats  # of each output's first difference
    directions: Floats  # shape (pairs, d)
    changes: Floats  # shape (pairs, outputs)


class Calibration(Operator):
    """Ends with `accuracy`, or with None if no step gives useful slopes. `base.x` must be clear of the bounds."""

    def __init__(self, sampler: Sampler, base: Sample, spread: Floats) -> None:
        self.sampler, self.base, self.spread = sampler, base, spread
        self.accuracy: Accuracy | None = None
        self.responsive = 0  # the most parts that were seen to change at any one step
        self.errors: list[Floats] = []  # at each step tried
        self._try(sampler.step)

    def offer(self) -> Probe | None:
        if self.issued == 2 * len(self.directions) and not self.round.open and not self.done:
            self._judge()
        if self.issued == 2 * len(self.directions):
            return None
        pair, side = divmod(self.issued, 2)
        self.issued += 1
        return self.sampler.probe(self.round, self.issued - 1, self.base.x + (-1) ** side * self.directions[pair])

    def _try(self, step: float) -> None:
        sampler, x = self.sampler, self.base.x
        self.step, self.issued = step, 0
        self.round: Round[int] = Round(detailed=True)
        lengths = np.maximum(step * self.spread * sampler.scales_at(x), sampler.shortest(x))
        lengths = np.minimum(lengths, np.minimum(x - sampler.low, sampler.high - x))
        pairs = _PAIRS if step == EXACT_STEP else _NOISY_PAIRS
        self.directions = np.array([(x + lengths * sampler.random_factors()) - x for _ in range(pairs)])

    def _judge(self) -> None:
        results = self.sampler.collect(self.round)
        pairs = [
            pair for pair in range(len(self.directions)) if all(results[2 * pair + side] is not None for side in (0, 1))
        ]
        if not pairs:
            self._end()
            return
        ahead, behind = (np.array([results[2 * pair + side] for pair in pairs]) - self.base.outputs for side in (0, 1))
        first = np.sqrt(np.mean((ahead - behind) ** 2, axis=0)) / 2
        errors = np.sqrt(np.mean((ahead + behind) ** 2, axis=0) / 3)
        self.errors.append(errors)
        part, changed = self.sampler.layout.part, (first > 0) | (errors > 0)
        ratios = errors / np.maximum(first, errors)
        typical = [np.quantile(ratios[changed & (part == each)], 0.75) for each in np.unique(part[changed])]
        ratio = float(max(typical, default=math.inf))
        best, awoken = self.accuracy, len(typical) > self.responsive
        self.responsive = max(self.responsive, len(typical))
        improved = best is None or awoken or ratio < best.relative_error / _LEAST_GROWTH or ratio > _BLURRED
        if best is None or awoken or (ratio < best.relative_error and best.relative_error > _ACCURATE):
            # Two samples can agree by luck, so no output is taken to be much better than is usual in its part.
            for each in np.unique(part[changed]):
                rows = changed & (part == each)
                errors[rows] = np.maximum(errors[rows], np.median(errors[rows] / first[rows]) * first[rows] / 3)
            self.accuracy = Accuracy(self.step, ratio, np.nan_to_num(errors), self.directions[pairs], ahead)
        # A part that does not change is either constant or rounded to a few digits.
        still = len(typical) < len(np.unique(part))
        growth = _MOST_GROWTH if still or ratio > _BLURRED else min(math.sqrt(ratio / self.step), _MOST_GROWTH)
        wanted = still or (ratio > _ACCURATE and improved and growth >= _LEAST_GROWTH)
        if wanted and self.step < LONGEST_STEP:
            self._try(min(self.step * growth, LONGEST_STEP))
        else:
            self._end()

    def _end(self) -> None:
        self.done = True
        bearable = _BLURRED if self.sampler.layout.least_squares else _BEARABLE
        if self.accuracy is None or self.accuracy.relative_error > bearable:
            self.accuracy = None
        elif self.accuracy.step > self.sampler.step:
            self.sampler.step, self.sampler.noise = self.accuracy.step, self._noise(self.accuracy.errors / math.sqrt(2))

    def _noise(self, deviations: Floats) -> Noise:
        """In a part whose larger outputs are the noisier ones, the noise is taken to be a share of each output.

        That is judged at the shortest step that shows the noise, since truncation too grows with the output.
        """
        part, sizes = self.sampler.layout.part, np.abs(self.base.outputs)
        fixed, relative = deviations.copy(), np.zeros(len(part))
        for each in np.unique(part):
            rows = (part == each) & (deviations > 0) & (sizes > 0)
            errors = next(errors for errors in self.errors if 2 * np.count_nonzero(errors[rows]) >= rows.sum())
            rows &= errors > 0
            if rows.sum() >= _COMPARABLE and np.log(errors / sizes)[rows].std() < _CLEARLY * np.log(errors[rows]).std():
                fixed[part == each], relative[part == each] = 0.0, np.quantile((deviations / sizes)[rows], 0.75)
        return Noise(fixed, relative)
