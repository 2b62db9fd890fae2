import numpy as np
import pytest

from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.model.curvature import Curvature
from lel_plugins._methods.probing.searches.model.descent import Descent
from lel_plugins._methods.probing.searches.model.line_search import KinkSearch, LineSearch, next_step
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.searches.model.stencil import Stencil
from lel_plugins._methods.probing.searches.model.valley import Path, along_valley
from parts import base_at, box, chain, drive, rosenbrock, springs

HESSIAN = np.array([[4, 1, 0], [1, 6, -2], [0, -2, 8.0]])
EDGES = np.array([[0, 1], [1, 2]])
ALL = np.ones(3, dtype=bool)


def descend(function, x, edges, steps, domain=None):
    """Returns the last turn and the evaluations of all."""
    model = Model(domain or box(len(x)), np.arange(len(x)), None if edges is None else np.array(edges).reshape(-1, 2).T)
    base, evaluations, rng = base_at(function, x), 0, np.random.default_rng(0)
    for _ in range(steps):
        descent = Descent(model, base, base.value, Noise(), 1, rng)
        evaluations += drive(descent, function)
        base = descent.best
        if descent.stalled:
            break
    return descent, evaluations


@pytest.mark.parametrize("x", [[0.1, 0.2, -0.3], [1, -1, 1]], ids=["inside", "corner"])
def test_a_stencil_costs_two_evaluations_a_variable_and_one_an_edge(x):
    def quadratic(point):
        assert (np.abs(point) <= 1).all()
        return point @ HESSIAN @ point / 2

    stencil = Stencil(box(3), base_at(quadratic, x), np.arange(3), np.full(3, 0.01), EDGES)
    assert drive(stencil, quadratic) == 8
    gradient, diagonal, couplings = stencil.derivatives(np.zeros(3))
    assert gradient == pytest.approx(HESSIAN @ x)
    assert diagonal == pytest.approx([4, 6, 8])
    assert couplings == pytest.approx([1, -2])


def test_curvature_solves_with_the_held_variables_left_out():
    curvature = Curvature.from_measurement(np.diag(HESSIAN), EDGES, np.array([1, -2.0]), np.zeros(3), np.ones(3))
    gradient = np.array([1, 2, 3.0])
    assert curvature.solve(gradient, ALL) == pytest.approx(np.linalg.solve(HESSIAN, gradient))
    assert curvature.solve(gradient, np.array([True, False, True])) == pytest.approx([1 / 4, 0, 3 / 8])


def test_curvature_meets_the_latest_secant_equation():
    curvature, step = Curvature(np.ones(3)), np.array([1, -1, 0.5])
    curvature.learn(step, HESSIAN @ step, rescale=True)
    assert curvature.solve(HESSIAN @ step, ALL) == pytest.approx(step)


@pytest.mark.parametrize("size", [10, 500], ids=["dense", "sparse"])
def test_a_saddle_still_gives_a_way_down(size):
    edges, gradient = np.array(chain(size)).T, np.random.default_rng(0).normal(size=size)
    curvature = Curvature.from_measurement(np.ones(size), edges, np.full(size - 1, 2.0), np.zeros(size), np.ones(size))
    assert not curvature.convex
    assert gradient @ curvature.solve(gradient, np.ones(size, dtype=bool)) > 0


def test_damping_shortens_the_longest_move_and_spares_the_others():
    curvature = Curvature.from_measurement(np.array([1, 1e-6, 1]), EDGES[:, :0], np.zeros(0), np.zeros(3), np.ones(3))
    curvature.damp(np.full(3, 0.1), ALL, np.full(3, 0.2))
    assert curvature.solve(np.full(3, 0.1), ALL) == pytest.approx([0.1, 0.2, 0.1], rel=0.01)


def test_the_next_step_is_the_vertex_of_the_parabola():
    def rise(step):
        return step * (step - 3)

    assert next_step({0.0: 0.0, 1.0: rise(1)}, slope=-3) == pytest.approx(1.5)
    assert next_step({0.0: 0.0, 1.0: rise(1), 4.0: rise(4)}, slope=-3) == pytest.approx(1.5)
    assert next_step({0.0: 0.0, 1.0: np.inf}, slope=-3) == pytest.approx(0.1)


def test_a_line_search_follows_the_bounds_into_the_corner():
    slopes = np.array([1, 0.1, 0.01])
    search = LineSearch(
        box(3), base_at(slopes.dot, np.zeros(3)), np.arange(3), Path(0, -slopes), -slopes @ slopes, 0.3, 0
    )
    drive(search, slopes.dot)
    assert search.best.x.tolist() == [-1, -1, -1]


def test_a_kink_search_ends_beyond_the_kink():
    def vee(x):
        return abs(x[0] - 0.3)

    search = KinkSearch(box(1), base_at(vee, [0]), np.arange(1), Path(0, np.array([0.1])), -0.1, 0.3, 0)
    drive(search, vee)
    assert 0.3 < search.best.x[0] < 0.6


def test_a_step_along_a_curved_valley_stays_near_its_floor():
    # 1e4 (x y - 1)^2 + 0.01 (x - 3)^2 on its floor at (1, 1), having come from x = 0.99.
    curvature = Curvature.from_measurement(
        np.array([2e4 + 0.02, 2e4]), EDGES[:, :1], np.array([2e4]), np.zeros(2), np.ones(2)
    )
    step, back = np.array([0.02, -0.02]), np.array([-0.01, 1 / 0.99 - 1])
    path = along_valley(curvature, step, back, np.array([-0.0402, 0]), np.ones(2, dtype=bool))
    assert path.at(3.0)[0] == pytest.approx(0.06, rel=0.1)
    assert abs(np.prod(1 + path.at(3.0)) - 1) < 0.1 * abs(np.prod(1 + 3 * step) - 1)


def test_one_newton_step_solves_a_sparse_quadratic():
    function = springs(chain(20), stiffness=100)
    descent, evaluations = descend(function, np.linspace(-0.3, 0.5, 20), chain(20), steps=1)
    assert evaluations == 2 * 20 + 19 + 1
    assert descent.best.value < 1e-7 * descent.base.value


def test_a_descent_follows_a_curved_valley_and_then_says_it_has_stalled():
    descent, evaluations = descend(lambda x: rosenbrock(2 * x), np.full(4, 0.1), chain(4), steps=100)
    assert descent.best.x == pytest.approx(np.full(4, 0.5), abs=1e-6)
    assert descent.stalled
    assert evaluations < 500


def test_a_descent_slides_along_kinks():
    mixing = np.linalg.qr(np.random.default_rng(1).normal(size=(5, 5)))[0] * np.logspace(0, 2, 5)[:, None]
    descent, _ = descend(lambda x: np.abs(mixing @ (x - 0.1)).sum(), np.linspace(-0.5, 0.6, 5), None, steps=80)
    assert descent.model.kinks.kinked
    assert descent.best.value < 1e-3


def test_integers_move_by_whole_levels_and_the_rest_follow():
    domain = box(2)
    domain.level[0] = 0.125
    descent, _ = descend(lambda x: (x[0] - 0.3) ** 2 + 5 * (x[1] - x[0]) ** 2, [-0.75, 0.5], [(0, 1)], 10, domain)
    assert descent.best.x == pytest.approx([0.25, 0.25], abs=1e-6)
