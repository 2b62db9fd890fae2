"""Measures the noise at the start, and again whenever an activity doubts it."""

import logging

from lel_plugins._methods.probing.activity import Activity, Change, Job
from lel_plugins._methods.probing.noise import NoiseLine

logger = logging.getLogger(__name__)


class NoiseLevel(Activity):
    def review(self) -> None:
        if self.state.diagnosis.noise.random:
            self.state.diagnosis.doubt_noise(self.state.incumbent.value)

    def takes_precedence(self) -> bool:
        return self.state.diagnosis.noise_is_due

    def start(self) -> Job:
        state, diagnosis = self.state, self.state.diagnosis
        diagnosis.noise_is_due, diagnosis.measuring = False, True
        return Job(self, NoiseLine(state.domain, state.incumbent.base, diagnosis.noise, state.rng))

    def finish(self, job: Job) -> None:
        diagnosis, noise = self.state.diagnosis, self.state.diagnosis.noise
        diagnosis.measuring = False
        noise.random &= self.state.brief.noisy is not False
        diagnosis.rugged |= noise.stepped
        logger.info("Relative noise is %.1e at a value of %.6g", noise.relative, noise.measured_at)

    def adapt(self, change: Change) -> None:
        diagnosis = self.state.diagnosis
        if change.new_values:
            diagnosis.noise_is_due |= diagnosis.measuring or (change.new_line and diagnosis.noise_is_measurable)
            diagnosis.measuring = False
