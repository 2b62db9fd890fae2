"""Mixed differences: f(x + A + B) - f(x + A) - f(x + B) + f(x) is zero unless the sets A and B interact."""

from typing import NamedTuple

import numpy as np

from lel_plugins._domain import WIDE_STEP, Domain
from lel_plugins._operator import Design
from lel_plugins._types import Floats, Indices, Mask, Sparse

# An interaction of this share of the steps' effect must still be detectable for a test to mean anything.
_VISIBLE = 0.02


class WideDifferences(NamedTuple):
    """What wide steps from one point did to its `value`. With slopes, that is a first quadratic model for nothing."""

    value: float
    steps: Floats
    rises: Floats  # of each variable alone; NaN where unknown
    mixed: Sparse  # the mixed difference of each edge; NaN where the edge is only presumed


class Tolerance(NamedTuple):
    """The largest mixed difference that errors can explain: a share of the values' size, and at least `absolute`."""

    relative: float
    absolute: float = 0.0

    def at(self, size: Floats | float) -> Floats:
        return np.asarray(np.maximum(self.relative * size, self.absolute))


def mixed_differences(corners: Floats, tolerance: Tolerance) -> tuple[Floats, Mask]:
    """The differences, and which are significant, of rows (neither moved, A, B, both)."""
    differences = (corners[:, 3] - corners[:, 2]) - (corners[:, 1] - corners[:, 0])
    return differences, np.abs(differences) > tolerance.at(np.abs(corners).max(axis=1))


def is_blind(corners: Floats, tolerance: Tolerance, share: float = 1.0) -> bool:
    """Whether the threshold is so high, beside this `share` of the steps' effect, that no interaction would show."""
    return bool(0 < _VISIBLE * share * np.abs(corners - corners[:, :1]).max() < tolerance.at(np.abs(corners).max()))


def displaced(domain: Domain, x: Floats, rng: np.random.Generator, shortening: float = 1.0) -> Floats:
    """A second value for every variable, far enough away to cross kinks and to rise above the noise."""
    # The steps vary so that no two couplings cancel and nothing resonates with a periodic objective.
    steps = shortening * rng.uniform(WIDE_STEP / 2, WIDE_STEP, len(x)) * domain.width
    steps = np.maximum(steps, domain.shortest_step(x)) * rng.choice([-1, 1], len(x))
    return domain.snap(x + domain.inward(x, steps))


class SetTests(Design):
    """Tests pairs of disjoint sets. The evaluation of a set is shared by all the tests that hold it."""

    purpose = "probing"

    def __init__(self, x: Floats, other: Floats, pairs: list[tuple[Indices, Indices]]) -> None:
        self.x = x
        self.other = other
        keys: dict[bytes, int] = {}
        self.sets: list[Indices] = []
        self.rows = np.zeros((len(pairs), 4), dtype=np.intp)
        for row, (first, second) in zip(self.rows, pairs, strict=True):
            for corner, members in enumerate((first[:0], first, second, np.union1d(first, second))):
                row[corner] = keys.setdefault(members.tobytes(), len(keys))
                if len(keys) > len(self.sets):
                    self.sets.append(members)
        super().__init__(len(self.sets))

    def point(self, index: int) -> Floats:
        point = self.x.copy()
        point[self.sets[index]] = self.other[self.sets[index]]
        return point

    def corners(self) -> Floats:
        """A row for each test, as `mixed_differences` takes them."""
        return self.values()[self.rows]
