"""Finds the graph of the sparse part, behind the totals.

A mixed difference of two moves is blind to the totals if either move is neutral. So the usual bisection serves, once
pivots make each tail neutral. It cannot search the pivots and their partners, which get a pass with other pivots.
"""

import numpy as np

from lel_plugins._domain import WIDE_STEP
from lel_plugins._methods.probing.searches.totals.neutral import Totals
from lel_plugins._methods.probing.searches.totals.weights import Weighing
from lel_plugins._operator import Operator, Points, Probe
from lel_plugins._structure.bisection import Bisection
from lel_plugins._structure.evidence import Tolerance, displaced
from lel_plugins._structure.graph import empty_graph
from lel_plugins._types import Floats, Indices, Mask, Sparse

# Steps are this share of probing's wide ones, so that the pivots can make up for them.
_SHORTENING = 0.1
# A mixed difference counts if it is this many times what the scatter of the weights would cause.
_SCATTERS = 30.0
# The pivots go about this many steps at most.
_PIVOT_STEPS = 4.0
# Beside a variable that is free to be a pivot, one that would keep others from being searched has this preference.
_RELUCTANCE = 1e-3
_MOST_PASSES = 4
# With more partners a variable than this, judged after so many variables, the remainder is not sparse.
_MOST_PARTNERS, _JUDGED_FROM = 15, 8
# An audit fails at a mixed difference of this share of its moves' own effects. Weaker links do the search no harm.
_HARMFUL = 1e-4


class NeutralBisection(Bisection):
    """Searches the variables `rows` for partners among `among`."""

    def __init__(
        self,
        totals: Totals,
        x: Floats,
        pivots: Indices,
        rows: Mask,
        among: Mask,
        tolerance: Tolerance,
        rng: np.random.Generator,
    ) -> None:
        self.domain, self.pivots, self.offsets = totals.domain, pivots, totals.offsets(pivots)
        width = self.domain.width
        room = WIDE_STEP * width * np.where(np.isin(np.arange(len(x)), pivots), 1.0, _SHORTENING)
        x = np.clip(x, self.domain.low + room, self.domain.high - room)
        loads = self.offsets / width[pivots, None]
        steps = (displaced(self.domain, x, rng, _SHORTENING) - x) * among
        steps /= np.maximum(np.abs(loads * width).max(axis=0), 1.0)
        steps[pivots] = 0.0
        sequence, load = np.lexsort((~among, ~rows)), np.zeros(len(pivots))
        # Each step goes to the side that brings the pivots back, so that no tail drives them far.
        for variable in sequence[::-1].tolist():
            steps[variable] *= -1 if load @ loads[:, variable] * steps[variable] > 0 else 1
            load += loads[:, variable] * steps[variable]
        super().__init__(x, self.domain.snap(x + steps), sequence, int(rows.sum()), tolerance, rng)
        self.verified = True  # so that it looks for no dense groups, whose tests are not neutral

    def offer(self) -> Probe | None:
        if probe := super().offer():
            assert isinstance(probe.key, tuple)
            probe.point[self.pivots] -= self.offsets @ ((self.other - self.x) * (self.place >= probe.key[1]))
            probe.point[:] = self.domain.snap(probe.point)
        return probe

    def _tail(self, start: int) -> tuple[int, int]:
        """Unlike the next tail with one more variable moved, it is neutral, so the two share no evaluation."""
        return self.size, start

    def is_dense(self) -> bool:
        ended = [len(partners) for row, partners in self.partners.items() if row not in self.open_spans]
        return len(ended) >= _JUDGED_FROM and float(np.median(ended)) > min(_MOST_PARTNERS, self.size / 3)


