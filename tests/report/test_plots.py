import runpy
import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import nevergrad as ng
import numpy as np
import pytest
from scipy.sparse import csr_array

import lel_nevergrad
from lel_plugins import LEL, Structure, minimize, plots
from lel_plugins._methods.contract import Findings
from lel_plugins._structure.graph import graph_from_edges
from lel_plugins.plots import plot_progress, plot_structure

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def panels(figure):
    figure.draw_without_rendering()
    return {axes.get_label(): axes for axes in figure.axes}


def shuffled_chain(size, names=None, untested=0):
    """A chain along `order`, with the last `untested` variables left out of it."""
    order = np.random.default_rng(0).permutation(size)
    linked = order[: size - untested]
    settled = np.isin(np.arange(size), linked)
    barriers = np.linspace(0, 1, size - 1)
    findings = Findings(graph_from_edges(size, linked[:-1], linked[1:]), settled, order, barriers, {(1, 4): 30})
    return Structure(findings, names)


def test_ordering_turns_a_shuffled_chain_into_a_band():
    structure = shuffled_chain(10)
    drawn = panels(plot_structure(structure))
    np.testing.assert_array_equal(drawn["before"].images[1].get_array().filled(0), structure.graph.toarray())
    np.testing.assert_array_equal(drawn["after"].images[1].get_array().filled(0), np.eye(10, k=1) + np.eye(10, k=-1))
    assert [label.get_text() for label in drawn["after"].get_yticklabels()] == [f"x{k}" for k in structure.order]


def test_barriers_and_intervals_stand_at_their_positions():
    drawn = panels(plot_structure(shuffled_chain(5)))
    tops = [segment[1].tolist() for segment in drawn["barriers"].collections[0].get_segments()]
    np.testing.assert_allclose(tops, [[0.5, 0], [1.5, 1 / 3], [2.5, 2 / 3], [3.5, 1]])
    (interval,) = drawn["intervals"].collections[0].get_segments()
    assert np.rint(interval).tolist() == [[1, 3], [3, 3]]


def test_untested_pairs_are_shaded():
    shading = panels(plot_structure(shuffled_chain(6, untested=2)))["after"].images[0].get_array()
    assert np.argwhere(shading).tolist() == [[4, 5], [5, 4]]


def test_groups_are_outlined():
    (outline,) = panels(plot_structure(shuffled_chain(6, untested=2)))["after"].patches
    assert outline.get_bbox().bounds == (-0.5, -0.5, 4, 4)


def test_no_edge_is_lost_among_a_thousand_variables():
    structure = shuffled_chain(1000)
    cells = panels(plot_structure(structure))["before"].images[1].get_array()
    assert cells.shape == (200, 200)
    assert set(map(tuple, np.argwhere(cells.filled(0)))) == set(
        map(tuple, np.transpose(structure.graph.nonzero()) // 5)
    )


def test_names_are_plain_text():
    names = ["$\\broken{$", "cost_$", "$a$", "a name that is far too long for an axis: 3"]
    labels = panels(plot_structure(shuffled_chain(4, names)))["before"].get_xticklabels()
    assert [label.get_text() for label in labels] == [*names[:3], "a name th…an axis: 3"]
    assert not any(label.get_parse_math() for label in labels)


def sphere(x):
    return float(np.sum((x - 0.3) ** 2))


def test_an_optimizer_a_result_and_an_adapter_can_all_be_drawn():
    result = minimize(sphere, bounds=[(-1, 1)] * 3, budget=80, seed=0)
    adapter = lel_nevergrad.LEL(ng.p.Array(shape=(3,)), budget=80)
    adapter.parametrization.random_state.seed(0)
    for source, best in (
        (result, result.fun),
        (result.structure, result.fun),
        (adapter, adapter.minimize(sphere).loss),
    ):
        assert plot_structure(source).get_suptitle() == "Interactions of 3 variables"
        assert plot_progress(source).axes[0].lines[0].get_xydata()[-1].tolist() == [80, best]


def test_the_shares_of_spending_add_up():
    result = minimize(sphere, bounds=[(-1, 1)] * 8, budget=500, seed=0)
    figure, spent = plot_progress(result), result.structure.progress.spent
    for patch in figure.axes[1].patches:
        top, ends, bottom = patch.get_data()
        assert (top - bottom) @ np.diff(ends) == pytest.approx(spent[patch.get_label().rsplit(" (", 1)[0]][-1])
    np.testing.assert_allclose(top, 1)


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([], "linear"),
        ([np.nan, np.inf], "linear"),
        ([np.nan, 3, 2], "linear"),
        ([0, 0], "linear"),
        ([1e3, 1, -5], "linear"),
        ([1e3, 1e-9, 0], "log"),
        ([1e199, 1e-300], "log"),
        ([1e300, 1e-300], "linear"),
    ],
)
def test_any_run_can_be_drawn(values, scale):
    optimizer = LEL([(0, 1)], seed=0)
    for value in values:
        optimizer.tell(optimizer.ask(), value)
    figure = plot_progress(optimizer.progress)
    figure.draw_without_rendering()
    assert figure.axes[0].get_yscale() == scale


def test_a_single_variable_before_any_evaluation():
    assert panels(plot_structure(LEL([(0, 1)])))["intervals"].texts[0].get_text() == "none searched in this order"


@pytest.mark.parametrize("plot", [plot_structure, plot_progress])
def test_a_wrong_source_is_refused(plot):
    with pytest.raises(TypeError, match=r"not list.*sampler\.structure\(study\)"):
        plot([1, 2])
    assert not plt.get_fignums()


def test_missing_matplotlib_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ModuleNotFoundError, match='pip install "matplotlib'):
        runpy.run_path(plots.__file__)


def test_plots_can_be_reached_from_the_package_alone():
    script = "import lel_plugins; print(lel_plugins.plots.plot_structure.__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "plot_structure"


@pytest.mark.parametrize("rows", [3, 1000])
def test_each_output_gets_a_panel_of_what_it_reads(rows):
    pattern = csr_array((np.ones(rows), (np.arange(rows), np.arange(rows) * 3 // rows)), shape=(rows, 3))
    structure = LEL([(0, 1)] * 3).structure
    structure._findings.order, structure._findings.reads = np.array([2, 0, 1]), {"terms": pattern}
    panel = next(axes for axes in plot_structure(structure).axes if axes.get_title() == "What the terms read")
    assert panel.images[0].get_array()[[0, -1]].tolist() == [[0, 1, 0], [1, 0, 0]]


def test_pairs_that_share_a_total_are_not_drawn_as_independent():
    structure = LEL([(0, 1)] * 3).structure
    structure._findings.totals = np.array([[1.0, 0.0, -0.5]])
    shared = panels(plot_structure(structure))["before"].images[1].get_array()
    assert (~shared.mask[0]).tolist() == [True, False, True]
