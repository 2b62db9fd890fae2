import numpy as np
import pytest

from lel_plugins import LEL, Evaluation
from outputs.made import Ring, fit, reaches, run, total
from pages import run_page

RING = Ring(60)


def residuals(x):
    return fit(RING(x))


def terms(x):
    return total(RING(x) ** 2)


@pytest.mark.parametrize(("form", "budget"), [("residuals", 60), ("terms", 110)])
def test_a_thousand_variables_take_far_fewer_evaluations_and_the_pattern_is_exact(form, budget):
    ring = Ring(1000)
    objective = {"residuals": lambda x: fit(ring(x)), "terms": lambda x: total(ring(x) ** 2)}[form]
    optimizer = run(objective, ring.start, budget, 1e-8)
    assert optimizer.best_value <= 1e-8
    structure = optimizer.structure
    assert np.array_equal(structure.reads[form].toarray() != 0, ring.reads)
    assert structure.graph.nnz == 2000
    assert structure.graph[ring.first, ring.second].all()


def test_a_later_run_skips_the_survey_and_repairs_a_pattern_that_is_wrong():
    assert reaches(1e-8, residuals, RING.start, 25, interactions={"residuals": RING.reads})
    wrong = RING.reads.copy()
    wrong[np.arange(10), RING.first[:10]] = False
    optimizer = run(residuals, RING.start, 70, 1e-8, interactions={"residuals": wrong})
    assert optimizer.best_value <= 1e-8
    assert np.array_equal(optimizer.structure.reads["residuals"].toarray() != 0, RING.reads)


def test_an_output_that_wakes_on_the_way_joins_the_pattern():
    def objective(x):
        near = max(1 - abs(x[0] - RING.optimum[0]), 0.0)
        return fit(np.r_[RING(x), near**2 * (x[7] - RING.optimum[7] - 1)])

    start = RING.start.copy()
    start[0] = RING.optimum[0] + 2.5
    reads = run(objective, start, 150).structure.reads["residuals"].toarray()
    assert np.flatnonzero(reads[-1]).tolist() == [0, 7]


def test_products_that_vanish_at_the_start_are_found():
    def objective(x):
        return fit(np.r_[x[:-1] * x[1:] - 1, x - 1])

    assert reaches(1e-10, objective, np.zeros(40), 70)


@pytest.mark.parametrize("squared", [False, True])
def test_a_total_beside_sparse_outputs_is_measured_once(squared):
    ring, weights = Ring(200), np.linspace(1, 2, 200)

    def objective(x):
        outputs = np.r_[ring(x), weights @ (x - ring.optimum)]
        return total(outputs**2) if squared else fit(outputs)

    assert reaches(1e-7, objective, ring.start, 340)


def test_a_dense_fit_takes_secant_steps_on_its_first_jacobian():
    mixing = np.eye(40) + np.random.default_rng(0).normal(size=(40, 40)) / 20
    assert reaches(1e-10, lambda x: fit(mixing @ x + 0.1 * np.sin(mixing.T @ x)), np.ones(40), 70)


def test_dense_terms_of_one_sum_each_converge_like_newton():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0]
    assert reaches(1e-10, lambda x: total(np.logspace(0, 4, 20) * (rotation @ (x - 1)) ** 2), np.zeros(20), 100)


def test_an_unbounded_curve_fit_in_its_own_units():
    times = np.linspace(0, 4e4, 30)

    def curve(p):
        return p[0] * np.exp(-p[1] * times) + p[2]

    data, start = curve([3e5, 1e-4, 20.0]), [1e5, 3e-4, 1.0]
    optimizer = run(lambda p: fit(curve(p) - data), start, 60, 1e-10, bounds=[(None, None)] * 3)
    assert optimizer.best_x == pytest.approx([3e5, 1e-4, 20.0], rel=1e-6)


@pytest.mark.parametrize("objective", [residuals, terms])
def test_bounds_that_cut_off_the_optimum_are_met_exactly(objective):
    start = np.abs(RING.start)
    optimizer = run(objective, start, 130, bounds=[(0, 5)] * 60)
    best = optimizer.best_x
    slopes = np.array([objective(best + step).value - optimizer.best_value for step in 1e-7 * np.eye(60)]) / 1e-7
    held = best < 1e-6
    assert held.sum() > 10
    assert slopes[held].min() > 0
    assert np.abs(slopes[~held]).max() < 1e-4


