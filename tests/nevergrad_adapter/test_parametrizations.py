import warnings

import nevergrad as ng
import numpy as np
import pytest

from lel_nevergrad import ParametrizedLEL
from lel_nevergrad._space import Space
from nevergrad_adapter.objectives import chain, drive, reaches, sphere

BOUND_METHODS = ["bouncing", "clipping", "constraint", "arctan", "tanh", "gaussian"]
pytestmark = pytest.mark.filterwarnings("ignore:Bounds are .* sigma away")

# How to declare it, a value that it can take, and the variables that LEL should see.
LEAVES = {
    "scalar": (lambda: ng.p.Scalar(), 2.5, 1),
    "far scalar": (lambda: ng.p.Scalar(init=1e6).set_mutation(sigma=1e4), 1.02e6, 1),
    "half-open scalar": (lambda: ng.p.Scalar(init=1.0, lower=0), 4.0, 1),
    "matrix": (lambda: ng.p.Array(shape=(2, 2), lower=-1, upper=np.array([2.0, 5.0])), [[1, 4], [-0.5, 0]], 4),
    "infinite bound": (lambda: ng.p.Array(init=[0.5, 0.5]).set_bounds(0, np.array([1, np.inf])), [0.25, 7], 2),
    "two bounds": (lambda: ng.p.Array(init=[0.5], lower=0).set_bounds(upper=1), [0.9], 1),
    "log": (lambda: ng.p.Log(lower=1e-6, upper=10), 2e-4, 1),
    "open log": (lambda: ng.p.Log(init=1.0), 12.0, 1),
    "half-open log": (lambda: ng.p.Log(init=1.0, lower=0.5), 12.0, 1),
    "log of base below one": (lambda: 0.5 ** ng.p.Scalar(lower=-2, upper=20), 1e-3, 1),
    "tiny start": (lambda: ng.p.Scalar(init=2e-12), 7e-12, 1),
    "huge start": (lambda: ng.p.Array(init=[2e9, 3e-7], lower=0), [7e9, 1e-7], 2),
    "huge bounds": (lambda: ng.p.Array(init=[5.0, 0.01], lower=0, upper=1e300), [2, 0.03], 2),
    "open log integer": (lambda: ng.p.Log(init=8).set_integer_casting(), 700, 1),
    "log by exponent": (lambda: ng.p.Array(init=[1, 1]).set_mutation(exponent=3).set_bounds(1e-3, 99), [0.01, 5], 2),
    "arithmetic": (lambda: -2 * ng.p.Scalar(lower=0, upper=4) + 3, -4.5, 1),
    "modulo": (lambda: ng.p.Array(init=[2.0]) % 5, [3.5], 1),
    "angle": (lambda: ng.p.Angles(init=[0.5]), [1.5], 2),
    "integer": (lambda: ng.p.Scalar(lower=0, upper=100).set_integer_casting(), 83, 1),
    "open integers": (lambda: ng.p.Array(shape=(3,)).set_integer_casting(), [4, -9, 1], 3),
    "random rounding": (lambda: ng.ops.Int(deterministic=False)(ng.p.Array(shape=(2,))), [3, -2], 2),
    "tanh integer": (lambda: ng.p.Scalar().set_bounds(-4, 4, method="tanh").set_integer_casting(), 4, 1),
    "log integer": (lambda: ng.p.Log(lower=1, upper=1000).set_integer_casting(), 7, 1),
    "choice": (lambda: ng.p.Choice([5, 1, 9, 3]), 9, 1),
    "repeated choice": (lambda: ng.p.Choice([5, 1, 9], repetitions=4), [9, 5, 1, 9], 4),
    "deterministic choice": (lambda: ng.p.Choice([5, 1, 9], deterministic=True), 1, 1),
    "single choice": (lambda: ng.p.Choice([5]), 5, 1),
    "transition": (lambda: ng.p.TransitionChoice(range(1, 30), repetitions=2), [1, 29], 2),
    "unordered transition": (lambda: ng.p.TransitionChoice([5, 1, 9, 3], ordered=False), 3, 1),
    "choice of parameters": (lambda: ng.p.Choice([ng.p.Scalar(lower=0, upper=1), ng.p.Log(lower=2, upper=9)]), 3, 3),
}


@pytest.mark.parametrize("kind", LEAVES)
def test_every_kind_of_leaf_is_optimized(make, kind):
    declare, target, variables = LEAVES[kind]
    optimizer = make(declare())
    assert len(optimizer.structure.names) == variables

    scale = np.abs(target) if np.all(target) else 1.0
    assert reaches(1e-6, optimizer, lambda value: np.sum((np.subtract(value, target) / scale) ** 2), within=1500)
    np.testing.assert_allclose(optimizer.recommend().value, target, atol=1e-3 * np.max(scale))


