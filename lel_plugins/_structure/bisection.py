"""Finds every interacting pair by bisection, at about log2(d) evaluations an edge.

Put the variables in a row, and call those from place k onwards tail k. The effect of moving variable v, measured
with tail k moved too, is a step function of k that jumps exactly at v's partners. With each tail and each single
variable evaluated once, one evaluation gives one value of that function, and bisection finds the jumps.
"""

import math
from collections import deque

import numpy as np

from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._structure.evidence import Tolerance, WideDifferences
from lel_plugins._structure.graph import graph_from_edges
from lel_plugins._structure.groups import OVERLAP_SAMPLES, DenseGroups
from lel_plugins._types import Floats, Indices, Mask, Sparse

# A variable that was the partner of this share of those searched so far is tried before bisecting.
_HUB_SHARE, _HUB_PARTNERS = 0.5, 3


class Bisection(Operator):
    """Searches the first `rows` variables of `sequence` for partners that stand after them."""

    purpose = "probing"

    def __init__(
        self, x: Floats, other: Floats, sequence: Indices, rows: int, tolerance: Tolerance, rng: np.random.Generator
    ) -> None:
        self.x = x
        self.other = other
        self.sequence = sequence
        self.place = np.argsort(sequence)
        self.size = len(sequence)
        self.rows = rows
        self.tolerance = tolerance
        # Key (v, k) is tail k with place v switched. Tail k alone is (k, k + 1), and v alone is (v, size).
        self.round: Round[tuple[int, int]] = Round()
        self.values: dict[tuple[int, int], float] = {}
        self.wanted: deque[tuple[int, int]] = deque()
        self.waiting: dict[tuple[int, int], list[tuple[int, int, int]]] = {}  # a key, and the spans that need it
        self.open_spans: dict[int, int] = {}
        self.partners: dict[int, list[tuple[int, float]]] = {}
        self.next_row = 0
        self.searched = 0
        self.times_found = np.zeros(self.size, dtype=np.intp)
        self.hubs: list[int] = []
        self.failed = np.zeros(self.size, dtype=bool)
        self.dense = DenseGroups(x, other, tolerance, rng)
        self.verified = False

    @property
    def grouped(self) -> Mask:
        return self.dense.covered[self.sequence]

    def offer(self) -> Probe | None:
        self._take_results()
        while not (probe := self.dense.offer()):
            if self.wanted:
                row, tail = key = self.wanted.popleft()
                moved = self.place >= tail
                moved[self.sequence[row : row + 1]] ^= True
                return self.round.probe(key, np.where(moved, self.other, self.x))
            if self.dense.exceptions:
                self._search(int(self.place[self.dense.exceptions.pop()]))
            elif self.next_row < self.rows:
                self.next_row += 1
                self._search(self.next_row - 1)
            elif self.dense.overlapping and not (self.verified or self.round.open or self.dense.tests):
                self.verified = True
                self.dense.verify()
            else:
                self.done = not self.round.open and not self.dense.tests
                break
        return probe

    def _search(self, row: int) -> None:
        """Partners that stand before it have found it themselves, unless overlapping groups spared them the search."""
        spans = [
            (start, stop) for start, stop in ((row + 1, self.size), (0, row * self.dense.overlapping)) if start < stop
        ]
        if spans and not self._is_grouped(row):
            self.open_spans[row], self.partners[row] = len(spans), []
            for span in spans:
                self._examine(row, *span)

    def _is_grouped(self, row: int) -> bool:
        return bool(self.dense.covered[self.sequence[row]])

    def _take_results(self) -> None:
        results, self.round.results = self.round.results, {}
        self.values.update(results)
        for key in results:
            for span in self.waiting.pop(key):
                self._examine(*span)

    def _examine(self, row: int, start: int, stop: int) -> None:
        """Look for partners of `row` at the places from `start` up to `stop`."""
        keys = (self._tail(stop), (row, stop), self._tail(start), (row, start))
        missing = [] if self._is_grouped(row) else [key for key in keys if key not in self.values]
        if missing:
            for key in missing:
                if key not in self.waiting:
                    self.waiting[key] = []
                    self.wanted.append(key)
            self.waiting[missing[-1]].append((row, start, stop))
            return
        if not self._is_grouped(row):
            corners = [self.values[key] for key in keys]
            jump = ((corners[3] - corners[2]) - (corners[1] - corners[0])) * (1 if row < start else -1)
            if not math.isfinite(jump):
                self.failed[row] = True
            elif abs(jump) > self.tolerance.at(max(map(abs, corners))):
                self._narrow(row, start, stop, jump)
        self.open_spans[row] -= 1
        if not self.open_spans[row]:
            del self.open_spans[row]
            self.searched += 1
            if not (self._is_grouped(row) or self.verified):
                self.dense.consider(self.sequence[[row, *self._partners_of(row)]])

    def _partners_of(self, row: int) -> list[int]:
        """Those of a possible overlapping group include earlier rows, which have found it instead of being found."""
        found = [place for place, _ in self.partners[row]]
        if len(found) <= OVERLAP_SAMPLES or not self.times_found[row]:
            return found
        finders = [other for other, partners in self.partners.items() if any(place == row for place, _ in partners)]
        return list(dict.fromkeys([*found, *finders]))

    def _tail(self, start: int) -> tuple[int, int]:
        return start, min(start + 1, self.size)

    def _narrow(self, row: int, start: int, stop: int, jump: float) -> None:
        if stop - start == 1:
            self.partners[row].append((start, jump))
            self.times_found[start] += 1
            if self.times_found[start] == _HUB_PARTNERS:
                self.hubs = [hub for hub in (*self.hubs, start) if self.times_found[hub] > _HUB_SHARE * self.searched]
            return
        middle = (start + stop) // 2
        for hub in self.hubs:
            if start <= hub < stop and self.times_found[hub] > _HUB_SHARE * self.searched:
                middle = max(hub, start + 1)
        self.open_spans[row] += 2
        self._examine(row, start, middle)
        self._examine(row, middle, stop)

    def share_left(self) -> float:
        """Of the pairs to be tested. It is taken as 0 while a dense group may yet settle many at once."""
        if self.dense.tests or not self.searched:
            return 0.0
        rows = np.arange(self.rows)
        later = self.size - 1 - rows
        return float(later[(rows >= self.next_row) & ~self.grouped[rows]].sum() / max(int(later.sum()), 1))

    def mean_degree(self) -> float:
        """The partners that had to be listed, for each variable so far; 0 while a group may yet explain them."""
        rows = [row for row in self.partners if row not in self.open_spans and not self._is_grouped(row)]
        if self.dense.rejected < 2 or not rows:
            return 0.0
        listed = sum(len(self.partners[row]) + int(self.times_found[row]) for row in rows)
        return listed / (len(rows) + int(self.dense.covered.sum()) * self.dense.hopeful)

    def wide_differences(self) -> WideDifferences:
        value = self.values.get(self._tail(self.size), math.nan)
        rises = np.array([self.values.get((place, self.size), math.nan) for place in self.place.tolist()]) - value
        return WideDifferences(
            value, self.other - self.x, np.where(np.isinf(rises), np.nan, rises), self._edges(presumed=math.nan)
        )

    def settled(self) -> Mask:
        """The variables all of whose pairs have been tested."""
        unfinished = np.flatnonzero(self.failed & ~self.grouped)
        first = min([*self.open_spans, *unfinished[:1], self.next_row if self.next_row < self.rows else self.size])
        return (self.grouped | (np.arange(self.size) < first))[self.place] & ~self.dense.unverified

    def graph(self) -> Sparse:
        """Weighted by the size of the mixed differences; a dense group has every edge, at its median weight."""
        return abs(self._edges(presumed=1.0))

    def _edges(self, presumed: float) -> Sparse:
        listed = [
            (row, *found) for row, partners in self.partners.items() if not self._is_grouped(row) for found in partners
        ]
        rows, places, jumps = np.array(listed).reshape(-1, 3).T
        first, second, weights = [self.sequence[rows.astype(np.intp)]], [self.sequence[places.astype(np.intp)]], [jumps]
        for members, weight in self.dense.groups:
            lower, higher = np.triu_indices(len(members), 1)
            first.append(members[lower])
            second.append(members[higher])
            weights.append(np.full(len(lower), presumed * weight))
        ends = np.sort([np.concatenate(first), np.concatenate(second)], axis=0)
        once = np.unique(ends[0] * self.size + ends[1], return_index=True)[1]
        return graph_from_edges(self.size, ends[0, once], ends[1, once], np.concatenate(weights)[once])
