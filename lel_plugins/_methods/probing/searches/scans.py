"""Searches each variable in turn across its whole range, for second wells and separable ripples.

A scan follows the dips of a polynomial or of parabolas through its samples. Then, as in STEP (Swarzberg, Seront and
Bersini, 1994), it splits the gap of least difficulty, ((sqrt(f1 - goal) + sqrt(f2 - goal)) / gap)^2.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.lapack import dgesv

from lel_plugins._domain import WIDE_STEP, Domain
from lel_plugins._methods.probing.activity import Change, Job, Move, Search
from lel_plugins._methods.probing.state import FIRST_TRIES, Regime
from lel_plugins._operator import Base, Probe, Round, Searcher
from lel_plugins._types import Floats

# With the base these determine a quintic, which can show a second well that no sample fell into.
_OPENING = 5
_POLYNOMIAL_SAMPLES = 8
# Samples closer than this share of the range add nothing that the model search would not find.
_FINEST = 2e-4
# As shares of the samples' lower quartile: the depth sought below the best of them, and the least worth a sample.
_AMBITION, _WORTHWHILE = 0.1, 0.003
# A gap is split nearer its lower end, but no nearer than this share.
_LEAST_LEAN = 0.3
# Where a polynomial is looked at.
_GRID = np.linspace(0, 1, 200)
_GRID_POWERS = np.vander(2 * _GRID - 1, _POLYNOMIAL_SAMPLES, increasing=True)
# A profile starts afresh at this size, which bounds both memory and time.
_MOST_SAMPLES = 300
# Enough for the opening samples and a good look into a dip.
_SAMPLES = 10


@dataclass
class Profile:
    """The objective along one variable, less a constant. It holds for as long as no partner of the variable moves."""

    places: list[float] = field(default_factory=list)
    rises: list[float] = field(default_factory=list)

    def add(self, place: float, rise: float) -> None:
        index = bisect_left(self.places, place)
        if self.places[index : index + 1] != [place]:
            self.places.insert(index, place)
            self.rises.insert(index, rise)


def promising_place(profile: Profile, low: float, high: float, finest: float, explore: bool) -> float | None:
    """The bottom of a dip that may beat the best sample, or else a place in the gap likeliest to hide one."""
    places, rises = np.array(profile.places), np.array(profile.rises)
    ranked = sorted(rise for rise in profile.rises if rise < math.inf)
    typical = next((rise - ranked[0] for rise in ranked[len(ranked) // 4 :] if rise > ranked[0]), 1.0)
    rises = (np.minimum(rises, ranked[-1]) - ranked[0]) / typical
    for place in (_polynomial_dips if len(places) <= _POLYNOMIAL_SAMPLES else _parabola_dips)(places, rises):
        if np.abs(places - place).min() > finest:
            return float(place)
    if not explore:
        return None
    ends = np.concatenate(([min(low, places[0])], places, [max(high, places[-1])]))
    depth = np.sqrt(np.concatenate((rises[:1], rises, rises[-1:])) + _AMBITION)
    gaps, both = ends[1:] - ends[:-1], depth[1:] + depth[:-1]
    easiest = int(((gaps > 2 * finest) * gaps / both).argmax())
    lean = min(max(depth[easiest] / both[easiest], _LEAST_LEAN), 1 - _LEAST_LEAN)
    return float(ends[easiest] + lean * gaps[easiest]) if gaps[easiest] > 2 * finest else None


def _polynomial_dips(places: Floats, rises: Floats) -> Floats:
    if len(places) < 3:
        return places[:0]
    span, powers = places[-1] - places[0], np.arange(len(places))
    _, _, series, failed = dgesv((2 * (places - places[0]) / span - 1)[:, None] ** powers, rises)
    if failed:
        return places[:0]
    return _parabola_dips(places[0] + span * _GRID, _GRID_POWERS[:, : len(places)] @ series)


def _parabola_dips(places: Floats, rises: Floats) -> Floats:
    """The vertices, deepest first, of the parabolas through each dip and its neighbours that reach below zero."""
    slopes = (rises[1:] - rises[:-1]) / (places[1:] - places[:-1])
    dip = ((slopes[:-1] < 0) & (slopes[1:] > 0)).nonzero()[0]
    left, middle = places[dip], places[dip + 1]
    bend = (slopes[dip + 1] - slopes[dip]) / (places[dip + 2] - left)
    vertex = (left + middle - slopes[dip] / bend) / 2
    # A parabola through wide samples is too shallow, so its drop is doubled.
    depths = rises[dip + 1] - 2 * bend * (vertex - middle) ** 2
    return np.asarray(vertex[depths.argsort()][: np.count_nonzero(depths < -_WORTHWHILE)])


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
        self.finest = max(
            _FINEST * width, 0.99 * float(domain.shortest_step(base.x[self.variables], self.variables)[0])
        )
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
        if domain.categorical[variable] or domain.level_counts(self.variables)[0] <= _OPENING + 1:
            places, self.finest = domain.some_levels(variable, _MOST_SAMPLES, rng), math.inf
        elif self.profile.places:
            return []
        else:
            # Jittered, because a fixed spacing resonates with periodic objectives.
            shares = (np.arange(_OPENING) + rng.uniform(0.1, 0.9, _OPENING)) / _OPENING
            places = domain.snap(self.low + (self.high - self.low) * shares, self.variables).tolist()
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
        return _POLYNOMIAL_SAMPLES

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
        scan = Scan(state.domain, state.incumbent.base, variable, profile, _SAMPLES, state.rng)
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
