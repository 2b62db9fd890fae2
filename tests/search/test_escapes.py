import numpy as np
import pytest

from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.evolution.distribution import Distribution
from lel_plugins._methods.probing.searches.evolution.search import Evolution
from lel_plugins._methods.probing.searches.evolution.strategy import Strategy
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.searches.profiles import Profile
from lel_plugins._methods.probing.searches.restarts import Restart, perturbed
from lel_plugins._methods.probing.searches.scans import Scan
from parts import base_at, box, drive


def two_wells(x):
    """The well near -0.4 is a trap; the one near 0.4 is deeper."""
    return 1000 * (x[0] ** 2 - 0.16) ** 2 - x[0] + np.sum(x[1:] ** 2)


@pytest.mark.parametrize("seed", range(5))
def test_a_first_scan_finds_a_narrow_well_that_no_sample_fell_into(seed):
    scan = Scan(box(1), base_at(two_wells, [-0.4]), 0, Profile(), 10, np.random.default_rng(seed))
    assert drive(scan, two_wells) <= 8
    assert scan.best.x[0] == pytest.approx(0.4, abs=0.01)
    assert scan.crossed_a_ridge()


@pytest.mark.parametrize("seed", range(5))
def test_repeated_scans_find_the_lowest_of_ten_wells(seed):
    def ripples(x):
        return 25 * (x[0] - 0.23) ** 2 - 10 * np.cos(10 * np.pi * (x[0] - 0.23))

    base, profile, rng = base_at(ripples, [-0.77]), Profile(), np.random.default_rng(seed)
    for _ in range(5):
        scan = Scan(box(1), base, 0, profile, 10, rng)
        drive(scan, ripples)
        base = scan.best
    assert base.x[0] == pytest.approx(0.23, abs=0.01)


def test_a_scan_tries_each_level_of_a_categorical_once():
    costs = dict(zip(np.linspace(-1, 1, 9), [5, 3, 8, 9, 4, 7, 1, 9, 6], strict=True))
    domain, profile, rng = box(1, level=0.25, categorical=True), Profile(), np.random.default_rng(0)
    scan = Scan(domain, base_at(lambda x: costs[x[0]], [0]), 0, profile, 10, rng)
    assert drive(scan, lambda x: costs[x[0]]) == 8
    assert scan.best.x[0] == 0.5
    assert drive(Scan(domain, scan.best, 0, profile, 10, rng), lambda x: costs[x[0]]) == 0


def test_a_kick_from_a_corner_goes_into_the_box():
    rng = np.random.default_rng(0)
    kicks = np.array([perturbed(box(2), np.array([1, -1.0]), np.arange(2), rng) for _ in range(50)])
    assert (kicks != [1, -1]).all()
    assert (np.abs(kicks) <= 1).all()


@pytest.mark.parametrize(("here", "kick", "expected"), [(-0.4, 0.9, 0.4), (0.4, -0.9, 0.4)])
def test_a_restart_keeps_the_better_basin_and_leaves_the_rest_alone(here, kick, expected):
    base, first = base_at(two_wells, [here, 0.7]), np.arange(1)
    model = Model(box(2), first, np.zeros((2, 0), dtype=int))
    restart = Restart(model, base, first, base.moved(0, kick), Noise(), np.random.default_rng(0))
    drive(restart, two_wells)
    assert restart.best.x[0] == pytest.approx(expected, abs=0.03)
    assert restart.best.x[1] == 0.7


def test_the_distribution_learns_a_rotated_ellipsoid_at_the_pace_of_cma_es():
    rng = np.random.default_rng(0)
    root = np.logspace(0, 3, 10)[:, None] * np.linalg.qr(rng.normal(size=(10, 10)))[0]
    distribution = Distribution(np.ones(10), np.ones(10))
    for _ in range(600):
        samples = distribution.sample(5, rng)
        distribution.update(samples[np.argsort(np.sum((samples @ root.T) ** 2, axis=1))])
    assert np.sum((root @ distribution.mean) ** 2) < 1e-8


@pytest.mark.parametrize("level", [0.0, 0.25])
def test_evolution_reaches_an_optimum_on_a_face_of_the_box(level):
    def shifted(x):
        return np.sum((x - [0.5, -0.25, 2, 9]) ** 2)

    strategy, base, rng = Strategy(box(4, level), np.arange(3)), base_at(shifted, np.zeros(4)), np.random.default_rng(0)
    for _ in range(30):
        turn = Evolution(strategy, base, 3, Noise(), rng)
        drive(turn, shifted)
        base = turn.best
    assert base.x == pytest.approx([0.5, -0.25, 1, 0], abs=0.01)


def test_samples_that_round_to_the_mean_leave_the_distribution_sound():
    distribution = Distribution(np.ones(20), np.full(20, 1e-18))
    for _ in range(30):
        distribution.update(distribution.sample(6, np.random.default_rng(0)))
    assert np.isfinite(distribution.root).all()
    assert np.isfinite(distribution.spreads).all()