@pytest.mark.parametrize("kind", LEAVES)
def test_candidates_stand_where_they_were_put(kind):
    parametrization = LEAVES[kind][0]()
    space = Space(parametrization)
    lower = np.where(space.log & ~space.integer, space.start / 20, space.start - 20)
    for point in (space.start, space.clip(lower), space.clip(space.start + 20)):
        candidate = space.candidate(point)
        assert space.same(point, space.read(candidate))
        if kind != "random rounding":  # which draws again for each copy
            assert space.same(point, space.read(candidate.spawn_child()))


def test_log_values_stay_inside_their_bounds():
    for low, high in np.sort(10 ** np.random.default_rng(0).uniform(-12, 12, (60, 2))):
        space = Space(ng.p.Log(lower=low, upper=high))
        assert low <= space.candidate(space.low).value <= low * (1 + 1e-9)
        assert high >= space.candidate(space.high).value >= high * (1 - 1e-9)


@pytest.mark.parametrize("init", [None, 1, 1000])
def test_a_log_integer_is_searched_in_whole_steps(init):
    space = Space(ng.p.Log(init=init, lower=1, upper=1000).set_integer_casting())
    assert (space.low, space.high, space.integer) == (1, 1000, True)
    assert [space.candidate(np.array([value])).value for value in (1.0, 2.0, 999.0, 1000.0)] == [1, 2, 999, 1000]


def test_a_log_integer_is_searched_by_its_exponent(make):
    optimizer = make(
        ng.p.Array(init=np.full(4, 90.0)).set_mutation(exponent=2).set_bounds(2, 4096).set_integer_casting()
    )
    assert reaches(1e-9, optimizer, lambda n: np.sum(np.log(n / [3, 5, 2000, 11]) ** 2), within=200)
    assert Space(ng.p.Log(lower=2, upper=4096).set_integer_casting()).log.all()


@pytest.mark.parametrize(
    ("declare", "sigma"),
    [
        (lambda: ng.p.Scalar(), None),
        (lambda: ng.p.Scalar(lower=0, upper=60), None),
        (lambda: ng.p.Array(init=[1.0], mutable_sigma=True).set_bounds(0, 60), None),
        (lambda: ng.p.Scalar(lower=0, upper=60).set_mutation(sigma=0.5), 0.5),
        (lambda: ng.p.Log(lower=1, upper=60), None),
        (lambda: ng.p.Log(init=3), None),
        (lambda: ng.p.Log(init=3, exponent=10), np.log(10)),
    ],
)
def test_only_a_sigma_that_the_user_chose_is_passed_on(declare, sigma):
    assert Space(declare()).sigma == [sigma]


@pytest.mark.parametrize("kind", [ng.p.Scalar, ng.p.Log])
def test_an_integer_range_that_holds_no_integer(make, kind):
    with pytest.raises(ValueError, match="depth has integer casting, but its range holds no integer"):
        make(ng.p.Dict(depth=kind(lower=0.2, upper=0.8).set_integer_casting())).ask()


def nested():
    return ng.p.Instrumentation(
        ng.p.Array(shape=(2, 2)),
        "constant",
        rate=ng.p.Log(init=0.01, lower=1e-5, upper=1),
        net=ng.p.Dict(depth=ng.p.TransitionChoice([1, 2, 4]), unit=ng.p.Choice(["relu", ng.p.Scalar(init=0.5)])),
    )


def test_names_and_kinds_of_a_nested_parametrization():
    space = Space(nested())
    assert space.names == [
        "0[0,0]",
        "0[0,1]",
        "0[1,0]",
        "0[1,1]",
        "net.depth",
        "net.unit.choices.1",
        "net.unit",
        "rate",
    ]
    assert np.flatnonzero(space.integer).tolist() == [4, 6]
    assert np.flatnonzero(space.categorical).tolist() == [6]


def test_a_key_that_spells_a_path_gets_a_name_of_its_own(make):
    parametrization = ng.p.Dict(**{"a.b": ng.p.Scalar(), "a": ng.p.Dict(b=ng.p.Scalar())})
    assert make(parametrization).structure.names == ("a.b#0", "a.b#1")


def test_the_first_ask_is_the_initial_value(make):
    parametrization = nested()
    parametrization[1]["net"]["unit"].value = 0.25
    candidate = make(parametrization).ask()
    np.testing.assert_array_equal(candidate.args[0], np.zeros((2, 2)))
    assert candidate.kwargs == {"rate": pytest.approx(0.01), "net": {"depth": 2, "unit": 0.25}}


