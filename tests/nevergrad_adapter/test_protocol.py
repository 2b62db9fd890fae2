import pickle
import runpy
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import pytest

import lel_nevergrad
from lel_nevergrad import ParametrizedLEL
from lel_plugins import LEL, PaperSettings
from nevergrad_adapter.objectives import chain, drive, reaches, sphere

both_methods = pytest.mark.parametrize("family", ["LEL", "LELPaper"])
pytestmark = pytest.mark.filterwarnings("ignore:Clipping very high value", "ignore:num_workers = .* is suboptimal")


def test_a_missing_host_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "nevergrad", None)
    with pytest.raises(ModuleNotFoundError, match='pip install "nevergrad'):
        runpy.run_path(lel_nevergrad.__file__)


def test_registered_and_configured_forms(make):
    assert ng.optimizers.registry["LEL"] is lel_nevergrad.LEL
    assert repr(ParametrizedLEL(noisy=True)) == "ParametrizedLEL(noisy=True)"
    assert make(3, family="LELPaper").name == "LELPaper"
    default, same, other = (
        drive(make(3, family=family), sphere, 30)
        for family in ("LELPaper", *(ParametrizedLEL(method=PaperSettings(population_size=n)) for n in (50, 8)))
    )
    assert np.array_equal(default, same)
    assert not np.array_equal(default, other)


def test_a_wrong_option_is_refused_at_once():
    with pytest.raises(ValueError, match="method"):
        ParametrizedLEL(method="papr")


def test_the_search_is_the_cores_own(make):
    optimizer = make(ng.p.Array(shape=(12,), lower=-5, upper=5), budget=400, seed=3)
    seed = np.random.RandomState(3).randint(2**32, dtype=np.uint32)
    core = LEL([(-5, 5)] * 12, budget=400, seed=seed)
    for value in drive(optimizer, chain, 400):
        np.testing.assert_array_equal(value, core.ask())
        core.tell(value, chain(value))


@both_methods
def test_many_asks_told_in_reverse(make, family):
    optimizer = make(20, family=family)
    candidates = [optimizer.ask() for _ in range(200)]
    values = np.array([candidate.value for candidate in candidates])
    assert np.isfinite(values).all()
    assert len(np.unique(values, axis=0)) == 200
    for candidate in reversed(candidates):
        optimizer.tell(candidate, sphere(candidate.value))
    assert (optimizer.num_tell, optimizer.num_tell_not_asked) == (200, 0)
    assert optimizer.recommend().loss == min(map(sphere, values))


@pytest.mark.parametrize("workers", [1, 9, 16, 64])
def test_a_constant_loss_never_stalls(make, workers):
    parametrization = ng.p.Instrumentation(**{name: ng.p.Scalar(lower=0, upper=1) for name in "abc"})
    optimizer = make(parametrization, budget=200, num_workers=workers)
    optimizer.minimize(lambda a, b, c: 1.0)
    assert optimizer.num_tell == 200


def test_old_results_and_asks_that_are_never_told(make):
    optimizer, rng = make(20), np.random.default_rng(0)
    for point in rng.normal(size=(50, 20)):
        optimizer.tell(optimizer.parametrization.spawn_child(new_value=point), sphere(point))
    for lost in rng.random(2000) < 0.2:
        candidate = optimizer.ask()
        if not lost:
            optimizer.tell(candidate, sphere(candidate.value))
    assert optimizer.recommend().loss < 1e-6


@pytest.mark.parametrize("by_suggestion", [False, True])
def test_the_search_goes_on_from_a_far_away_point(make, by_suggestion):
    def objective(x):
        return min(sphere(x - 300), 1000.0)  # flat round the initial point

    optimizer, known = make(50), np.full(50, 300.0)
    if by_suggestion:
        optimizer.suggest(known)
    optimizer.tell(optimizer.ask() if by_suggestion else optimizer.parametrization.spawn_child(known), objective(known))
    assert reaches(1e-3 * objective(known), optimizer, objective, within=1500)
    assert optimizer.num_tell_not_asked == 1


