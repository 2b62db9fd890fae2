"""The variables along the line: components, barriers, and the intervals that are being searched."""

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.sparse.csgraph import reverse_cuthill_mckee

from lel_plugins._methods.probing.settings import ProbingSettings
from lel_plugins._structure.barriers import crossing_probability, update_barriers
from lel_plugins._structure.extrusion import extrude
from lel_plugins._structure.graph import components
from lel_plugins._structure.ordering import cut_weights, spectral_order
from lel_plugins._types import Floats, Indices, Mask, Sparse

Interval = tuple[int, int]

# Gamma is scaled by its maximum over this many boundaries, which puts it on the barriers' scale of 0 to 1.
_GAMMA_WINDOW = 7
# With these, growth nearly always passes a link of a sixth of its neighbours' strength, and stops at a hundredth.
_SHARPNESS, _BARRIER_SCALE = 60.0, 0.12
_NEUTRAL_BARRIER = 0.5
# The published contrast, but a quicker rate: a place on the line is searched only a few times in a row.
_BARRIER_RATE, _BARRIER_CONTRAST = 0.5, 3.0
# Evidence fades by this factor with each interval searched nearby, so that a barrier is not for ever.
_EVIDENCE_MEMORY = 0.8
# The record of intervals searched is for plots, which cannot show more.
_MOST_RECORDED = 5000
# How many queued variables are looked at for one that is free, before the turn is passed up.
_QUEUE_DEPTH = 8


class Line:
    """`graph` is None while any pair of variables may interact."""

    def __init__(self, size: int, graph: Sparse | None, settings: ProbingSettings, rng: np.random.Generator) -> None:
        self.graph = graph
        self.settings = settings
        groups = [np.arange(size)] if graph is None else components(graph)
        self.order = np.arange(size) if graph is None else _ordered(graph, groups, settings.ordering, rng)
        self.position = np.argsort(self.order)
        self.sizes = np.array([len(group) for group in groups])
        self.stops = np.cumsum(self.sizes)
        self.component_of = np.repeat(np.arange(len(groups)), self.sizes)[self.position]
        self.coupled = self.sizes[self.component_of] > 1  # the variables that have a partner
        self.coupled_share = float(self.coupled.mean())
        gamma = np.ones(size - 1) if graph is None else cut_weights(graph, self.order)
        self.connected = gamma > 0
        self.gamma = gamma / np.maximum(maximum_filter1d(gamma, _GAMMA_WINDOW), 1e-300) if size > 1 else gamma
        self.barriers = np.full(size - 1, _NEUTRAL_BARRIER)
        self.ending, self.spanning = np.ones(size - 1), np.ones(size - 1)  # the merit of intervals that do so
        self.blocked = np.zeros(size, dtype=np.intp)  # for each variable, the running intervals that it would disturb
        self.running = np.zeros(len(groups), dtype=np.intp)  # for each component, the intervals running in it
        self.searched: dict[Interval, int] = {}

    def component(self, index: int) -> Interval:
        return int(self.stops[index] - self.sizes[index]), int(self.stops[index])

    def component_at(self, interval: Interval) -> int:
        return int(self.component_of[self.order[interval[0]]])

    def variables(self, interval: Interval) -> Indices:
        return self.order[interval[0] : interval[1]].copy()

    def surroundings(self, variables: Indices) -> Indices:
        """The variables and their partners."""
        if self.graph is None:
            return self.order
        return np.unique(np.concatenate([variables, self._links(variables)[1]]))

    def edges(self, variables: Indices) -> Indices | None:
        """The edges among `variables`, as positions in it."""
        if self.graph is None:
            return None
        first, partners = self._links(variables)
        if not len(first):
            return np.zeros((2, 0), dtype=np.intp)
        local = np.full(len(self.order), -1)
        local[variables] = np.arange(len(variables))
        return np.array([first, local[partners]])[:, local[partners] > first]

    def _links(self, variables: Indices) -> tuple[Indices, Indices]:
        """Read straight from the rows, because slicing a sparse array costs more than a short search does."""
        assert self.graph is not None
        starts, stops = self.graph.indptr[variables], self.graph.indptr[variables + 1]
        owners = np.repeat(np.arange(len(variables)), stops - starts)
        entries = np.arange(len(owners)) + (stops - np.cumsum(stops - starts))[owners]
        return owners, self.graph.indices[entries].astype(np.intp)

    def extrude(self, anchor: int, half_width: int, rng: np.random.Generator, heed_barriers: bool = True) -> Interval:
        """Grow an interval from a position, up to the barriers and short of the intervals that are running."""
        start, stop = max(anchor - half_width, 0), min(anchor + half_width + 1, len(self.order))
        near = slice(start, stop - 1)
        crossing = self.connected[near].astype(float)
        if heed_barriers and self.settings.barriers:
            crossing *= self._crossing_chances(near)
        free = self.free(self.order[start:stop])
        left, right = extrude(anchor - start, crossing * free[1:] * free[:-1], half_width, rng)
        return start + left, start + right

    def free(self, variables: Indices) -> Mask:
        """The collision queue's rule: no variable moves while it or a partner is being searched."""
        return self.blocked[variables] == 0 if self.settings.queue else np.ones(len(variables), dtype=bool)

    def pop_free(self, queue: list[int]) -> int | None:
        """Take the last variable from `queue` that is free. Those that would collide keep their places."""
        depths = np.flatnonzero(self.free(np.array(queue[: -_QUEUE_DEPTH - 1 : -1], dtype=np.intp)))
        return queue.pop(-1 - int(depths[0])) if len(depths) else None

    def occupy(self, interval: Interval, surroundings: Indices, change: int) -> None:
        self.blocked[surroundings] += change
        self.running[self.component_at(interval)] += change

    def record(self, interval: Interval, evaluations: int) -> None:
        if interval in self.searched or len(self.searched) < _MOST_RECORDED:
            self.searched[interval] = self.searched.get(interval, 0) + evaluations

    def learn_barriers(self, interval: Interval, merit: float) -> None:
        """Credit the boundaries at an interval's ends, and those inside it, with its gain over the gain expected."""
        start, stop = interval
        ends = [boundary for boundary in (start - 1, stop - 1) if 0 <= boundary < len(self.barriers)]
        touched = slice(max(start - 1, 0), stop)
        for evidence, own in (
            (self.ending, np.array(ends, dtype=np.intp)),
            (self.spanning, np.arange(start, stop - 1)),
        ):
            evidence[touched] += (1 - _EVIDENCE_MEMORY) * (1 - evidence[touched])
            evidence[own] = (evidence[own] + merit) / 2
        within, across = self.ending[touched], self.spanning[touched]
        self.barriers[touched] = update_barriers(
            self.barriers[touched], within, across, _BARRIER_RATE, _BARRIER_CONTRAST
        )

    def stopping_chances(self) -> Floats:
        return np.where(self.connected, 1 - self._crossing_chances(slice(None)), 1)

    def _crossing_chances(self, boundaries: slice) -> Floats:
        return crossing_probability(self.gamma[boundaries], _BARRIER_SCALE * self.barriers[boundaries], _SHARPNESS)


def _ordered(graph: Sparse, groups: list[Indices], ordering: str, rng: np.random.Generator) -> Indices:
    if ordering == "spectral":
        return spectral_order(graph)
    size = graph.shape[0]
    rank = np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)) if ordering == "rcm" else rng.permutation(size)
    return np.concatenate([group[np.argsort(rank[group])] for group in groups])
