"""Turns the pattern of the outputs into what the rest of the method and its user want to know."""

import numpy as np
from scipy.sparse import csr_array, triu, vstack

from lel_plugins._methods.probing.searches.outputs.layout import PARTS, Layout
from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._structure.graph import graph_from_edges
from lel_plugins._types import Indices, Sparse

# An output of more variables than this, or of more than half of them, says little about which pairs interact.
_MOST_LINKED = 40


def reads_of(model: Model) -> Sparse:
    """Which variables each output reads. A row that was only assumed to be full keeps those seen to act on it."""
    assumed = (model.widths == model.sampler.size) & (model.row_sums(1.0 * model.seen) > 0)
    reads = model.matrix(1.0 * (model.seen | ~assumed[model.rows]))
    reads.eliminate_zeros()
    shape = reads.shape[0], model.sampler.domain.dimension
    return csr_array((reads.data, model.sampler.variables[reads.indices], reads.indptr), shape=shape)


def by_part(layout: Layout, reads: Sparse) -> dict[str, Sparse]:
    parts = [(index, name) for index, name in enumerate(PARTS) if layout.lengths[index]]
    return {name: csr_array(reads[np.flatnonzero(layout.part == index)]) for index, name in parts}


def stacked(layout: Layout, reads: dict[str, Sparse], variables: Indices) -> Sparse | None:
    """The pattern of an earlier run, if it covers every output."""
    lengths = {name: length for name, length in zip(PARTS, layout.lengths, strict=True) if length}
    if not layout.itemised or any(name not in reads or reads[name].shape[0] != size for name, size in lengths.items()):
        return None
    return csr_array(vstack([reads[name] for name in lengths], format="csr")[:, variables])


def graph_of(reads: Sparse) -> tuple[Sparse, Indices]:
    """Two variables are linked if one output reads both. Also returns the outputs left out as too wide."""
    size = reads.shape[1]
    wide = np.diff(reads.indptr) > min(_MOST_LINKED, max(size // 2, 2))
    narrow = reads[np.flatnonzero(~wide)]
    pairs = triu(narrow.T @ narrow, k=1, format="coo")
    return graph_from_edges(size, pairs.row.astype(np.intp), pairs.col.astype(np.intp)), np.flatnonzero(wide)
