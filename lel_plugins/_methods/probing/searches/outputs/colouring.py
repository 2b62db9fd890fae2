"""Groups the variables so that no output reads two of a group (Curtis, Powell and Reid, 1974).

One evaluation that moves a whole group then gives all of its columns of the Jacobian.
"""

import heapq

import numpy as np
from scipy.sparse import csr_array

from lel_plugins._types import Indices, Sparse

# Rows that link more pairs of variables than this are not worth colouring: each variable goes alone.
_MOST_PAIRS = 20_000_000


def colour(pattern: Sparse) -> Indices:
    """Each variable's group, or -1 if no row reads it. The most constrained goes first (Brelaz's DSATUR, 1979)."""
    size, widths = pattern.shape[1], np.diff(pattern.indptr).astype(np.int64)
    read = np.bincount(pattern.indices, minlength=size) > 0
    colours = np.full(size, -1, dtype=np.intp)
    if widths.max(initial=0) > 0.9 * read.sum() or min(int(widths @ widths), size * size) > _MOST_PAIRS:
        colours[read] = np.arange(read.sum())
        return colours
    conflicts = csr_array(pattern.T @ pattern)
    degrees = np.diff(conflicts.indptr).tolist()
    barred: list[set[int]] = [set() for _ in range(size)]
    queue = [(0, -degrees[variable], variable) for variable in np.flatnonzero(read).tolist()]
    heapq.heapify(queue)
    while queue:
        variable = heapq.heappop(queue)[2]
        if colours[variable] >= 0:
            continue
        chosen = colours[variable] = next(each for each in range(size) if each not in barred[variable])
        neighbours = conflicts.indices[conflicts.indptr[variable] : conflicts.indptr[variable + 1]]
        for other in neighbours[colours[neighbours] < 0].tolist():
            if chosen not in barred[other]:
                barred[other].add(chosen)
                heapq.heappush(queue, (-len(barred[other]), -degrees[other], other))
    return colours
