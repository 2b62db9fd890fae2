"""What is known before the first evaluation: declared interactions, or what an earlier run learned."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array, hstack, issparse

from lel_plugins._engine import checks
from lel_plugins._engine.space import Space
from lel_plugins._methods.contract import Findings
from lel_plugins._methods.outcome import OUTPUTS
from lel_plugins._report import Structure
from lel_plugins._structure.graph import edges_of, empty_graph, graph_from_edges
from lel_plugins._types import Floats, Indices, Mask, Sparse

# Groups become all their pairs. This many take about 250 MB, and far exceed what a sparse model can use.
_MAX_PAIRS = 10_000_000


@dataclass
class Prior:
    """As in `ProblemSpec`, but over all the user's variables."""

    graph: Sparse
    settled: Mask
    declared: bool = False
    reads: dict[str, Sparse] = field(default_factory=dict)
    totals: Floats | None = None


def read_interactions(interactions: Any, space: Space) -> Prior:
    if isinstance(interactions, Structure):
        findings = interactions._findings
        size = len(findings.settled)
        unnamed = interactions.names == Structure(findings).names and not set(interactions.names) & set(
            space.names or ()
        )
        source = match_variables(space, None if unnamed else interactions.names, size, "interactions")
        prior = carry_over(findings, source)
        prior.declared = bool(prior.settled[space.free].all()) and prior.totals is None
        return prior
    if isinstance(interactions, Mapping) and interactions.keys() <= set(OUTPUTS):
        reads = {name: _read_pattern(pattern, name, space.dimension) for name, pattern in interactions.items()}
        return Prior(empty_graph(space.dimension), np.zeros(space.dimension, dtype=bool), reads=reads)
    if isinstance(interactions, str | Mapping) or not (issparse(interactions) or isinstance(interactions, Iterable)):
        raise TypeError(
            f"interactions is {interactions!r:.60}; give groups of variables, a square matrix, an earlier structure "
            "or its `reads`"
        )
    given = interactions if issparse(interactions) or hasattr(interactions, "__len__") else list(interactions)
    links = _matrix_links(given, space) if _is_matrix(given, space.dimension) else _group_links(given, space)
    first, second, weights = edges_of(csr_array(links.maximum(links.T)))
    weights = np.maximum(weights / weights.max(initial=1.0), np.finfo(np.float64).tiny)
    return Prior(graph_from_edges(space.dimension, first, second, weights), np.ones(space.dimension, dtype=bool), True)


def match_variables(space: Space, names: Any, dimension: int, argument: str) -> Indices:
    """For each variable of `space`, its index in an earlier space of these names and this dimension, or -1."""
    if space.names is None or names is None:
        if dimension != space.dimension:
            raise ValueError(
                f"{argument} has {dimension} variables, not {space.dimension}; "
                "give both runs names so that the variables can be matched"
            )
        return np.arange(dimension)
    earlier = {name: index for index, name in enumerate(names)}
    return np.array([earlier.get(name, -1) for name in space.names], dtype=np.intp)


def carry_over(findings: Findings, source: Indices, was_free: Mask | None = None) -> Prior:
    """Earlier findings on new variables, where variable i was `source[i]`, or is new if that is -1."""
    kept = np.flatnonzero(source >= 0)
    target = np.full(len(findings.settled), -1)
    target[source[kept]] = kept
    first, second, weights = edges_of(findings.graph)
    first, second = target[first], target[second]
    both = (first >= 0) & (second >= 0)
    # A dense graph lists only a sample of its edges, so it vouches for no absent one.
    tested = (source >= 0) & (True if was_free is None else was_free[source])
    settled = tested & findings.settled[source] & (not findings.dense)
    # Any output may read a variable that was not tested.
    everywhere = np.arange(len(source))
    reads = {
        name: _on_columns(
            _with_full_column(pattern), np.where(tested, source, pattern.shape[1]), everywhere, len(source)
        )
        for name, pattern in findings.reads.items()
        if pattern.shape[0] * np.count_nonzero(~tested) <= _MAX_PAIRS
    }
    totals = None if findings.totals is None else coupling(findings.totals[:, source] * (source >= 0))
    graph = graph_from_edges(len(source), first[both], second[both], weights[both])
    return Prior(graph, settled, reads=reads, totals=totals)


def coupling(totals: Floats) -> Floats | None:
    """The totals of two variables or more, each scaled to a largest weight of 1; None if there are none."""
    totals = totals[np.count_nonzero(totals, axis=1) > 1]
    if not len(totals):
        return None
    return np.asarray(totals / np.take_along_axis(totals, np.abs(totals).argmax(axis=1)[:, None], axis=1) + 0.0)


def carry_point(point: Floats, source: Indices, space: Space) -> Floats:
    return space.start_near(np.where(source >= 0, point[source], space.middle()))