def test_blocks_restart_side_by_side_until_each_has_its_deepest_well():
    def objective(x):
        return fit(np.r_[x**2 - 4, 0.3 * (x - 2)])

    assert reaches(1e-8, objective, np.full(50, -3.0), 700)


@pytest.mark.parametrize("noise", ["fixed", "relative", "float32"])
def test_outputs_with_solver_noise(noise):
    rng = np.random.default_rng(0)

    def objective(x):
        if noise == "fixed":
            return fit(RING(x) + 1e-6 * rng.normal(size=120))
        squares = RING(x) ** 2
        return total(squares * (1 + 1e-6 * rng.normal(size=120)) if noise == "relative" else 1.0 * squares.astype("f4"))

    assert reaches(1e-7, objective, RING.start, 300)


def test_heavy_noise_costs_only_the_attempt():
    rng = np.random.default_rng(0)
    optimizer = run(lambda x: fit(RING(x) + rng.normal(size=120)), RING.start, 250)
    assert optimizer.progress.spent["outputs"][-1] <= 60


def test_residuals_and_terms_together_are_weighed_as_the_value_weighs_them():
    def objective(x):
        misfit, costs = x - 1, (x + 1) ** 2
        return Evaluation(misfit @ misfit / 2 + costs.sum(), residuals=misfit, terms=costs)

    assert run(objective, np.linspace(-3, 3, 20), 60).best_x == pytest.approx(np.full(20, -1 / 3), abs=1e-3)


@pytest.mark.parametrize("factor", [1e-140, 1e140])
def test_the_size_of_the_residuals_does_not_matter(factor):
    assert reaches(1e-8 * factor**2, lambda x: fit(factor * RING(x)), RING.start, 50)


def test_sixteen_workers_take_few_rounds():
    assert reaches(1e-8, residuals, RING.start, 12 * 16, batch=16)


def test_results_that_fail_or_lack_their_vector_only_delay_it():
    rng = np.random.default_rng(0)

    def objective(x):
        return [np.nan, residuals(x).value, residuals(x)][rng.choice(3, p=[0.1, 0.1, 0.8])]

    assert reaches(1e-8, objective, RING.start, 120)


def test_when_the_vectors_end_the_search_on_the_value_takes_over():
    ring, told = Ring(14), []

    def objective(x):
        told.append(x)
        return fit(ring(x)) if len(told) < 8 else fit(ring(x)).value

    assert reaches(1e-3, objective, ring.start, 600)


@pytest.mark.parametrize("objective", [terms, lambda x: fit(RING(x), constraints=[x @ x - 30], equalities=x[:2])])
def test_a_run_resumes_exactly_from_any_point(objective, tmp_path):
    unbroken, resumed = (LEL(bounds=[(-5, 5)] * 60, x0=RING.start, seed=0) for _ in range(2))
    for turn in range(36):
        points = unbroken.ask(3)
        assert np.array_equal(points, resumed.ask(3))
        if turn % 5 == 1:
            resumed.save(tmp_path / "run.lel")
            resumed = LEL.load(tmp_path / "run.lel")
        for x in points[::-1]:
            unbroken.tell(x, objective(x))
            resumed.tell(x, objective(x))


def test_the_page_runs():
    names = run_page("docs/outputs.md")
    assert names["opt"].best_value < 1e-12
    assert names["result"].fun < 1e-8


def test_a_survey_bears_that_no_single_step_brings_its_terms():
    rng, optimizer = np.random.default_rng(1), LEL(bounds=[(-4, 4)], x0=[1.0], seed=1)
    for _ in range(100):
        x = optimizer.ask()
        terms = np.r_[x * x, np.cosh(x)]
        optimizer.tell(x, terms.sum(), terms=terms if rng.random() < 0.6 else None)
    assert optimizer.best_value == pytest.approx(1.0)
