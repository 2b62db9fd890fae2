"""Dense groups, which are far cheaper to confirm from a sample than to list pair by pair.

A variable and its partners form a group if the sampled pairs of partners all interact. One more test shows whether the
group is closed. Large groups that are not may overlap, as in RDG3 (Sun, Li, Ernst and Omidvar, 2019). Once all are
known, the variables that share the same groups are tested together against the members of the others.
"""

from itertools import pairwise

import numpy as np

from lel_plugins._operator import Probe
from lel_plugins._structure.evidence import SetTests, Tolerance, mixed_differences
from lel_plugins._structure.graph import subgraph
from lel_plugins._types import Floats, Indices, Mask, Sparse

# A variable with this many partners may be in a dense group.
_LEAST_PARTNERS = 4
# Pairs of those partners that must all interact. Three quarters of them do in a band, so overlap takes more.
_SAMPLES, OVERLAP_SAMPLES = 5, 16
# Bands and grids keep raising false hopes, so the search for groups stops after this many more than it has found.
_MOST_REJECTED = 3


class DenseGroups:
    def __init__(self, x: Floats, other: Floats, tolerance: Tolerance, rng: np.random.Generator) -> None:
        self.x, self.other, self.tolerance, self.rng = x, other, tolerance, rng
        self.groups: list[tuple[Indices, float]] = []  # the members, and their median mixed difference
        self.covered = np.zeros(len(x), dtype=bool)  # their partners need no search
        self.unverified = np.zeros(len(x), dtype=bool)  # covered by groups that are not closed
        self.effects = np.full(len(x), np.nan)  # what a member's step typically does to the value
        self.overlapping = False
        self.rejected = 0
        self.tests: dict[SetTests, tuple[Indices, Indices | None]] = {}  # a candidate, or a set and its strangers
        self.exceptions: list[int] = []  # variables with partners outside their groups, to be searched after all

    @property
    def hopeful(self) -> bool:
        return self.rejected < _MOST_REJECTED + len(self.groups)

    def consider(self, members: Indices) -> None:
        """`members` are a variable and then its partners."""
        if len(members) > _LEAST_PARTNERS and self.hopeful:
            samples = OVERLAP_SAMPLES if len(members) > OVERLAP_SAMPLES + 1 else _SAMPLES
            ring = self.rng.permutation(members[1:])[: samples + 1, None]
            pairs = [(members, np.setdiff1d(np.arange(len(self.x)), members)), *pairwise(ring)]
            self.tests[SetTests(self.x, self.other, pairs)] = members, None

    def verify(self) -> None:
        """Edges to a variable outside all groups are known from its own search, which leaves those between groups."""
        variables = np.flatnonzero(self.unverified)
        membership = np.array([np.isin(variables, members) for members, _ in self.groups])
        for pattern in np.unique(membership, axis=1).T:
            self._test(variables[(pattern == membership.T).all(axis=1)], variables[~membership[pattern].any(axis=0)])

    def offer(self) -> Probe | None:
        while ready := [tests for tests in self.tests if tests.issued < tests.size or not tests.round.open]:
            if probe := ready[0].offer():
                return probe
            members, strangers = self.tests.pop(ready[0])
            corners = ready[0].corners()
            differences, significant = mixed_differences(corners, self.tolerance)
            linked = significant[0] or not np.isfinite(differences[0])
            if strangers is None:
                self._judge(members, corners[1:], differences[1:], significant[1:], closed=not linked)
            elif not linked:
                self.unverified[members] = False
            elif len(members) > 1:
                for half in np.array_split(members, 2):
                    self._test(half, strangers)
            else:
                self.covered[members] = self.unverified[members] = False
                self.exceptions.append(int(members[0]))
                self.rejected += 1
        return None

    def _test(self, members: Indices, strangers: Indices) -> None:
        self.tests[SetTests(self.x, self.other, [(members, strangers)])] = members, strangers

    def _judge(self, members: Indices, corners: Floats, differences: Floats, significant: Mask, closed: bool) -> None:
        # An open group of most variables is a piece of a dense problem, and checking its links would list them all.
        may_overlap = np.count_nonzero(significant) == OVERLAP_SAMPLES and 2 * len(members) <= len(self.x)
        if not (significant[:_SAMPLES].all() if closed else may_overlap):
            self.rejected += 1
        elif not self.covered[members if closed else members[0]].any():
            self.covered[members], self.unverified[members] = True, not closed
            self.effects[members] = np.fmax(self.effects[members], np.median(np.abs(corners[:, 1] - corners[:, 0])))
            self.overlapping |= not closed
            self.groups.append((members, float(np.median(np.abs(differences)))))


def overlapping_groups(graph: Sparse) -> list[Indices]:
    """Large complete groups that cover the graph between them, or none if there are no such."""
    groups, covered = [], np.zeros(graph.shape[0], dtype=bool)
    for variable in np.argsort(np.diff(graph.indptr), kind="stable").tolist():
        if not covered[variable]:
            members = np.r_[variable, graph.indices[graph.indptr[variable] : graph.indptr[variable + 1]]]
            if len(members) <= OVERLAP_SAMPLES or subgraph(graph, members).nnz < len(members) * (len(members) - 1):
                return []
            groups.append(members)
            covered[members] = True
    return groups