def test_a_nested_parametrization_is_optimized(make):
    def objective(weights, _, rate, net):
        unit = 1.0 if net["unit"] == "relu" else (net["unit"] - 0.2) ** 2
        return sphere(weights.ravel()) + np.log10(rate / 1e-3) ** 2 + (net["depth"] - 4) ** 2 + unit

    assert reaches(1e-3, make(nested()), objective, within=1500)


def test_an_earlier_recommendation_can_be_the_parametrization(make):
    first = make(ng.p.Choice([5, 1, 9]), budget=20).minimize(lambda value: -value)
    optimizer = make(first.spawn_child())
    assert drive(optimizer, float, 20)[0] == 9
    assert optimizer.recommend().value == 1


@pytest.mark.parametrize("method", BOUND_METHODS)
def test_bounds_that_exclude_the_free_optimum(make, method):
    optimizer = make(ng.p.Array(init=np.full(5, -6.0)).set_bounds(-10, -2, method=method))
    asked = np.array(drive(optimizer, lambda x: float(x @ x), 300))
    assert ((asked >= -10) & (asked <= -2)).all()
    np.testing.assert_allclose(optimizer.recommend().value, -2, atol=1e-6)


def test_the_way_bounds_are_declared_makes_no_difference(make):
    by_method = ng.p.Array(init=np.full(20, 0.5)).set_bounds(0, 1)
    by_constructor = ng.p.Array(shape=(20,), lower=0, upper=1)
    np.testing.assert_array_equal(*(drive(make(each), chain, 200) for each in (by_method, by_constructor)))


def test_sigma_sets_the_scale_of_an_open_variable(make):
    optimizer = make(ng.p.Array(shape=(4,)).set_mutation(sigma=1e-6), budget=500)
    assert optimizer.minimize(lambda x: chain(1e6 * x)).loss < 1e-6
    assert np.abs(drive(make(optimizer.parametrization), lambda x: chain(1e6 * x), 30)).max() < 1e-3


def test_an_infinite_bound_in_the_constructor(make):
    with np.errstate(invalid="ignore"):  # Nevergrad derives an infinite sigma from it
        parametrization = ng.p.Array(init=[0.5, 0.5], lower=-2, upper=[1, np.inf])
    assert make(parametrization, budget=100).minimize(sphere).loss < 1e-6


def test_structure_has_the_parameters_names(make):
    parametrization = ng.p.Dict(w=ng.p.Array(shape=(3,)), lone=ng.p.Scalar(), bias=ng.p.Scalar())

    def objective(value):
        w, lone, bias = value["w"], value["lone"], value["bias"]
        return 100 * (w[0] - bias**2) ** 2 + (bias - 1) ** 2 + 100 * (w[2] - w[1] ** 2) ** 2 + (w[1] - 1) ** 2 + lone**2

    optimizer = make(parametrization)
    while len(optimizer.structure.untested) and optimizer.num_ask < 3000:
        drive(optimizer, objective, 100)
    assert {edge[:2] for edge in optimizer.structure.edges()} == {("bias", "w[0]"), ("w[1]", "w[2]")}


@pytest.mark.parametrize("given", [[("x0", "x2")], np.eye(3, k=2), zip([0], [2], strict=True)], ids=type)
def test_known_interactions_reach_the_search(make, given):
    optimizer = make(3, family=ParametrizedLEL(interactions=given))
    assert optimizer.structure.interacts(0, 1) is False
    optimizer.ask()
    assert [edge[:2] for edge in optimizer.structure.edges()] == [("x0", "x2")]


def test_large_initial_values_are_respected(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.min(drive(make(ng.p.Array(init=[1e12, 1e12])), lambda x: 0.0, 10)) > 100


@pytest.mark.parametrize(
    ("declare", "explores"),
    [
        (lambda: ng.p.Array(shape=(3,), lower=0.1, upper=0.7), True),
        (lambda: ng.p.Dict(a=ng.p.Log(lower=1e-5, upper=3), b=ng.p.Choice(range(7)), c=ng.p.Scalar(init=4)), True),
        (lambda: ng.p.Log(lower=2, upper=4096).set_integer_casting(), True),
        (lambda: ng.p.Tuple(ng.p.TransitionChoice(range(4)), ng.p.TransitionChoice(range(6), ordered=False)), True),
        (lambda: ng.p.Scalar(lower=1, upper=10).set_integer_casting(), True),
        (lambda: ng.p.Array(init=[0.4, 0.2], lower=0.1, upper=0.7), False),
        (lambda: ng.p.Array(shape=(3,)), False),
    ],
)
def test_an_initial_value_in_the_middle_of_the_bounds_is_no_start(make, declare, explores):
    assert make(declare())._engine._engine.search.spec.explore is explores
