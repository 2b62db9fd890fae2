"""Scans all variables of one colour in the same evaluations, each across its whole range.

No narrow output reads two variables of a colour, so what each one's move does to the objective is the change in the
costs of its own outputs. Wide outputs are left to the descent that follows.
"""

import math

import numpy as np

from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._methods.probing.searches.profiles import FINEST, FIRST_LOOK, Profile, opening_shares, promising_place
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats, Mask

# A difference of less than this share of a value is no new basin, and a block with such a share of the worst is solved.
NEGLIGIBLE = 1e-9


class Sweep(Operator):
    """Takes the colours in turn, with up to `samples` evaluations each, and moves the variables in `moving`.

    It ends `at` the best places found. That point has not been evaluated, so only its narrow outputs are right.
    """

    def __init__(self, model: Model, at: Sample, moving: Mask, samples: int) -> None:
        self.model, self.sampler, self.at, self.moving, self.samples = model, model.sampler, at, moving, samples
        self.colours = np.unique(model.narrow.colours[moving & (model.narrow.colours >= 0)]).tolist()
        self._begin_colour()

    @property
    def heard(self) -> int:
        return self.issued - len(self.out)

    def offer(self) -> Probe | None:
        while not self.done:
            if self.planned:
                self.awaited += 1
                return self._probe(self.planned.pop())
            self._take_results()
            if self.heard < self.awaited:
                return None
            if self.heard >= self.samples or not self._plan():
                self.at = self.best
                self._begin_colour()
        return None

    def spare(self) -> Probe | None:
        if self.issued >= 2 * self.samples:
            return None
        return self._probe(self.sampler.rng.uniform(self.low, self.high))

    def _begin_colour(self) -> None:
        self.done = not self.colours
        if self.done:
            return
        model, sampler, colour = self.model, self.sampler, self.colours.pop()
        self.variables = np.flatnonzero((model.narrow.colours == colour) & self.moving)
        entries = model.narrow.entries_of(colour)
        entries = entries[self.moving[model.columns[entries]]]
        self.rows, self.owners = model.rows[entries], np.searchsorted(self.variables, model.columns[entries])
        here, width = self.at.x[self.variables], sampler.widths_at(self.at.x)[self.variables]
        self.low = np.maximum(sampler.low[self.variables], here - width)
        self.high = np.minimum(sampler.high[self.variables], here + width)
        self.finest = np.maximum(FINEST * width, sampler.shortest(self.at.x)[self.variables])
        self.profiles = [Profile([place], [0.0]) for place in here.tolist()]
        self.best = Sample(self.at.x.copy(), self.at.outputs.copy())
        self.costs = sampler.layout.costs(self.at.outputs)[self.rows]
        self.least = -NEGLIGIBLE * self._by_variable(np.abs(self.costs))
        self.planned = [self.low + share * (self.high - self.low) for share in opening_shares(sampler.rng)]
        self.round: Round[int] = Round(detailed=True)
        self.out: dict[int, Floats] = {}
        self.issued = 0
        self.awaited = 0  # results, before it plans again; a spare one stands in for a straggler

    def _probe(self, places: Floats) -> Probe:
        x = self.at.x.copy()
        x[self.variables] = self.out[self.issued] = places
        self.issued += 1
        return self.sampler.probe(self.round, self.issued - 1, x)

    def _take_results(self) -> None:
        for key, outputs in self.sampler.collect(self.round).items():
            places, rises = self.out.pop(key), np.full(len(self.variables), math.inf)
            if outputs is not None:
                rises = self._by_variable(self.sampler.layout.costs(outputs)[self.rows] - self.costs)
                better = rises < self.least
                self.least, self.best.x[self.variables[better]] = np.minimum(self.least, rises), places[better]
                self.best.outputs[self.rows[better[self.owners]]] = outputs[self.rows[better[self.owners]]]
            for profile, place, rise in zip(self.profiles, places.tolist(), rises.tolist(), strict=True):
                profile.add(place, rise)

    def _plan(self) -> bool:
        """Returns whether any variable has a place worth trying. A first look only follows up the dips that show."""
        limits = zip(self.profiles, self.low.tolist(), self.high.tolist(), self.finest.tolist(), strict=True)
        places = np.array([promising_place(*each, self.samples > FIRST_LOOK) for each in limits], dtype=float)
        if not np.isnan(places).all():
            self.planned, self.awaited = [np.where(np.isnan(places), self.best.x[self.variables], places)], self.heard
        return bool(self.planned)

    def _by_variable(self, entries: Floats) -> Floats:
        return np.bincount(self.owners, entries, len(self.variables)).astype(float)
