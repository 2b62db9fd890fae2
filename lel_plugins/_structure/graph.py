"""Interaction graphs as symmetric sparse arrays."""

import numpy as np
from scipy.sparse import coo_array, csr_array, triu
from scipy.sparse.csgraph import connected_components

from lel_plugins._types import Floats, Indices, Sparse

# Up to this size dense linear algebra is quicker than a sparse factorisation.
DENSE_SIZE = 200
# Weaker links than this would leave the Fiedler vector too flat on either side of them to sort by.
_WEAKEST = 1e-3


def graph_from_edges(size: int, first: Indices, second: Indices, weights: Floats | None = None) -> Sparse:
    """The symmetric graph with these edges, each listed once."""
    weights = np.ones(len(first)) if weights is None else weights
    # 32-bit indices, because some of SciPy's graph routines take no others.
    ends = (np.r_[first, second].astype(np.int32), np.r_[second, first].astype(np.int32))
    return csr_array(coo_array((np.r_[weights, weights], ends), shape=(size, size)))


def empty_graph(size: int) -> Sparse:
    return csr_array((size, size), dtype=np.float64)


def edges_of(graph: Sparse) -> tuple[Indices, Indices, Floats]:
    """Each edge once, as its lower end, its higher end and its weight."""
    upper = triu(graph, k=1, format="coo")
    return upper.row.astype(np.intp), upper.col.astype(np.intp), upper.data


def subgraph(graph: Sparse, variables: Indices) -> Sparse:
    return csr_array(graph[variables][:, variables])


def components(graph: Sparse) -> list[Indices]:
    """The connected components, each ascending, in the order of their lowest variables."""
    _, labels = connected_components(graph, directed=False)
    members = np.argsort(labels, kind="stable")
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)


def relative_strengths(graph: Sparse) -> Sparse:
    """Each weight over the geometric mean of the strongest at its two ends, so that units do not matter."""
    first, second, weights = edges_of(graph)
    strongest = np.zeros(graph.shape[0])
    np.maximum.at(strongest, np.r_[first, second], np.r_[weights, weights])
    relative = weights / np.sqrt(strongest[first]) / np.sqrt(strongest[second])
    return graph_from_edges(graph.shape[0], first, second, np.clip(relative, _WEAKEST, 1.0))
