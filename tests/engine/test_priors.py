"""Declared interactions and warm starts, as the method receives them."""

import numpy as np
import pytest
from scipy.sparse import coo_matrix, csr_array

from engine.support import BOX, clone
from lel_plugins._methods.contract import Findings
from lel_plugins._structure.graph import graph_from_edges

NAMES = ["a", "b", "c", "d"]
MATRIX = np.array([[1, 1, 1, 0], [0, 1, 1, 0], [0, 0, 0, 0], [0, 0, 0, 1]])


def edges(graph):
    assert (graph != graph.T).nnz == 0
    return {(int(row), int(column)) for row, column in zip(*graph.nonzero(), strict=True) if row <= column}


@pytest.fixture
def earlier(spied):
    """Has found the chain a - b - c, and its best point is (1, 2, 3, 4)."""

    def make(settled=(True,) * 4, dense=False, names=NAMES):
        optimizer, spy = spied(names=names)
        graph = graph_from_edges(4, np.array([0, 1]), np.array([1, 2]), np.array([1.0, 0.25]))
        spy.found = Findings(graph, np.array(settled), np.arange(4), np.zeros(3), dense=dense)
        optimizer.tell([1, 2, 3, 4], 0.0)
        return optimizer

    return make


@pytest.mark.parametrize(
    "interactions",
    [
        [(0, 1, 2)],
        [{0, 1, 2}, [3], [], (2, 1)],
        [["a", "b"], ["b", "c"], ["c", "a"]],
        np.array([[0, 1], [1, 2], [0, 2]]),
        MATRIX,
        MATRIX.tolist(),
        MATRIX > 0,
        -7.0 * MATRIX,
        csr_array(MATRIX),
        coo_matrix(MATRIX),
    ],
)
def test_forms_of_interactions(spied, interactions):
    spec = spied(interactions=interactions, names=NAMES)[1].spec
    assert edges(spec.graph) == {(0, 1), (0, 2), (1, 2)}
    assert (spec.graph.data == 1).all()
    assert spec.declared
    assert spec.settled.all()


def test_no_groups_declares_a_separable_problem(spied):
    spec = spied(interactions=[])[1].spec
    assert (spec.graph.nnz, spec.declared) == (0, True)


def test_fixed_variables_leave_the_graph(spied):
    spec = spied([(0, 0), *BOX[1:]], interactions=[(0, 1), (2, 3)])[1].spec
    assert edges(spec.graph) == {(1, 2)}


def test_an_earlier_structure_is_matched_by_name(spied, earlier):
    spec = spied(names=NAMES[::-1], interactions=earlier().structure)[1].spec
    assert (edges(spec.graph), spec.graph[1, 2], spec.declared) == ({(1, 2), (2, 3)}, 0.25, True)


def test_an_unnamed_structure_is_matched_by_position(spied, earlier):
    spec = spied(names=NAMES, interactions=earlier(names=None).structure)[1].spec
    assert edges(spec.graph) == {(0, 1), (1, 2)}


def test_an_unfinished_structure_is_not_taken_for_the_whole(spied, earlier):
    spec = spied(interactions=earlier(settled=(True, True, False, False)).structure)[1].spec
    assert (spec.settled.tolist(), spec.declared) == ([True, True, False, False], False)


def test_a_dense_structure_rules_out_no_edge(spied, earlier):
    dense = earlier(dense=True)
    for options in ({"interactions": dense.structure}, {"warm_start": dense}):
        spec = spied(**options)[1].spec
        assert (spec.settled.any(), spec.declared) == (False, False)


def test_warm_start_on_a_changed_space(spied, earlier):
    optimizer, spy = spied([(0, 2.5), (10, 20), (-5, 5)], names=["c", "new", "b"], warm_start=earlier())
    spec = spy.spec
    assert ((spec.domain.start * spec.domain.unit).tolist(), spec.start_given) == ([2.5, 15, 2], True)
    assert (edges(spec.graph), spec.settled.tolist(), spec.declared) == ({(0, 2)}, [True, False, True], False)
    assert (optimizer.evaluations, optimizer.best_x) == (0, None)


def test_x0_goes_before_the_warm_start(spied, earlier):
    spec = spied(x0=[0] * 4, warm_start=earlier())[1].spec
    assert (spec.domain.start.tolist(), edges(spec.graph)) == ([0] * 4, {(0, 1), (1, 2)})


def test_a_variable_that_was_fixed_is_unsettled(spied):
    old, spy = spied([(0, 1), (2, 2)])
    spy.found = Findings(csr_array((1, 1)), np.array([True]), np.arange(1), np.zeros(0))
    assert spied([(0, 1), (0, 3)], warm_start=old)[1].spec.settled.tolist() == [True, False]


def test_spaces_of_different_sizes_need_names(spied, earlier):
    with pytest.raises(ValueError, match="warm_start has 4 variables, not 3; give both runs names"):
        spied(BOX[:3], warm_start=earlier())


@pytest.mark.filterwarnings("ignore:the search's working state")
def test_totals_are_reported_saved_and_carried_over_in_the_users_units(spied):
    bounds = [(0, 1), (0, 100), (3, 3), (0, 1), (0, 1)]
    optimizer, spy = spied(bounds, names=list("abcde"))
    spy.found = spy.findings()
    spy.found.settled[:], spy.found.totals = True, np.array([[-2.0, -4, 1, 0]]) * spy.spec.domain.unit
    for structure in (optimizer.structure, clone(optimizer).structure, clone(optimizer.structure)):
        assert structure.totals.tolist() == [[0.5, 1, 0, -0.25, 0]]
        assert (structure.interacts("a", "d"), structure.interacts("a", "e")) == (True, False)
        assert [group.tolist() for group in structure.groups] == [[0, 1, 3], [2], [4]]
        assert (structure.independent.tolist(), "  a total of a, b, d" in str(structure)) == ([2, 4], True)
    for carried in ({"interactions": structure}, {"warm_start": optimizer}):
        later, spy = spied([(0, 8), (0, 1)], names=["d", "a"], **carried)
        weights = spy.spec.totals[0] / spy.spec.domain.unit
        assert (weights[0] / weights[1], spy.spec.declared) == (-0.5, False)
        assert clone(later)._engine.setup.prior.totals.tolist() == [[-0.5, 1]]
