"""Measures the totals' weights: all slopes at one station after another, until every row is explained and checked.

Each further station is chosen to be like one that has so far had to be taken on trust.
"""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.searches.totals import patterns
from lel_plugins._methods.probing.searches.totals.neutral import Totals
from lel_plugins._methods.probing.searches.totals.slopes import Scheme, Slopes, Survey
from lel_plugins._types import Floats, Indices, Mask

# One total takes four stations or more, and each further one about three. Without any pattern, half the most will do.
_FIRST_STATIONS, _MOST_STATIONS = 4, 20
# More variables than this, and than this share of all, are too many to be one variable's partners.
_FEW, _FEW_SHARE = 8, 0.125
# Two variables change the totals alike if their weights have this cosine.
_ALIKE = 0.7
# A station that is to be like another goes this much further, so as to cross any kink that the other does.
_FURTHER = 2.0
# Variables outside all totals get this many stations, in case they make up another.
_OUTSIDE_STATIONS = 2
# So many rows may stay unexplained in the end: a hub's weight cannot be told from its links.
_MOST_HUBS = 1


class Weighing(Survey):
    """Sets `totals`, and the `fit` that they come from, if it finds any."""

    def __init__(
        self, domain: Domain, x: Floats, suspects: Indices, noise: float, scheme: Scheme, rng: np.random.Generator
    ) -> None:
        super().__init__(domain, x, suspects, noise, rng)
        self.scheme, self.few = scheme, max(_FEW, _FEW_SHARE * len(x))
        self.moved = np.arange(0)  # the variable of each station
        self.slopes = self.cleaned = np.zeros((len(x), 0))
        self.rounding = np.zeros(len(x))
        self.totals: Totals | None = None
        self._measure(self.ranked[:_FIRST_STATIONS])

    def _measure(self, moved: Indices) -> None:
        self.moved, every = np.r_[self.moved, moved], np.arange(len(self.x))
        self.stage = Slopes(self.domain, self.stations(moved), every, self.scheme.share, self.scheme.order)

    def conclude(self, slopes: Floats, rounding: Floats) -> None:
        self.slopes, self.cleaned = np.hstack([self.slopes, slopes]), np.hstack([self.cleaned, slopes])
        self.rounding = np.maximum(self.rounding, rounding)
        self.errors = patterns.row_errors(self.slopes, self.rounding, self.scheme.truncation)
        found = patterns.find_consensus(self.cleaned, self.errors, self.rng)
        fit = None if found is None else patterns.fit_rows(self.slopes, self.errors, found.patterns)
        sides = self._for_missing_pattern(fit)
        if sides is None and fit is not None:
            # Few rows stay free of links over many stations, so those that are known by now are taken out.
            self.cleaned, sides = fit.cleaned, self._for_checking(fit)
        if sides is not None and len(self.moved) < min(_MOST_STATIONS if fit else _MOST_STATIONS // 2, len(self.x)):
            self._add_station(sides)
        elif fit is not None and np.count_nonzero(fit.unexplained) <= _MOST_HUBS:
            weights = patterns.sparsest_weights(fit.loadings, self.errors, self.rng)
            self.fit, self.totals = fit, Totals(self.domain, weights / self.domain.scale)

    def _for_missing_pattern(self, fit: patterns.Fit | None) -> Floats | None:
        """If many rows show a pattern that `fit` lacks: the side, or 0, on which each variable would show it again."""
        # Moving a variable the way in which a station raised its slope moves a convex cost's total as that station did.
        deviations = self.slopes - np.median(self.slopes, axis=1, keepdims=True)
        sides = np.sign(deviations) * (np.abs(deviations) > self.errors[:, None])
        if fit is not None:
            partners = np.count_nonzero(fit.links[~fit.unexplained], axis=0)
            if partners.max() > self.few:
                return np.asarray((sides * fit.links)[:, partners.argmax()])
            if np.count_nonzero(fit.unexplained) <= self.few:
                return None
            sides *= fit.unexplained[:, None]
        return np.asarray(sides[:, np.count_nonzero(sides, axis=0).argmax()])

    def _for_checking(self, fit: patterns.Fit) -> Floats | None:
        """Likewise for a station that would settle the last doubts, or None if there are none."""
        outside: Mask = np.linalg.norm(fit.loadings, axis=1) <= self.errors
        if fit.unexplained.any():
            variable, axes = self.moved[fit.weakest], np.linalg.qr(fit.loadings)[0]
            axes /= np.linalg.norm(axes, axis=1, keepdims=True)
            likeness = axes @ axes[variable] * np.sign(self.other - self.x)[variable]
            return np.where(~outside & (np.abs(likeness) > _ALIKE), np.sign(likeness), 0.0)
        if np.count_nonzero(outside) > self.few and np.count_nonzero(outside[self.moved]) < _OUTSIDE_STATIONS:
            return np.asarray(np.sign(self.other - self.x) * outside)
        return None

    def _add_station(self, sides: Floats) -> None:
        lengths = np.abs(self.other - self.x)
        wanted = self.domain.snap(self.x + _FURTHER * sides * lengths)
        useful = np.abs(wanted - self.x) >= lengths
        draws = self.rng.random(len(self.x)) + useful
        draws[self.moved] = -1
        variable = int(draws.argmax())
        if useful[variable]:
            self.other[variable] = wanted[variable]
        self._measure(np.array([variable]))
