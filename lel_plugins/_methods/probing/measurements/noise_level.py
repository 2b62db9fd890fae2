"""Measures the noise at the start, and again whenever an activity doubts it. Decides when it dominates."""

import logging
import math

from lel_plugins._methods.probing.activity import Activity, Change, Job
from lel_plugins._methods.probing.noise import NoiseLine
from lel_plugins._methods.probing.noise_law import NoiseLaw

logger = logging.getLogger(__name__)

# The model search gives way once it gains less than this many noise levels for an evaluation. Noise in its curvature
# slows it to a crawl well before it stalls.
_LEAST_RATE = 30.0


class NoiseLevel(Activity):
    def review(self) -> Change | None:
        state, diagnosis, value = self.state, self.state.diagnosis, self.state.incumbent.value
        if not diagnosis.noise.random:
            return None
        diagnosis.doubt_noise(value)
        if diagnosis.noise_dominated or diagnosis.noise_is_due or diagnosis.measuring or value == math.inf:
            return None
        gaining = diagnosis.gain_rates.max() > _LEAST_RATE * diagnosis.noise.at(value)
        if state.merit.calibrating or (gaining and not diagnosis.noise_is_strong(value)):
            return None
        logger.info("The objective is noise-dominated; going on by regression and the evolution strategy")
        diagnosis.noise_dominated = diagnosis.inseparable = True
        diagnosis.long_steps = False
        if state.merit.transform is None:
            return None
        # The regression and the estimate work on the values as they were told.
        state.merit.transform, diagnosis.noise.law = None, NoiseLaw()
        return Change.OBJECTIVE

    def takes_precedence(self) -> bool:
        return self.state.diagnosis.noise_is_due

    def start(self) -> Job:
        state, diagnosis = self.state, self.state.diagnosis
        diagnosis.noise_is_due, diagnosis.measuring = False, True
        return Job(self, NoiseLine(state.domain, state.incumbent.base, diagnosis.noise, state.rng))

    def finish(self, job: Job) -> None:
        diagnosis, noise = self.state.diagnosis, self.state.diagnosis.noise
        diagnosis.measuring = False
        diagnosis.rugged |= noise.stepped
        logger.info("Relative noise is %.1e at a value of %.6g", noise.relative, noise.measured_at)

    def adapt(self, change: Change) -> None:
        diagnosis = self.state.diagnosis
        if change is Change.OBJECTIVE and not diagnosis.noise_dominated:
            diagnosis.noise.law = NoiseLaw()
        if change.new_values:
            diagnosis.noise_is_due |= diagnosis.measuring or (change.new_line and diagnosis.noise_is_measurable)
            diagnosis.measuring = False
