import numpy as np
import pytest

from lel_plugins import Evaluation, minimize
from outputs.made import Ring, fit, is_feasible, reaches, run, total
from pages import run_page

CENTRE = np.linspace(1, 2, 6)
IN_BALL = (np.linalg.norm(CENTRE) - 1) ** 2  # the least of `bowl` within the unit ball


def bowl(x):
    return (x - CENTRE) @ (x - CENTRE)


def test_hock_and_schittkowski_71():
    def objective(x):
        value = x[0] * x[3] * x[:3].sum() + x[2]
        return Evaluation(value, constraints=[25 - x.prod()], equalities=[x @ x - 40])

    assert reaches(17.01402, objective, [1.0, 5.0, 5.0, 1.0], 80, bounds=[(1, 5)] * 4)


@pytest.mark.parametrize("batch", [1, 8])
def test_an_infeasible_start_gives_an_exactly_feasible_optimum(batch):
    optimizer = run(lambda x: Evaluation(bowl(x), constraints=[x @ x - 1]), -2 * CENTRE, 300, IN_BALL + 1e-8, batch)
    assert optimizer.best_value <= IN_BALL + 1e-8
    assert optimizer.best_x @ optimizer.best_x <= 1


def test_feasible_points_keep_coming_along_an_equality():
    values = []

    def objective(x):
        value, gap = np.sum(np.linspace(1, 30, 20) * (x - 1) ** 4), x @ x - 4
        if abs(gap) <= 1e-6:
            values.append(value)
        return Evaluation(value, equalities=[gap])

    run(objective, np.linspace(-2, 1, 20), 300)
    records = np.minimum.accumulate(values)
    assert np.count_nonzero(np.diff(records) < -1e-4) >= 3


def test_two_opposite_inequalities_are_solved_as_an_equality():
    optimum = (CENTRE.sum() - 1) ** 2 / 6
    result = minimize(
        bowl, [(-5, 5)] * 6, x0=np.eye(6)[0], constraints=lambda x: [x.sum() - 1, 1 - x.sum()], budget=80, seed=0
    )
    assert result.fun == pytest.approx(optimum, abs=1e-5)
    assert result.maxcv <= 1e-6


def test_a_start_that_misses_by_round_off_is_soon_matched_by_a_feasible_point():
    start = CENTRE / np.linalg.norm(CENTRE)
    limit = start @ start - 4e-16
    assert reaches(bowl(start) + 1e-6, lambda x: Evaluation(bowl(x), constraints=[x @ x - limit]), start, 20)


def test_a_narrow_band_is_met_exactly():
    def objective(x):
        return Evaluation(bowl(x), constraints=[x.sum() - 1 - 1e-8, 1 - x.sum()])

    assert reaches((CENTRE.sum() - 1) ** 2 / 6 + 1e-6, objective, np.zeros(6), 100)


@pytest.mark.parametrize(
    "extra",
    [
        lambda x: [x @ x - 1, 2 * (x @ x - 1)],
        lambda x: [-1.0, 0.0],
        lambda x: np.cos(np.arange(3000)[:, None] * np.arange(1, 7)) @ x - 40,
    ],
    ids=["duplicate", "constant", "thousands inactive"],
)
def test_needless_constraints_do_no_harm(extra):
    def objective(x):
        return Evaluation(bowl(x), constraints=np.r_[x @ x - 1, extra(x)])

    assert reaches(IN_BALL + 1e-6, objective, np.zeros(6), 120)


def test_duplicate_equalities_do_no_harm():
    def objective(x):
        return Evaluation(bowl(x), equalities=[x @ x - 1, x @ x - 1, 0.0])

    assert reaches(IN_BALL + 1e-5, objective, np.full(6, 2.0), 120)


def test_inconsistent_constraints_are_given_up_early_and_reported():
    optimizer = run(lambda x: Evaluation(bowl(x), constraints=[x @ x - 1, 3 - x[0]]), np.zeros(6), 130)
    assert not is_feasible(optimizer)
    assert optimizer.progress.spent["outputs"][-1] < 110
    assert optimizer.structure.most_violated == ("constraints", 1)


def test_a_hanging_chain_from_a_start_with_a_coordinate_near_zero():
    def objective(x):
        joints = np.vstack([[0, 0], x.reshape(-1, 2), [1, 0]])
        return Evaluation(joints[:, 1].sum(), equalities=np.sum(np.diff(joints, axis=0) ** 2, axis=1) - 0.01)

    along = np.linspace(0, 1, 17)[1:-1]
    start = np.column_stack([along, along * (along - 1)]).ravel()
    start[7] = 1e-17
    runs = [run(objective, start, 330, seed=seed, bounds=[(None, None)] * 30) for seed in range(3)]
    assert all(map(is_feasible, runs))
    # In equilibrium the slopes of equal links rise by equal amounts. Now and then a run ends with one link folded back.
    links = [np.diff(np.vstack([[0, 0], each.best_x.reshape(-1, 2), [1, 0]]), axis=0) for each in runs]
    assert np.median([np.ptp(np.diff(each[:, 1] / each[:, 0])) for each in links]) < 1e-2


@pytest.mark.parametrize("form", [fit, lambda outputs, **more: total(outputs**2, **more)], ids=["residuals", "terms"])
def test_sparse_constraints_on_a_sparse_objective_take_fewer_evaluations_than_variables(form):
    ring = Ring(200)

    def objective(x):
        offsets = x - ring.optimum
        return form(offsets, constraints=1 - offsets[:50] - offsets[50:100], equalities=offsets[100:110] - 0.5)

    assert reaches(25 + 2.5 + 1e-5, objective, ring.start, 90)


def test_forty_sizes_under_a_dozen_dense_limits():
    loads = np.random.default_rng(0).uniform(0.1, 1, (12, 40)) ** 2

    def objective(x):
        return Evaluation(x.sum(), constraints=loads @ (1 / x) - 10)

    # The dual bound, at multipliers from a fixed-point iteration.
    prices = np.ones(12)
    for _ in range(2000):
        prices *= loads @ (prices @ loads) ** -0.5 / 10
    bound = 2 * np.sqrt(prices @ loads).sum() - 10 * prices.sum()
    assert reaches(bound * (1 + 1e-4), objective, np.full(40, 10.0), 600, bounds=[(0.1, 20)] * 40)


def test_integers_move_although_an_equality_ties_them_to_the_rest():
    def objective(x):
        return Evaluation(bowl(x), equalities=[x.sum() - CENTRE.sum()])

    best = np.r_[1, 1, CENTRE[2:] + 0.05]
    integers = np.arange(6) < 2
    assert reaches(bowl(best) + 1e-5, objective, np.r_[-3, 4, np.zeros(4)], 700, integrality=integers)


def test_the_page_runs():
    names = run_page("docs/constraints.md")
    assert names["result"].fun == pytest.approx(17.0140173, abs=1e-5)
    assert names["opt"].structure.active_constraints.tolist() == [0]


def test_a_constant_constraint_that_is_violated_leaves_the_descent_going():
    def objective(x, constants):
        value = np.sum((x - np.linspace(0, 2, 6)) ** 2) + np.sum(np.diff(x) ** 2)
        return Evaluation(value, constraints=[*constants, 0.5 - x[0], x[0] - 0.9])

    without = run(lambda x: objective(x, []), np.zeros(6), 300)
    optimizer = run(lambda x: objective(x, [1.0]), np.zeros(6), 300)
    assert optimizer.structure.most_violated == ("constraints", 0)
    assert optimizer.best_x == pytest.approx(without.best_x, abs=1e-3)