class Linking(Operator):
    """Follows a `weighing` that has found totals. Sets `graph` and `settled`, and `sparse` unless it gives up."""

    purpose = "probing"

    def __init__(self, weighing: Weighing, tolerance: float, rng: np.random.Generator) -> None:
        assert weighing.totals is not None
        self.scheme, self.totals, self.x = weighing.scheme, weighing.totals, weighing.x
        self.tolerance, self.rng = tolerance, rng
        size, step = len(self.x), _SHORTENING * WIDE_STEP
        # A partner of a pivot that was too weak to show at its station must not show here either.
        unseen = float(np.median(weighing.errors)) * _SHORTENING * _PIVOT_STEPS
        self.floor = weighing.unit * step * max(_SCATTERS * weighing.fit.scatter * size**0.5, unseen)
        self.graph, self.settled = empty_graph(size), np.zeros(size, dtype=bool)
        self.sparse, self.passes, self.offered = False, 0, 0
        stations, links = weighing.moved, weighing.fit.links
        preference = np.zeros(size)
        preference[stations] = 1 / (1 + links.sum(axis=0))
        pivots = self.totals.pivots(self.x, preference)
        self._search(pivots, np.asarray(links[:, np.isin(stations, pivots)].any(axis=1)))

    def _search(self, pivots: Indices, partners: Mask) -> None:
        self.rows = ~self.settled & ~partners
        self.rows[pivots] = False
        # The pivots stand still in the tails, but the variables searched are known not to be their partners.
        self.stage = NeutralBisection(
            self.totals, self.x, pivots, self.rows, ~self.settled, Tolerance(self.tolerance, self.floor), self.rng
        )
        self.passes += 1

    def offer(self) -> Probe | None:
        while not self.done:
            self.offered += 1
            if not self.offered % len(self.x) and self.stage.is_dense():
                self.done = True
                break
            probe = self.stage.offer()
            if not self.stage.done:
                return probe
            self.graph = self.graph.maximum(self.stage.graph())
            self.settled |= self.rows & ~self.stage.failed[self.stage.place]
            if np.count_nonzero(~self.settled) > 1 and self.passes < _MOST_PASSES:
                hindered = self.graph @ (~self.settled).astype(float) > 0
                preference = self.settled * np.where(hindered, _RELUCTANCE, 1.0) * self.rng.uniform(0.5, 1, len(self.x))
                pivots = self.totals.pivots(self.x, preference)
                if self.settled[pivots].all():
                    self._search(pivots, self.graph[pivots].sum(axis=0) > 0)
                    continue
            self.settled |= np.count_nonzero(~self.settled) == 1
            self.sparse, self.done = bool(self.settled.mean() > 0.5), True
        return None


class Audit(Points):
    """Tests a neutral move against one of variables that, by the graph, have nothing to do with it."""

    purpose = "probing"

    def __init__(self, totals: Totals, graph: Sparse, x: Floats, rng: np.random.Generator) -> None:
        domain, degrees = totals.domain, np.diff(graph.indptr)
        room = WIDE_STEP * _SHORTENING * domain.width
        steps = displaced(domain, x, rng, _SHORTENING) - x
        pivots = totals.pivots(x, rng.uniform(0.5, 1, len(x)) / (1 + degrees))
        chosen = rng.random(len(x)) < 1 / (2 + degrees.mean())
        chosen[pivots] = True
        neutral = steps * chosen
        neutral[pivots] = -totals.offsets(pivots) @ neutral
        neutral /= max(np.abs(neutral / room).max(), 1.0)
        other = steps * (~chosen & (graph @ chosen.astype(float) == 0))
        corners = x + np.array([0 * x, neutral, other, neutral + other])
        super().__init__(domain.snap(corners))
        self.valid = np.array_equal(self.points[1], corners[1])  # no bound has bent the neutral move

    def refutes(self, tolerance: float, floor: float) -> bool:
        """Each variable may have links that were too weak to find, of up to `floor`."""
        values = self.values()
        rises = values - values[0]
        bearable = (
            _HARMFUL * np.abs(rises).max() + tolerance * np.abs(values).max() + floor * self.points.shape[1] ** 0.5
        )
        return self.valid and bool(abs(rises[3] - rises[2] - rises[1]) > bearable)
