"""Finds the asks that told points were made from, when the caller has changed them. All in the user's units.

Three kinds of evidence count, the strongest first:

1. The digits: the told point is an ask with its entries rescaled by one factor, reordered or stripped of their signs.
2. The array: it is the one that was handed out, edited in place.
3. The order: the asks of a batch are told in the order in which they were made.

The last two can mislead, so they must also fit the repairs seen so far, which move near points to near points.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from lel_plugins._types import Floats, Indices

# The round-off of dividing a point by its sum or its norm, relative to its largest entry.
_ROUND_OFF = 2.0**-48
# A projection brings two points no further apart. Other repairs may stretch their distance, but not by this factor.
_MOST_STRETCH = 30.0
# One of this many nearest examples must agree, since the very nearest may itself be a false pair.
_WITNESSES = 2
# Comparing every ask with every told point is left out above this many pairs.
_MOST_COMPARED = 1_000_000


def by_digits(asked: Floats, told: Floats) -> dict[int, int]:
    """For each row of `told` that is a rescaled or reordered row of `asked`, that row. Each is used once."""
    sources: dict[int, int] = {}
    if asked.shape[1] == 1 or len(asked) * len(told) > _MOST_COMPARED:
        return sources
    ours, theirs = (np.abs(points) / np.abs(points).max(axis=1, keepdims=True) for points in (asked, told))
    # Steps along the axes from the middle of a box are reorderings of each other, so rescaling is tried first.
    for first, second in ((ours, theirs), (np.sort(ours), np.sort(theirs))):
        alike = cdist(np.nan_to_num(second, nan=2.0), np.nan_to_num(first, nan=-1.0), "chebyshev") <= _ROUND_OFF
        alike[:, list(sources.values())] = False
        for row in range(len(told)):
            if row not in sources and alike[row].any():
                sources[row] = int(alike[row].argmax())
                alike[:, sources[row]] = False
    return sources


def by_order(asked: Floats, told: Floats, examples: Sequence[tuple[Floats, Floats]]) -> Indices | None:
    """For each ask its row of `told`, in ascending order, leaving out the rows that look least like repairs."""
    if len(told) == len(asked):
        return np.arange(len(told))
    if len(told) < len(asked) or len(asked) * len(told) > _MOST_COMPARED:
        return None  # neighbouring asks are too alike to say which of them were lost
    cost = cdist(asked, told)
    for before, after in examples:
        cost = np.minimum(cost, np.linalg.norm(asked - before, axis=1)[:, None] + np.linalg.norm(told - after, axis=1))
    # Dynamic programming over spare[i, k]: ask i takes row i + k, and k never falls.
    rows = np.arange(len(asked))
    spare = cost[rows[:, None], rows[:, None] + np.arange(len(told) - len(asked) + 1)]
    for row in rows[1:]:
        spare[row] += np.minimum.accumulate(spare[row - 1])
    skipped = [spare.shape[1] - 1]
    for row in rows[::-1]:
        skipped.append(int(spare[row, : skipped[-1] + 1].argmin()))
    return rows + np.array(skipped[:0:-1], dtype=np.intp)


def fits(asked: Floats, told: Floats, examples: Sequence[tuple[Floats, Floats]]) -> bool:
    """Whether a repair that made each example's second point from its first could have made `told` from `asked`."""
    if not examples:
        return True
    before, after = (np.array(points) for points in zip(*examples, strict=True))
    apart, repaired_apart = np.abs(before - asked).max(axis=1), np.abs(after - told).max(axis=1)
    nearest = np.argsort(apart, kind="stable")[:_WITNESSES]
    return bool((repaired_apart <= _MOST_STRETCH * (apart + _ROUND_OFF * np.abs(told).max()))[nearest].any())
