import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize
from scipy.sparse import block_diag, csr_array, diags_array

from lel_plugins._methods.outcome import Feasibility, Outcome
from lel_plugins._methods.probing.lagrangian import AugmentedLagrangian
from lel_plugins._methods.probing.searches.outputs.colouring import colour
from lel_plugins._methods.probing.searches.outputs.curvature import Elements
from lel_plugins._methods.probing.searches.outputs.programme import Linearised, solve
from lel_plugins._methods.probing.searches.outputs.quadratic import Quadratic
from lel_plugins._methods.probing.searches.outputs.recovery import recover
from lel_plugins._methods.probing.searches.outputs.subproblem import convexified
from lel_plugins._methods.probing.searches.outputs.trust_region import trust_region_step


@pytest.fixture(autouse=True)
def as_in_the_engine():
    with np.errstate(all="ignore"):
        yield


def quadratic(gradient, hessian, factor=None):
    factor = (0, len(gradient)) if factor is None else factor
    return Quadratic(np.array(gradient, dtype=float), csr_array(hessian, dtype=float), csr_array(factor))


def sparse_rows(rng, rows, size, width):
    matrix = np.zeros((rows, size))
    for row in matrix:
        row[rng.choice(size, width, replace=False)] = rng.choice([-1, 1], width) * 10 ** rng.uniform(-1, 0, width)
    return matrix


@pytest.mark.parametrize("noise", [1e-12, 1e-4])
def test_sparse_rows_are_recovered_exactly_and_dense_ones_are_not_claimed(noise):
    rng = np.random.default_rng(0)
    jacobian = np.vstack([sparse_rows(rng, 60, 500, 3), np.zeros((1, 500)), rng.normal(size=(5, 500))])
    directions = rng.normal(size=(45, 500))
    changes = jacobian @ directions.T + noise * rng.normal(size=(66, 45))
    found, rows, columns, values = recover(directions, changes, np.full(66, noise), np.ones(500))
    assert found.tolist() == [True] * 61 + [False] * 5
    recovered = csr_array((values, (rows, columns)), shape=(61, 500)).toarray()
    assert np.array_equal(recovered != 0, jacobian[:61] != 0)
    assert recovered == pytest.approx(jacobian[:61], abs=10 * noise)


def test_no_row_reads_two_variables_of_a_colour():
    pattern = 1.0 * (sparse_rows(np.random.default_rng(0), 80, 100, 4) != 0)
    colours = colour(csr_array(pattern))
    assert np.array_equal(colours < 0, ~pattern.any(axis=0))
    assert (pattern @ (colours[:, None] == np.arange(colours.max() + 1))).max() == 1
    assert colours.max() < 10


def test_an_element_learns_an_indefinite_quadratic_in_as_many_steps_as_it_has_variables():
    hessian, elements = np.array([[1.0, 3.0], [3.0, -2.0]]), Elements(csr_array(np.ones((1, 2))), np.array([True]))
    for step in np.array([[1.0, 0.5], [-0.3, 1.0]]):
        elements.update(step, hessian @ step, np.zeros(2))
    assert elements.hessians[0][0] == pytest.approx(hessian)


def test_each_block_takes_its_own_trust_region_step():
    blocks = [[2.0, 1.0], [1.0, 2.0]], [[2.0, 1.0], [1.0, 2.0]], [[1.0, 0.0], [0.0, -1.0]], [[1.0, 0.0], [0.0, 1.0]]
    model, room = quadratic(np.full(8, 3.0), block_diag([csr_array(each) for each in blocks])), np.full(8, np.inf)
    step = trust_region_step(model, -room, room, np.repeat(np.arange(4), 2), np.array([10.0, 0.1, 5.0, 0.0]))
    assert step[:2] == pytest.approx([-1, -1])
    assert np.linalg.norm(step.reshape(4, 2), axis=1)[1:] == pytest.approx([0.1, 5.0, 0.0], rel=0.11)
    assert step[5] < -4  # down the negative curvature


