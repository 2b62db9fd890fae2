"""Where to sample next along one variable, across its whole range.

It follows the dips of a polynomial or of parabolas through the samples. Then, as in STEP (Swarzberg, Seront and
Bersini, 1994), it splits the gap of least difficulty, ((sqrt(f1 - goal) + sqrt(f2 - goal)) / gap)^2.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg.lapack import dgesv

from lel_plugins._types import Floats

# With the base these determine a quintic, which can show a second well that no sample fell into.
OPENING = 5
POLYNOMIAL_SAMPLES = 8
# Samples closer than this share of the range add nothing that the model search would not find.
FINEST = 2e-4
# As shares of the samples' lower quartile: the depth sought below the best of them, and the least worth a sample.
_AMBITION, _WORTHWHILE = 0.1, 0.003
# A gap is split nearer its lower end, but no nearer than this share.
_LEAST_LEAN = 0.3
# Where a polynomial is looked at.
_GRID = np.linspace(0, 1, 200)
_GRID_POWERS = np.vander(2 * _GRID - 1, POLYNOMIAL_SAMPLES, increasing=True)
# Enough for the opening samples and a good look into a dip.
FIRST_LOOK = 10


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


def opening_shares(rng: np.random.Generator) -> Floats:
    """Of the range. They are jittered, because a fixed spacing resonates with periodic objectives."""
    return (np.arange(OPENING) + rng.uniform(0.1, 0.9, OPENING)) / OPENING


def promising_place(profile: Profile, low: float, high: float, finest: float, explore: bool) -> float | None:
    """The bottom of a dip that may beat the best sample, or else a place in the gap likeliest to hide one."""
    places, rises = np.array(profile.places), np.array(profile.rises)
    ranked = sorted(rise for rise in profile.rises if rise < math.inf)
    typical = next((rise - ranked[0] for rise in ranked[len(ranked) // 4 :] if rise > ranked[0]), 1.0)
    rises = (np.minimum(rises, ranked[-1]) - ranked[0]) / typical
    for place in (_polynomial_dips if len(places) <= POLYNOMIAL_SAMPLES else _parabola_dips)(places, rises):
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
