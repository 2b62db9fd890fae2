"""Each search of the default method continues bit for bit from a checkpoint, with results out of order."""

import zlib

import numpy as np
import pytest

from engine.support import BOX, chain, clone, sphere
from lel_plugins import LEL, Evaluation

pytestmark = pytest.mark.filterwarnings("error")


def valley(x):
    return np.r_[10 * (x[1:] - x[:-1] ** 2), 1 - x]


def fit(x):
    return Evaluation(valley(x) @ valley(x), residuals=valley(x))


def constrained_terms(x):
    terms = valley(x) ** 2
    return Evaluation(terms.sum(), terms=terms, constraints=[x @ x - 4], equalities=[x[0] - x[1] ** 2])


def noisy(x):
    return chain(x) + 0.1 * np.random.default_rng(zlib.crc32(x.tobytes())).normal()


def score(x):
    return float(np.floor(3 * abs(np.log10(x[0]) + 2)) + np.floor(abs(x[1] - 1)) + (x[2] != 3))


def branches(x):
    return sphere(x[:2] - x[2]) + (x[2] != 2)


def start(size):
    return {"bounds": [(-5, 5)] * size, "x0": np.linspace(-1.5, 0.5, size)}


# name -> the objective, its options, the evaluations, and the purposes that the run must have served
RUNS = {
    "residuals": (fit, start(20), 90, {"outputs"}),
    "terms and constraints": (constrained_terms, start(6), 120, {"outputs"}),
    "opening": (
        score,
        {"bounds": [(1e-5, 1), (-5, 5), (0, 4)], "log": [1, 0, 0], "categorical": [0, 0, 1]},
        45,
        {"opening", "surrogate"},
    ),
    "levels": (branches, {"bounds": [*BOX[:2], (0, 3)], "x0": [0, 0, 0], "categorical": [0, 0, 1]}, 200, {"levels"}),
    "noise": (noisy, start(5), 250, {"regression"}),
    "scales": (lambda x: chain(x * [1e6, 1, 1e-6]), {"x0": [0, 0, 0]}, 60, {"scales"}),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_run_saved_again_and_again_equals_an_unbroken_one(name):
    function, options, evaluations, purposes = RUNS[name]
    unbroken, resumed = (LEL(**options, seed=1, budget=evaluations) for _ in range(2))
    rng, out = np.random.default_rng(0), []
    for step in range(evaluations):
        out.append(unbroken.ask())
        assert resumed.ask().tobytes() == out[-1].tobytes()
        if step % (evaluations // 9) == 1:
            resumed = clone(resumed)
        if len(out) > 1:
            x = out.pop(rng.integers(len(out)))
            unbroken.tell(x, function(x))
            resumed.tell(x, function(x))
    assert purposes <= unbroken.progress.spent.keys()
    assert (resumed.recommend() == unbroken.recommend()).all()
    assert np.array_equal(resumed.structure.effects, unbroken.structure.effects, equal_nan=True)
    assert str(resumed.structure) == str(unbroken.structure)