def test_a_dense_row_kept_apart_gives_the_same_step_within_bounds():
    rng, size = np.random.default_rng(0), 150
    gradient, row, diagonal = rng.normal(size=size), rng.normal(size=(1, size)), diags_array(rng.uniform(1, 2, size))
    limits = np.full(size, -0.5), np.full(size, np.inf), np.zeros(size, dtype=np.intp), np.array([100.0])
    apart = trust_region_step(quadratic(gradient, diagonal, row), *limits)
    assert apart == pytest.approx(trust_region_step(quadratic(gradient, diagonal + row.T @ row), *limits), abs=1e-6)
    assert 10 < np.count_nonzero(apart == -0.5) < 100


def test_the_programme_agrees_with_slsqp_and_its_multipliers_balance_the_gradient():
    rng = np.random.default_rng(1)
    root, gradient, slopes = rng.normal(size=(6, 6)), 5 * rng.normal(size=6), rng.normal(size=(4, 6))
    model, equal = quadratic(gradient, root @ root.T + np.eye(6)), np.array([False, True, False, False])
    constraints = Linearised(csr_array(slopes), np.array([0.3, -0.2, -50.0, 0.1]), equal)
    step, multipliers = solve(model, np.full(6, -9.0), np.full(6, 9.0), constraints, 1e3)
    sides = LinearConstraint(slopes, np.where(equal, -constraints.values, -np.inf), -constraints.values)
    with pytest.warns(UserWarning, match="Equality and inequality"):
        reference = minimize(lambda s: model.values(s).sum(), np.zeros(6), method="SLSQP", constraints=sides, tol=1e-13)
    assert step == pytest.approx(reference.x, abs=1e-5)
    assert gradient + model.times(step) + multipliers @ slopes == pytest.approx(np.zeros(6), abs=1e-6)
    assert multipliers[2] == 0


def test_convexifying_leaves_the_step_along_an_equality_as_it_was():
    constraints = Linearised(csr_array([[0.0, 1.0]]), np.array([-0.5]), np.array([True]))
    convex = convexified(quadratic([2, 0], [[2, 1], [1, -3]]), constraints, np.array([0]), np.arange(0))
    assert np.linalg.eigvalsh(convex.hessian.toarray()).min() > 0
    assert solve(convex, np.full(2, -9.0), np.full(2, 9.0), constraints, 1e3)[0] == pytest.approx([-1.25, 0.5])


@pytest.mark.parametrize("side", [-1, 1])
def test_the_augmented_lagrangian_meets_an_equality_from_either_side(side):
    def outcome(x):
        return Outcome(float((x - 3 * side) ** 2), equalities=np.array([x - 1.0]))

    lagrangian = AugmentedLagrangian(outcome(0.0), Feasibility())
    for x in np.linspace(-5, 5, 8):
        lagrangian.sample(outcome(x))
    for _ in range(12):
        parabola = np.polyfit([0, 1, 2], [lagrangian.merit(outcome(x)) for x in (0.0, 1.0, 2.0)], 2)
        lagrangian.update(best := outcome(-parabola[1] / parabola[0] / 2))
    assert abs(best.equalities[0]) < 1e-6
    assert lagrangian.is_settled(best)


@pytest.mark.parametrize("value", [-1e150, 1e150])
def test_a_constraint_beyond_all_reach_neither_stops_the_step_nor_makes_the_solver_print(value, capfd):
    constraints = Linearised(csr_array((1, 2)), np.array([value]), np.array([False]))
    step, _ = solve(quadratic(np.array([0.5, -0.25]), np.eye(2)), np.full(2, -1.0), np.full(2, 1.0), constraints, 1e3)
    assert step == pytest.approx([-0.5, 0.25], abs=0.05)
    assert capfd.readouterr() == ("", "")