def test_open_candidates_differ_on_a_mixed_space(make):
    reals = {name: ng.p.Scalar(lower=0, upper=1) for name in "ab"}
    integers = {name: ng.p.Scalar(lower=0, upper=5).set_integer_casting() for name in "mn"}
    optimizer, seen = make(ng.p.Dict(**reals, **integers), num_workers=4), set()
    for _ in range(20):
        for candidate in [optimizer.ask() for _ in range(4)]:
            seen.add(point := tuple(candidate.value.values()))
            optimizer.tell(candidate, sphere(np.array(point)))
    assert len(seen) == 80


@both_methods
def test_the_seed_alone_decides_the_run(make, family):
    def objective(value):
        np.random.seed()  # noqa: NPY002
        return chain(value["x"]) + value["c"]

    def run(seed):
        parametrization = ng.p.Dict(x=ng.p.Array(shape=(4,)), c=ng.p.Choice(5))
        optimizer = ng.optimizers.registry[family](parametrization)
        print(parametrization.value, optimizer.structure)
        parametrization.random_state.seed(seed)
        return [[*value["x"], value["c"]] for value in drive(optimizer, objective, 100)]

    assert run(1) == run(1) != run(2)


@pytest.mark.parametrize(("dimension", "workers"), [(299, 2), (300, 10), (1000, 2)])
def test_random_losses_in_high_dimension(make, dimension, workers):
    rng = np.random.default_rng(0)

    def objective(x):
        assert np.isfinite(x).all()
        return rng.random()

    optimizer = make(dimension, budget=1000, num_workers=workers)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message="(?!num_workers)")
        optimizer.minimize(objective)
    assert optimizer.num_tell == 1000


@pytest.mark.parametrize("noisy", [None, True])
def test_recommending_changes_nothing(make, noisy):
    start, family = [1.0, 2.0, 3.0], ParametrizedLEL(noisy=noisy)
    quiet, curious = (make(ng.p.Array(init=start), family=family) for _ in range(2))
    assert curious.recommend().value.tolist() == start
    curious.register_callback("ask", lambda optimizer: (optimizer.recommend(), optimizer.structure))
    np.testing.assert_array_equal(drive(quiet, chain, 150), drive(curious, chain, 150))


def test_under_noise_the_recommendation_beats_the_luckiest_sample(make):
    recommended, luckiest = [], []
    for seed in range(3):
        optimizer, rng = make(20, budget=2000, seed=seed), np.random.default_rng(seed)
        optimizer.parametrization.function.deterministic = False
        best = optimizer.minimize(lambda x, rng=rng: sphere(x) + rng.normal())
        recommended.append(sphere(best.value))
        luckiest.append(sphere(optimizer.current_bests["minimum"].parameter.value))
    assert np.mean(recommended) < np.mean(luckiest)


def test_an_objective_may_edit_its_argument(make):
    def vandal(x):
        loss = chain(x)
        x[:] = 99.0
        return loss

    tidy, untidy = make(5, budget=200), make(5, budget=200)
    for optimizer in (tidy, untidy):
        optimizer.suggest(np.ones(5))
    expected, best = tidy.minimize(chain), untidy.minimize(vandal)
    np.testing.assert_array_equal(best.value, expected.value)
    assert best.loss == expected.loss


def test_copies_of_candidates_and_second_tells(make):
    plain, remote = make(4), make(4)
    for value in drive(plain, chain, 60):
        copy = pickle.loads(pickle.dumps(remote.ask()))
        np.testing.assert_array_equal(copy.value, value)
        remote.tell(copy, chain(value))
    remote.tell(copy, -1.0)
    assert remote.recommend() is copy
    assert remote.num_tell_not_asked == 1


@pytest.mark.filterwarnings("ignore::nevergrad.common.errors.BadLossWarning")
@pytest.mark.parametrize("failure", [np.nan, np.inf, -np.inf, [np.nan], 5e20])
def test_every_form_of_failure_is_the_same(make, failure):
    def run(failure):
        optimizer = make(2)
        asked = drive(optimizer, lambda x: failure if (x > 0).any() else float((x + 0.5) @ (x + 0.5)), 70)
        assert 0 <= optimizer.recommend().loss < 0.1
        return asked

    np.testing.assert_array_equal(run(failure), run(np.nan))


