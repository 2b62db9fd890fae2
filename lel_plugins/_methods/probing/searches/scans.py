"""Searches each variable in turn across its whole range, for second wells and separable ripples."""

import math

import numpy as np

from lel_plugins._domain import WIDE_STEP, Domain
from lel_plugins._methods.probing.activity import Change, Job, Move, Search
from lel_plugins._methods.probing.searches.profiles import (
    FINEST,
    FIRST_LOOK,
    OPENING,
    POLYNOMIAL_SAMPLES,
    Profile,
    opening_shares,
    promising_place,
)
from lel_plugins._methods.probing.state import FIRST_TRIES, Regime
from lel_plugins._operator import Base, Probe, Round, Searcher

# A profile starts afresh at this size, which bounds both memory and time.
_MOST_SAMPLES = 300


class Scan(Searcher):
    """Adds up to `samples` samples to the variable's profile."""

    purpose = "scan"

    def __init__(
        self, domain: Domain, base: Base, variable: int, profile: Profile, samples: int, rng: np.random.Generator
    ) -> None:
        super().__init__(base, np.array([variable]))
        self.domain = domain
        self.profile = profile
        self.samples = samples
        self.here, width = float(base.x[variable]), float(domain.width[variable])
        self.low = max(float(domain.low[variable]), self.here - width)
        self.high = min(float(domain.high[variable]), self.here + width)
        self.finest = max(FINEST * width, 0.99 * float(domain.shortest_step(base.x[self.variables], self.variables)[0]))
        if len(profile.places) > _MOST_SAMPLES:
            profile.places, profile.rises = [], []
        # The base is the best point known along the variable, so at worst it lies a little below the profile.
        self.offset = min(profile.rises, default=0.0)
        self.explore = bool(profile.places)  # a first look only follows up what the opening samples show
        self.planned = self._opening(rng)
        profile.add(self.here, self.offset)
        self.round: Round[float] = Round()

    def _opening(self, rng: np.random.Generator) -> list[float]:
        domain, variable = self.domain, int(self.variables[0])
        if domain.categorical[variable] or domain.level_counts(self.variables)[0] <= OPENING + 1:
            places, self.finest = domain.some_levels(variable, _MOST_SAMPLES, rng), math.inf
        elif self.profile.places:
            return []
        else:
            places = domain.snap(self.low + (self.high - self.low) * opening_shares(rng), self.variables).tolist()
        tried = {self.here, *self.profile.places}
        return [place for place in dict.fromkeys(places) if place not in tried][: self.samples]

    def offer(self) -> Probe | None:
        if not self.planned:
            if self.round.open or not self.base.known:
                return None
            self._take_results()
            if self.samples > 0:
                self._plan()
        if not self.planned:
            self.done = True
            return None
        self.samples -= 1
        place = self.planned.pop()
        return self.round.probe(place, self.base.moved(self.variables, place))

    def crossed_a_ridge(self) -> bool:
        """Whether the best sample lies in another basin than the base. A wide move may have crossed an unseen ridge."""
        left, right = sorted((self.here, float(self.best.x[self.variables[0]])))
        samples = zip(self.profile.places, self.profile.rises, strict=True)
        return right - left > WIDE_STEP * (self.high - self.low) or any(
            left < place < right and rise > self.offset for place, rise in samples
        )

    def _take_results(self) -> None:
        for place, value in self.round.results.items():
            self.profile.add(place, value - self.base.value + self.offset)
            if value < self.best.value:
                self.best = Base(self.base.moved(self.variables, place), value)
        self.round = Round()

    def _plan(self) -> None:
        place = promising_place(self.profile, self.low, self.high, self.finest, self.explore)
        if place is not None:
            self.planned = self.domain.snap(np.array([place]), self.variables).tolist()


class Scans(Search):
    def adapt(self, change: Change) -> None:
        if change.new_line:
            self.profiles: dict[int, Profile] = {}
            self.queue: list[int] = []
            self.passes = 0

    def first_cost(self) -> int:
        return POLYNOMIAL_SAMPLES

    def weight(self, regime: Regime) -> float:
        weight = regime.escape_weight(smooth=0.05, stalled=0.4, rugged=1.0) * self.state.settings.scans
        return FIRST_TRIES if weight and regime.settled and self.passes <= 1 else weight

    def start(self) -> Job | None:
        state = self.state
        if not self.queue:
            self.passes += 1
            # Discrete variables come first, because the model search serves them poorly or not at all.
            shuffled = state.some_by_priority(np.arange(state.domain.dimension))
            self.queue = shuffled[np.argsort(state.domain.level[shuffled] > 0, kind="stable")].tolist()
        if (variable := state.line.pop_free(self.queue)) is None:
            return None
        profile, position = self.profiles.setdefault(variable, Profile()), int(state.line.position[variable])
        scan = Scan(state.domain, state.incumbent.base, variable, profile, FIRST_LOOK, state.rng)
        return Job(self, scan, (position, position + 1))

    def keeps(self, searcher: Searcher) -> bool:
        """A scan that only slides down the basin at hand takes its gain from the model search, and upsets its model."""
        assert isinstance(searcher, Scan)
        state, variable = self.state, searcher.variables[0]
        modelled = state.diagnosis.gain_rates[state.line.component_of[variable]] and not state.domain.level[variable]
        return not modelled or state.diagnosis.rugged or searcher.crossed_a_ridge()

    def notice(self, move: Move) -> None:
        """A variable that moves outdates its partners' profiles."""
        if self.profiles:
            line = self.state.line
            for variable in line.surroundings(move.variables[line.coupled[move.variables]]).tolist():
                if not (move.by is self and variable == move.variables[0]):
                    self.profiles.pop(variable, None)
