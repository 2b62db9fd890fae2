"""Finds the inequalities that are each other's negative at every point, which is how many people write an equality.

The constraints start as one group, and each result splits the groups by its values (partition refinement). A constraint
left alone is dropped, so after a few results there is nothing left to compare.
"""

from dataclasses import dataclass

import numpy as np

from lel_plugins._types import Floats, Indices


@dataclass
class Mirrors:
    members: Indices  # the constraints that still have an equal, up to sign
    leaders: Indices  # for each, the place in `members` of the first of its group
    signs: Indices  # the sign of its first value that was not 0; 0 until then

    @classmethod
    def of(cls, count: int) -> "Mirrors":
        return cls(np.arange(count), np.zeros(count, dtype=np.intp), np.zeros(count, dtype=np.intp))

    def see(self, constraints: Floats) -> bool:
        """Returns whether the groups have changed."""
        if not len(self.members):
            return False
        values = constraints[self.members]
        signs = np.where(self.signs == 0, np.sign(values), self.signs).astype(np.intp)
        values = values * signs + 0.0
        if (values == values[self.leaders]).all() and (signs == self.signs).all():
            return False
        groups = np.unique(np.column_stack([self.leaders, values]), axis=0, return_inverse=True)[1].ravel()
        sizes, balance = np.bincount(groups), np.bincount(groups, signs)
        kept = ((sizes > 1) & (np.abs(balance) < sizes))[groups]
        _, first, groups = np.unique(groups[kept], return_index=True, return_inverse=True)
        self.members, self.leaders, self.signs = self.members[kept], first[groups], signs[kept]
        return True

    def pairs(self) -> Indices:
        """As `Feasibility.mirrored`."""
        opposed = np.flatnonzero(self.signs * self.signs[self.leaders] < 0)
        partner = np.zeros(len(self.members), dtype=np.intp)
        partner[self.leaders[opposed[::-1]]] = opposed[::-1]
        copies = np.flatnonzero((self.signs * self.signs[self.leaders] > 0) & (self.leaders != np.arange(len(partner))))
        return self.members[
            np.array([[*self.leaders[opposed], *copies], [*opposed, *partner[self.leaders[copies]]]], np.intp)
        ]
