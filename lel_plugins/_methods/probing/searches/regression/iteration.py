"""One round of the regression search: sample, fit, and step, with a line search if its gain could be seen."""

import numpy as np

from lel_plugins._methods.probing.searches.regression.model import Model
from lel_plugins._methods.probing.searches.regression.readings import Evaluations
from lel_plugins._methods.probing.searches.regression.sampling import Sampling
from lel_plugins._operator import Operator, Probe

# The multiples of the step that are tried, all at once, and those that idle workers try besides.
_SHARES = (0.1, 0.3, 0.6, 1.0, 1.5, 2.3, 3.5)
_SPARE_SHARES = tuple(np.geomspace(0.2, 3, 32)[np.arange(32) * 13 % 32].tolist())
# A line search is made if the gain expected exceeds this many noise levels.
_VISIBLE = 1.0
# Another multiple than 1 must win by this many noise levels for each factor of two; no step at all, by the second.
_HANDICAP, _HANDICAP_OF_NONE = 1.5, 6.0
# A gain of this many noise levels is no luck.
_CERTAIN = 5.0
# Where more than this share of the samples fail, the next keep closer to the centre.
_MOST_FAILED = 0.25


class Iteration(Operator):
    purpose = "regression"

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model = model
        self.samples = Sampling(model, rng)
        self.line: Evaluations | None = None
        self.step = self.reading = np.zeros(0)

    def offer(self) -> Probe | None:
        if self.line is None:
            if (probe := self.samples.offer()) or not self.samples.done:
                return probe
            self._plan()
        if self.line is None:
            return None
        probe = self.line.offer()
        if self.line.done:
            self._choose(self.line)
        return probe

    def spare(self) -> Probe | None:
        return (self.line or self.samples).spare()

    def _plan(self) -> None:
        model, samples = self.model, self.samples
        if not samples.is_usable():
            model.retreat(0.0 if samples.centres().size else 0.5)
            self.done = True
            return
        samples.measure_noise()
        self.reading = samples.at_position()
        self.step, gain = model.plan(samples.pairs(), self.reading)
        value = float(self.reading @ model.constraints.weights)
        if gain > _VISIBLE * model.noise(self.reading) or samples.failed_share() > 0:
            points = [model.point(model.position + share * self.step) for share in _SHARES + _SPARE_SHARES]
            self.line = Evaluations(points, len(_SPARE_SHARES), model.constraints)
        else:
            self._finish(None, value, 0.0)

    def _choose(self, line: Evaluations) -> None:
        shares = np.array(_SHARES + _SPARE_SHARES)[sorted(line.round.readings)]
        readings = np.vstack([self.reading, *line.readings()])
        merits, values = self.model.constraints.merit(readings), readings @ self.model.constraints.weights
        handicaps = np.r_[_HANDICAP_OF_NONE, _HANDICAP * np.abs(np.log2(shares))]
        best = int(np.argmin(merits + handicaps * self.model.noise(readings)))
        self._finish(float(np.r_[0, shares][best]), float(values[best]), max(float(merits[0] - merits[best]), 0.0))

    def _finish(self, share: float | None, value: float, gain: float) -> None:
        model = self.model
        if gain > _CERTAIN * model.law.at(value):
            model.resting = 0.0
        model.advance(self.step, share, value, gain)
        if self.samples.failed_share() > _MOST_FAILED:
            model.retreat(0.0)
        self.done = True
