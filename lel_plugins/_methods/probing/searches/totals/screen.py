"""Tests cheaply whether a few totals may explain why so many pairs interact.

1. A few variables' slopes at a few stations must have a low rank (see `patterns`). Most objectives fail here.
2. They must keep it when those variables are moved. A root of a sum of squares has rank one too, but no fixed weights.
3. A poll must show that the total holds a fair share of all variables. A small one is searched well enough as a group.
4. The slopes are taken again by longer steps, to see what order of differences the weights will need.
"""

from enum import Enum, auto

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.searches.totals.patterns import centred, find_consensus, row_errors, varying
from lel_plugins._methods.probing.searches.totals.slopes import Scheme, Slopes, Survey
from lel_plugins._types import Floats, Indices

# The first test costs 36 evaluations. It shows up to three totals that share their variables, despite a link or two.
_ROWS, _STATIONS = 5, 6
LEAST_SIZE = _ROWS + _STATIONS
# Its step is this many times the root of the noise, which keeps truncation small for any shape of cost.
_SHORT_STEP = 10.0
# Truncation costs a slope up to this many times the step's share. With more than the most, anything would fit.
_TRUNCATION, _MOST_TRUNCATION = 30.0, 2e-4
# As a share of the range: far enough to change weights that are not fixed, and near enough to stay by a kink.
_SHIFT = 1e-3
# Of so many random variables, this many must be in the total.
_POLLED, _LEAST_MEMBERS = 16, 3
# The worst truncation of all variables may be this many times what is seen in a few.
_MARGIN = 10.0


class Phase(Enum):
    RANK = auto()
    SHIFTED = auto()
    POLL = auto()
    LONGER = auto()


class Screen(Survey):
    """Sets `scheme` if all tests pass. `suspects` are variables that are likely to be in a total."""

    def __init__(self, domain: Domain, x: Floats, suspects: Indices, noise: float, rng: np.random.Generator) -> None:
        super().__init__(domain, x, suspects, noise, rng)
        self.short = _SHORT_STEP * noise**0.5
        self.truncation = min(_TRUNCATION * self.short, _MOST_TRUNCATION)
        stations, self.rows = self.stations(self.ranked[:LEAST_SIZE:2]), self.ranked[1:LEAST_SIZE:2]
        self.phase, self.stage = Phase.RANK, Slopes(self.domain, stations, self.rows, self.short)
        self.scheme: Scheme | None = None

    def conclude(self, slopes: Floats, rounding: Floats) -> None:
        errors = row_errors(slopes, rounding, self.truncation)
        if self.phase is Phase.RANK:
            self._test_rank(slopes, errors)
        elif self.phase is Phase.SHIFTED:
            self._test_shifted(slopes, errors)
        elif self.phase is Phase.LONGER:
            self._choose_scheme(slopes)
        elif np.count_nonzero(varying(slopes, errors)) >= _LEAST_MEMBERS:
            self.phase, self.stage = Phase.LONGER, Slopes(self.domain, self.kept, self.rows, self.noise ** (1 / 3))

    def _test_rank(self, slopes: Floats, errors: Floats) -> None:
        every = np.arange(_STATIONS)
        for kept in (every, *(np.delete(every, station) for station in every)):
            if found := find_consensus(slopes[:, kept], errors, self.rng, checked=False):
                self.rank, self.rows, self.kept = len(found.patterns), self.rows[found.rows], self.stage.stations[kept]
                self.slopes, self.errors = centred(slopes[np.ix_(found.rows, kept)]), errors[found.rows]
                shifted, rows = self.kept.copy(), self.rows
                shifted[:, rows] += self.domain.inward(self.x[rows], _SHIFT * self.domain.width[rows], rows)
                self.phase, self.stage = Phase.SHIFTED, Slopes(self.domain, shifted, rows, self.short)
                return

    def _test_shifted(self, slopes: Floats, errors: Floats) -> None:
        both = np.hstack([self.slopes, centred(slopes)]) / np.hypot(self.errors, errors)[:, None]
        # A link can hide in the pattern of a single station, and change with the shift. So one row may be left out.
        choices = [np.delete(both, row, axis=0) for row in range(len(both))] if len(both) > self.rank + 1 else [both]
        if np.linalg.svd(np.array(choices), compute_uv=False)[:, self.rank].min() <= 1:
            extremes = self.kept[[self.slopes[0].argmin(), self.slopes[0].argmax()]]
            polled = self.rng.permutation(len(self.x))[:_POLLED]
            self.phase, self.stage = Phase.POLL, Slopes(self.domain, extremes, polled, self.short)

    def _choose_scheme(self, slopes: Floats) -> None:
        """A square or a kink has the same curvature at all stations, and differences of first order are exact."""
        share, changes = self.noise ** (1 / 3), np.linalg.norm(centred(slopes) - self.slopes, axis=1)
        if (_MARGIN * changes > self.errors).any():
            order, truncation = 2, (_TRUNCATION * share) ** 2
        else:
            order, truncation = 1, _MARGIN * float((changes / np.linalg.norm(self.slopes, axis=1)).max())
        self.scheme = Scheme(share, order, min(truncation, _MOST_TRUNCATION))