def over_all_variables(findings: Findings, space: Space, unit: Floats) -> Findings:
    """A copy of a method's findings, with the fixed variables isolated, settled and last on the line."""
    free, size = space.free, space.dimension
    first, second, weights = edges_of(findings.graph)
    settled = np.ones(size, dtype=bool)
    settled[free] = findings.settled
    totals = np.zeros((0 if findings.totals is None else len(findings.totals), size))
    if findings.totals is not None:
        totals[:, free] = findings.totals / unit
    return Findings(
        graph=graph_from_edges(size, free[first], free[second], weights),
        settled=settled,
        order=np.r_[free[findings.order], np.setdiff1d(np.arange(size), free)],
        barriers=np.r_[findings.barriers, np.ones(size - 1 - len(findings.barriers))],
        intervals=dict(findings.intervals),
        dense=findings.dense,
        totals=coupling(totals),
        reads={
            name: _on_columns(each, np.arange(len(free)), free, size)
            for name in OUTPUTS
            if (each := findings.reads.get(name)) is not None
        },
    )


def _on_columns(pattern: Sparse, old: Indices, new: Indices, size: int) -> Sparse:
    """A pattern of `size` columns, in which column `new[i]` is column `old[i]` of `pattern`."""
    moves = coo_array((np.ones(len(old)), (old, new)), shape=(pattern.shape[1], size))
    return csr_array(pattern @ moves.tocsr()).sorted_indices()


def _with_full_column(pattern: Sparse) -> Sparse:
    return csr_array(hstack([pattern, csr_array(np.ones((pattern.shape[0], 1)))]))


def _read_pattern(given: Any, name: str, dimension: int) -> Sparse:
    place = f"interactions[{name!r}]"
    entries: Any = given if issparse(given) else checks.floats(given, place)
    if len(entries.shape) != 2 or not entries.shape[0] or entries.shape[1] != dimension:
        raise ValueError(f"{place} has shape {entries.shape}; give a row for each entry, with {dimension} columns")
    pattern: Any = csr_array(entries)
    return csr_array(pattern != 0).astype(np.float64)


def _is_matrix(given: Any, dimension: int) -> bool:
    """A d x d table is a matrix unless its rows read as groups: distinct indices, with nothing but integers."""
    if issparse(given):
        return True
    try:
        table = np.asarray(given)
    except ValueError:
        return False
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        return False
    if table.dtype.kind == "b":
        return True
    if table.shape != (dimension, dimension):
        return False
    # [[0, 1], [1, 0]] reads both ways, and means the same.
    return table.dtype.kind == "f" or not (np.sort(table, axis=1) == np.arange(dimension)).all()


def _matrix_links(given: Any, space: Space) -> Sparse:
    entries: Any = given if issparse(given) else checks.floats(given, "interactions")
    matrix = coo_array(entries).astype(np.float64)
    if matrix.shape != (space.dimension, space.dimension):
        raise ValueError(
            f"interactions has shape {matrix.shape}; give a row and a column for each of {space.dimension} variables"
        )
    for entry in np.flatnonzero(~np.isfinite(matrix.data))[:1]:
        place = f"interactions[{matrix.row[entry]}, {matrix.col[entry]}]"
        raise ValueError(f"{place} is {matrix.data[entry]}; give 0 or a finite weight")
    links = csr_array(abs(matrix))
    links.eliminate_zeros()
    return links


def _group_links(groups: Any, space: Space) -> Sparse:
    index_of = {name: index for index, name in enumerate(space.names or ())}
    owners, members, pairs = [], [], 0
    rows = groups.to_numpy() if hasattr(groups, "to_numpy") else groups
    for number, group in enumerate(rows):
        if isinstance(group, str) or not isinstance(group, Iterable):
            raise TypeError(f"interactions[{number}] is {group!r:.60}; give a group of variables, such as (0, 1)")
        indices = [_variable(each, f"interactions[{number}]", index_of, space.dimension) for each in group]
        owners += [number] * len(indices)
        members += indices
        pairs += len(indices) * (len(indices) - 1) // 2
    if pairs > _MAX_PAIRS:
        raise ValueError(f"interactions has {pairs:,} pairs, above {_MAX_PAIRS:,}; leave it out for a dense problem")
    places = (np.array(owners, dtype=np.intp), np.array(members, dtype=np.intp))
    membership = csr_array((np.ones(len(members)), places), shape=(len(groups) + 1, space.dimension))
    return csr_array((membership.T @ membership).sign())


def _variable(given: Any, place: str, index_of: dict[str, int], dimension: int) -> int:
    if isinstance(given, str):
        if given not in index_of:
            raise ValueError(f"{place} holds {given!r:.60}, which is not in names; give one of the names, or an index")
        return index_of[given]
    index = checks.whole_number(given, f"a member of {place}", 0)
    if index >= dimension:
        raise ValueError(f"{place} holds {index}; give indices from 0 to {dimension - 1}")
    return index
