"""Whole runs on objectives that scatter, judged by the true value at the recommended point."""

import pickle

import numpy as np
import pytest

from lel_plugins import LEL
from parts import chain, pairs_of, springs

SIZE = 8
SPRINGS = springs(chain(SIZE), np.geomspace(3, 100, SIZE - 1))


def noisy(function, relative=0.0, absolute=0.0, seed=1):
    rng = np.random.default_rng(seed)
    return lambda x: function(x) * (1 + relative * rng.normal()) + absolute * rng.normal()


def optimizer(size=SIZE, bounds=None, **options):
    bounds = np.array(bounds or [(-2, 2)] * size, dtype=float)
    shares = np.random.default_rng(0).uniform(0.1, 0.9, len(bounds))
    return LEL(bounds=bounds, x0=bounds[:, 0] + shares * (bounds[:, 1] - bounds[:, 0]), seed=0, **options)


def run(opt, measure, evaluations, batch=1, **outputs):
    for _ in range(evaluations // batch):
        for x in opt.ask(batch):
            opt.tell(x, measure(x), **{name: output(x) for name, output in outputs.items()})
    return opt


@pytest.mark.parametrize("relative", [1e-9, 1e-6, 1e-4, 1e-2, 1e-1])
def test_no_level_of_proportional_noise_stops_convergence(relative):
    assert SPRINGS(run(optimizer(), noisy(SPRINGS, relative), 900).recommend()) < 1e-7


@pytest.mark.parametrize(("absolute", "offset"), [(1e-6, 0), (1e-4, 1000), (0.1, 0), (0.1, -50)])
def test_constant_noise_is_averaged_away(absolute, offset):
    measures = [noisy(lambda x: SPRINGS(x) + offset, absolute=absolute, seed=seed) for seed in range(3)]
    assert np.median([SPRINGS(run(optimizer(), measure, 900).recommend()) for measure in measures]) < 0.02 * absolute


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_the_unit_of_the_values_does_not_matter(unit):
    assert SPRINGS(run(optimizer(), noisy(lambda x: unit * SPRINGS(x), 0.01), 600).recommend()) < 1e-7


def test_the_graph_is_learned_under_noise():
    assert pairs_of(run(optimizer(), noisy(SPRINGS, 0.01), 600).structure.graph) == set(chain(SIZE))


def test_pure_noise_has_no_edges():
    assert not run(optimizer(), noisy(lambda x: 0.0, absolute=1.0), 700).structure.graph.nnz


def test_bounds_that_are_active_at_the_optimum_are_reached():
    bounds = [(0.5, 2) if index % 2 else (-2, 2) for index in range(6)]
    x = run(optimizer(bounds=bounds), noisy(lambda x: np.sum((x - 0.2) ** 2), absolute=0.01), 700).recommend()
    assert x == pytest.approx([0.2, 0.5] * 3, abs=0.01)
    assert x[1::2] == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize("batch", [1, 16])
def test_the_estimate_is_feasible_and_on_a_curved_constraint(batch):
    opt = run(optimizer(4), noisy(np.sum, absolute=0.05), 900, batch, constraints=lambda x: [x @ x - 1])
    x = opt.recommend()
    assert x @ x <= 1
    assert x.sum() < -2 + 0.01


def test_the_estimate_meets_an_equality():
    x = run(optimizer(4), noisy(lambda x: x @ x, absolute=0.05), 800, equalities=lambda x: [x.sum() - 2]).recommend()
    assert abs(x.sum() - 2) <= 1e-6
    assert x @ x < 1 + 0.005


def test_results_may_come_in_any_order_or_fail_or_never_come():
    opt, measure, rng, out = optimizer(), noisy(SPRINGS, 0.01), np.random.default_rng(2), []
    for _ in range(1500):
        out.append(opt.ask())
        if len(out) > 8:
            x, luck = out.pop(rng.integers(len(out))), rng.random()
            if luck > 0.05:
                opt.tell(x, measure(x) if luck > 0.1 else np.nan)
    assert SPRINGS(opt.recommend()) < 1e-7


def test_a_lucky_draw_is_not_recommended():
    measure, rng = noisy(SPRINGS, absolute=0.01), np.random.default_rng(3)
    opt = run(optimizer(), measure, 500)
    lucky = rng.uniform(-2, 2, SIZE)
    opt.tell(lucky, -100.0)
    run(opt, measure, 300)
    assert np.array_equal(opt.best_x, lucky)
    assert SPRINGS(opt.recommend()) < 1e-3


@pytest.mark.parametrize("constraints", [{}, {"constraints": lambda x: [x[0] - 3]}])
def test_a_good_start_is_not_given_up_for_the_first_wide_sample(constraints):
    def well(x):
        return 1 - 0.7 * np.exp(-np.sum((x - 0.1) ** 2))

    opt, measure = LEL(bounds=[(-4, 4)] * 12, x0=np.full(12, 0.2), seed=0), noisy(well, absolute=0.02)
    assert well(run(opt, measure, 30, **constraints).recommend()) < 0.5
    assert well(run(opt, measure, 300, **constraints).recommend()) < well(np.full(12, 0.2))


def test_a_better_point_told_from_outside_is_followed():
    def wells(x):
        return min(np.sum((x - 1) ** 2), 50 * np.sum((x + 1.5) ** 2) - 1)

    measure = noisy(wells, absolute=0.01)
    opt = run(LEL(bounds=[(-2, 2)] * 4, x0=np.full(4, 0.5), seed=0), measure, 200)
    opt.tell(np.full(4, -1.45), measure(np.full(4, -1.45)))
    assert wells(run(opt, measure, 400).recommend()) < -0.9  # the point told has -0.5


def test_integers_are_left_to_the_evolution_strategy():
    def mixed(x):
        return np.sum((x - [0.3, -0.6, 0.1, 3, -2]) ** 2)

    opt = LEL(bounds=[(-5, 5)] * 5, integrality=[False, False, False, True, True], seed=0)
    assert mixed(run(opt, noisy(mixed, absolute=0.05), 900).recommend()) < 0.01


def test_a_saved_run_goes_on_as_if_unbroken():
    def measure(x):
        return SPRINGS(x) * (1 + 0.01 * np.random.default_rng(x.view(np.uint64)).normal())

    opt = run(optimizer(), measure, 215)
    twin = pickle.loads(pickle.dumps(opt))
    assert np.array_equal(run(opt, measure, 100).recommend(), run(twin, measure, 100).recommend())
    assert opt.structure.progress.spent["regression"][-1] > 50


def test_the_noise_level_and_the_value_are_reported():
    opt = run(optimizer(), noisy(lambda x: SPRINGS(x) + 5, absolute=0.1), 900)
    assert opt.noise_level == pytest.approx(0.1, rel=0.3)
    assert 0.01 < opt.standard_error < 0.04
    assert opt.recommended_value == pytest.approx(SPRINGS(opt.recommend()) + 5, abs=3 * opt.standard_error)


def test_a_tiny_start_is_not_taken_for_a_tiny_scale():
    def bowl(x):
        return np.sum(np.arange(1, 7) ** 4 * (x - 1) ** 2)

    opt = LEL(bounds=[(-5, 5)] * 6, x0=[0.001, -4, 4, -4, 4, -4], seed=0)
    assert bowl(run(opt, noisy(bowl, 0.01), 600).recommend()) < 1e-6


def weak_and_strong_springs(size):
    return springs(chain(size), np.random.default_rng(2).permutation(np.geomspace(0.3, 300, size - 1)))


@pytest.mark.parametrize(("relative", "absolute"), [(1e-5, 0), (0, 1e-3)])
def test_probing_sees_weak_edges_through_faint_noise(relative, absolute):
    opt = run(optimizer(40), noisy(weak_and_strong_springs(40), relative, absolute), 760)
    assert pairs_of(opt.structure.graph) == set(chain(40))


def test_probing_goes_on_where_constant_noise_dominates_from_the_start():
    size, hidden = 240, np.random.default_rng(0).permutation(240)
    edges = {tuple(sorted(hidden[list(edge)].tolist())) for edge in chain(size)}
    function = springs(sorted(edges), np.full(size - 1, 100.0))
    opt = LEL(bounds=[(-2, 2)] * size, x0=np.full(size, 0.2), seed=0)
    found = pairs_of(run(opt, noisy(function, absolute=0.01), 5200).structure.graph)
    assert opt.progress.spent["regression"][-1] > 0
    assert len(found & edges) > 0.97 * len(edges)  # two equal couplings can cancel to within the noise
    assert len(found - edges) <= 3


def test_round_off_in_a_near_perfect_fit_adds_no_edges():
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 6, 6)))[0]

    def ellipsoids(x):
        return np.sum(np.logspace(0, 6, 6) * np.einsum("kij,kj->ki", rotations, x.reshape(4, 6) - 0.2) ** 2)

    opt = run(optimizer(24), noisy(ellipsoids, absolute=1e-5), 2400)
    assert ellipsoids(opt.recommend()) < 1e-7
    assert all(first // 6 == second // 6 for first, second in pairs_of(opt.structure.graph))


@pytest.mark.parametrize("seed", range(3))
def test_open_variables_that_start_near_zero_get_a_scale_that_shows_through_the_noise(seed):
    def bowl(x):
        return np.sum(np.geomspace(1, 100, 16) * (x - 1.5) ** 2)

    opt = LEL(bounds=[(None, None)] * 16, x0=np.r_[0.03, -0.01, np.linspace(-2, -1, 14)], seed=seed)
    assert bowl(run(opt, noisy(bowl, 0.05, seed=seed), 1600).recommend()) < 1e-6


def test_faint_noise_does_not_keep_a_constrained_descent_crawling():
    function = springs(chain(24), 25.0)
    limits = {"constraints": lambda x: [x[-1] + x[-2] - 0.4, x @ x - 200]}
    assert function(run(optimizer(24), noisy(function, 1e-6), 3400, **limits).recommend()) < 1e-5


def test_the_noise_of_a_root_is_reported_in_the_units_told():
    opt = LEL(bounds=[(-2, 2)] * 32, x0=np.full(32, 0.2), seed=0)
    run(opt, noisy(lambda x: np.sqrt(1 + np.sum((x - 0.21) ** 2)), absolute=1e-6), 1500)
    assert opt.noise_level == pytest.approx(1e-6, rel=0.3)