@pytest.mark.parametrize("form", [np.float32, int, lambda loss: [int(loss)], lambda loss: np.array([[loss]])])
def test_losses_as_people_type_them(make, form):
    expected = drive(make(3), lambda x: float(round(100 * sphere(x))), 40)
    np.testing.assert_array_equal(drive(make(3), lambda x: form(round(100 * sphere(x))), 40), expected)


def test_losses_beyond_nevergrads_ceiling_still_guide_the_search(make):
    best = make(3, budget=200).minimize(lambda x: 1e200 * (1 + sphere(x)))
    assert sphere(best.value) < 1e-3


@pytest.mark.parametrize("arguments", [(None,), ("1.0",), (1.0, ["a"])])
def test_a_refused_tell_changes_nothing(make, arguments):
    optimizer = make(3)
    candidate = optimizer.ask()
    with pytest.raises(TypeError, match="must be a number"):
        optimizer.tell(candidate, *arguments)
    optimizer.tell(candidate, 2.0)
    assert (optimizer.num_tell, optimizer.num_tell_not_asked, optimizer.recommend().loss) == (1, 0, 2.0)


def test_a_raised_budget_continues_the_run(make):
    optimizer = make(10, budget=15)
    first = optimizer.minimize(chain).loss
    optimizer.budget = 600
    assert optimizer.minimize(chain).loss < 1e-6 < first
    assert optimizer.structure.progress.evaluations[-1] == optimizer._engine.budget == 600


@pytest.mark.filterwarnings("ignore:Ignoring since timer")
def test_threads(make):
    with ThreadPoolExecutor(4) as executor:
        optimizer = make(5, budget=400, num_workers=4)
        assert optimizer.minimize(chain, executor=executor, batch_mode=True).loss < 1e-3


def test_callbacks(make, tmp_path):
    optimizer = make(3, budget=500)
    logger = ng.callbacks.ParametersLogger(tmp_path / "log.json")
    optimizer.register_callback("tell", logger)
    optimizer.register_callback("ask", ng.callbacks.EarlyStopping.no_improvement_stopper(5))
    optimizer.minimize(lambda x: 1.0)
    assert optimizer.num_ask == 7
    assert [(entry["#optimizer"], entry["#optimizer#method"]) for entry in logger.load()] == [("LEL", "probing")] * 7


@pytest.mark.parametrize(
    "wrapper",
    [
        ng.families.Chaining([ng.optimizers.RandomSearch, lel_nevergrad.LEL], [50]),
        ng.families.Chaining([lel_nevergrad.LEL, ng.optimizers.TwoPointsDE, lel_nevergrad.LEL], [20, 20]),
        ng.families.ConfPortfolio(optimizers=["LEL", "TwoPointsDE"]),
        ng.families.ConfPortfolio(optimizers=["LEL", "LEL", "LELPaper"]),
    ],
    ids=["last in a chain", "first in a chain", "portfolio", "portfolio of copies"],
)
def test_inside_nevergrads_wrappers(make, wrapper):
    optimizer = make(ng.p.Array(shape=(6,), lower=-5, upper=5), budget=900, num_workers=3, family=wrapper)
    drive(optimizer, chain, 60)  # past the first handover
    assert reaches(1e-5, optimizer, lambda x: np.nan if x[0] > 3 else chain(x), within=800)


@pytest.mark.filterwarnings("ignore::nevergrad.common.errors.BadLossWarning")
def test_several_objectives_give_a_front_and_a_warning(make):
    optimizer = make(2, budget=150)
    with pytest.warns(ng.errors.InefficientSettingsWarning, match="one objective"):
        optimizer.minimize(lambda x: [x @ x, (x - 1) @ (x - 1)])
    # The true front is the segment from (0, 0) to (1, 1), where the two distances add up to its length.
    assert min(np.sqrt(point.losses).sum() for point in optimizer.pareto_front() if point.losses.all()) < 1.5
    with pytest.raises(RuntimeError, match="pareto_front"):
        optimizer.recommend()


def test_the_optimizer_reports_on_noise_and_convergence(make):
    optimizer = make(2, budget=200)
    assert (optimizer.noise_level, optimizer.recommended_value, optimizer.converged) == (None, None, False)
    loss = optimizer.minimize(sphere).loss
    assert (optimizer.noise_level, optimizer.standard_error, optimizer.recommended_value) == (0, 0, loss)
    assert optimizer.converged
