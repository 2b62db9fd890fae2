"""Lines the variables up so that those that interact stand close together.

The Fiedler vector v of the Laplacian minimises sum(w_ij (v_i - v_j)^2), and the variables are sorted by it (Atkins,
Boman and Hendrickson, 1998).
"""

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import eigsh

from lel_plugins._structure.graph import DENSE_SIZE, components, edges_of, subgraph
from lel_plugins._types import Floats, Indices, Sparse

# Shift-invert must stay off the Laplacian's zero eigenvalue, yet below the 1e-7 of a chain of 10,000.
_SHIFT = -1e-10


def spectral_order(graph: Sparse) -> Indices:
    """Each connected component in turn, sorted by its own Fiedler vector.

    One vector for the whole graph would be constant on each component and lose the order inside it.
    """
    return np.concatenate([members[_component_order(graph, members)] for members in components(graph)])


def cut_weights(graph: Sparse, order: Indices) -> Floats:
    """Gamma: for each of the d - 1 boundaries on the line, the weight of the edges that span it."""
    size = len(order)
    position = np.argsort(order)
    first, second, weights = edges_of(graph)
    left, right = np.sort([position[first], position[second]], axis=0)
    spanning = np.cumsum(np.bincount(left, minlength=size) - np.bincount(right, minlength=size))
    weight = np.cumsum(np.bincount(left, weights, size) - np.bincount(right, weights, size))
    # The count is exact where the running sum leaves round-off.
    return np.where(spanning > 0, np.maximum(weight, 0.0), 0.0)[:-1]


def _component_order(graph: Sparse, members: Indices) -> Indices:
    if len(members) <= 2:
        return np.arange(len(members))
    vector = _fiedler_vector(subgraph(graph, members))
    # An eigenvector's sign is arbitrary, and a reversed line would misplace the barriers stored along it.
    leading = vector[np.argmax(np.abs(vector) > 0.5 * np.abs(vector).max())]
    return np.argsort(-np.sign(leading) * vector, kind="stable")


def _fiedler_vector(graph: Sparse) -> Floats:
    size = graph.shape[0]
    weights = graph / graph.data.max()
    matrix = csc_array(diags_array(weights.sum(axis=1)) - weights)  # the Laplacian
    if size <= DENSE_SIZE:
        return np.asarray(eigh(matrix.toarray(), subset_by_index=(1, 1))[1][:, 0], dtype=np.float64)
    # Without a fixed, generic start vector ARPACK draws its own, and runs would not repeat.
    values, vectors = eigsh(matrix, k=2, sigma=_SHIFT, v0=np.random.default_rng(0).normal(size=size))
    return np.asarray(vectors[:, np.argmax(values)], dtype=np.float64)
