"""Measures the slopes of some variables at several points, by the same steps, so that their own curvature cancels."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._operator import Design, Operator, Probe
from lel_plugins._structure.evidence import displaced
from lel_plugins._types import Floats, Indices

# The errors of a row of slopes stay within this many noise levels over the step.
_NOISE_LEVELS = 30.0


class Scheme(NamedTuple):
    """The differences that give the weights most precisely."""

    share: float  # the step, as a share of the scale
    order: int
    truncation: float  # a bound on its error, as a share of what a slope varies by


class Slopes(Design):
    """One-sided differences of order 1 or 2 along `variables`, at each row of `stations`. `share` is of the scale."""

    def __init__(self, domain: Domain, stations: Floats, variables: Indices, share: float, order: int = 1) -> None:
        self.stations, self.variables, self.order = stations, variables, order
        here, self.scale = stations[:, variables], domain.scale[variables]
        steps = np.maximum(share * self.scale, domain.shortest_step(here, variables))
        self.steps = (here + domain.inward(here, 2 * steps, variables) / 2) - here
        self.domain = domain
        super().__init__(len(stations) * (1 + order * len(variables)))

    def point(self, index: int) -> Floats:
        station, probe = divmod(index, self.size // len(self.stations))
        point = np.array(self.stations[station])
        if probe:
            earlier, row = divmod(probe - 1, len(self.variables))
            point[self.variables[row]] += (earlier + 1) * self.steps[station, row]
        return self.domain.snap(point)

    def slopes(self, unit: float) -> Floats:
        """A row for each variable, in `unit`s of value across its scale."""
        values = self.values().reshape(len(self.stations), -1) / unit
        rises = (values[:, 1:] - values[:, :1]).reshape(len(values), self.order, -1)
        rise = rises[:, 0] if self.order == 1 else 2 * rises[:, 0] - rises[:, 1] / 2
        return np.asarray(rise / self.steps * self.scale).T

    def rounding(self, unit: float, relative_noise: float) -> Floats:
        """A bound on the error that noise causes in each row."""
        noise = _NOISE_LEVELS * self.order * relative_noise * np.abs(self.values()).max() / unit
        return np.asarray(noise * self.scale / np.abs(self.steps).min(axis=0))


class Survey(Operator):
    """Takes `Slopes` at stations round `x`, stage by stage, until one fails or `conclude` sets no further `stage`."""

    purpose = "probing"
    stage: Slopes

    def __init__(self, domain: Domain, x: Floats, suspects: Indices, noise: float, rng: np.random.Generator) -> None:
        # All stages must take the same steps, whatever a search that is still running learns about the scales.
        self.domain, self.x, self.noise, self.rng = deepcopy(domain), x, noise, rng
        self.other = displaced(domain, x, rng)  # each variable's value at its station
        self.ranked = np.lexsort((rng.random(len(x)), ~np.isin(np.arange(len(x)), suspects)))
        self.unit = 0.0  # of the slopes' values, which may be too large or too small to square

    def conclude(self, slopes: Floats, rounding: Floats) -> None:
        raise NotImplementedError

    def offer(self) -> Probe | None:
        while not self.done:
            probe, stage = self.stage.offer(), self.stage
            if not stage.done:
                return probe
            self.unit = self.unit or float(np.abs(stage.values()).max())
            if np.isfinite(slopes := stage.slopes(self.unit)).all():
                self.conclude(slopes, stage.rounding(self.unit, self.noise))
            self.done = self.stage is stage
        return None

    def stations(self, variables: Indices) -> Floats:
        stations = np.tile(self.x, (len(variables), 1))
        stations[np.arange(len(variables)), variables] = self.other[variables]
        return stations
