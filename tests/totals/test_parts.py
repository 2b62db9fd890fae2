import numpy as np
import pytest

from lel_plugins._methods.probing.searches.model.stencil import Stencil
from lel_plugins._methods.probing.searches.totals.levels import LevelSearch
from lel_plugins._methods.probing.searches.totals.model import NeutralStencil
from lel_plugins._methods.probing.searches.totals.neutral import Totals
from lel_plugins._methods.probing.searches.totals.patterns import find_consensus, fit_rows
from parts import base_at, box, chain, drive, graph_of

SIZE = 12
WEIGHTS = np.random.default_rng(0).normal(size=(2, SIZE))


def test_links_are_told_from_weights():
    rng = np.random.default_rng(0)
    weights, links = rng.uniform(0.5, 2, 30), np.zeros((30, 7), dtype=bool)
    links[[3, 3, 8, 20], [0, 4, 4, 6]] = True
    slopes, errors = np.outer(weights, rng.normal(size=7)) + rng.normal(size=(30, 1)) + 0.01 * links, np.full(30, 1e-9)
    fit = fit_rows(slopes, errors, find_consensus(slopes, errors, rng).patterns)
    assert np.array_equal(fit.links, links)
    assert fit.loadings[:, 0] / fit.loadings[0, 0] == pytest.approx(weights / weights[0])


def test_a_pattern_of_one_station_is_not_trusted():
    slopes = np.outer(np.arange(1.0, 31), [0, 0, 1, 0, 0])
    assert find_consensus(slopes, np.full(30, 1e-9), np.random.default_rng(0)) is None


def test_a_step_that_the_bounds_bend_is_made_neutral_again():
    origin = np.linspace(-1, 0.9, SIZE)
    wanted = origin + np.r_[-0.5, np.zeros(SIZE - 2), 0.5]
    point = Totals(box(SIZE), WEIGHTS).restore(wanted, origin)
    assert (point[0], point[-1]) == (-1, 1)
    assert WEIGHTS @ point == pytest.approx(WEIGHTS @ origin, abs=1e-14)


def test_the_stencil_measures_the_sparse_hessian_on_a_kink():
    edges, diagonal, couplings = np.array(chain(SIZE)).T, np.arange(5.0, 5 + SIZE), np.linspace(-2, 2, SIZE - 1)

    def function(x):
        return diagonal @ x**2 / 2 + couplings @ (x[:-1] * x[1:]) + 100 * np.abs(WEIGHTS @ x).sum()

    plain = Stencil(box(SIZE), base_at(function, np.zeros(SIZE)), np.arange(SIZE), np.full(SIZE, 1e-3), edges)
    stencil = NeutralStencil(Totals(box(SIZE), WEIGHTS), graph_of(SIZE, chain(SIZE)), plain)
    drive(stencil, function)
    derivatives = stencil.derivatives(np.zeros(SIZE))
    assert np.r_[derivatives] == pytest.approx(np.r_[np.zeros(SIZE), diagonal, couplings], abs=1e-6)


@pytest.mark.parametrize("cost", [np.abs, np.square])
def test_levels_are_found_along_axes_that_mix_the_totals(cost):
    def function(x):
        return np.array([1000, 30]) @ cost(WEIGHTS @ x - [0.3, -0.2])

    totals, axes = Totals(box(SIZE), WEIGHTS), np.array([[0.6, 0.8], [-0.8, 0.6]])
    search = LevelSearch(
        totals, base_at(function, np.zeros(SIZE)), np.linalg.pinv(totals.weights), axes, 0.01, 1e-12, 0
    )
    assert drive(search, function, batch=3) < 60
    assert search.best.value < 1e-8
