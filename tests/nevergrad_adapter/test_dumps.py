import io
import pickle
import subprocess
import sys
from pathlib import Path

import nevergrad as ng
import numpy as np
import pytest

import lel_nevergrad
from lel_nevergrad import ParametrizedLEL
from lel_plugins import LEL, PaperSettings
from nevergrad_adapter.objectives import chain, drive, reaches, sphere, stored_problem

FIXTURES = Path(__file__).parent / "fixtures"
RESUME = """
import pickle, sys
import nevergrad as ng
from nevergrad_adapter.objectives import chain, drive

optimizer = ng.optimizers.base.Optimizer.load(sys.argv[1])
for candidate in pickle.load(sys.stdin.buffer):
    optimizer.tell(candidate, chain(candidate.value))
pickle.dump(drive(optimizer, chain, 200), sys.stdout.buffer)
"""


def test_another_process_continues_a_dump_exactly(make, tmp_path):
    optimizer = make(ng.p.Array(shape=(150,), lower=-6, upper=6))
    drive(optimizer, chain, 200)
    still_open = [optimizer.ask() for _ in range(4)]
    optimizer.dump(tmp_path / "run.pkl")
    command, tests = [sys.executable, "-c", RESUME, tmp_path / "run.pkl"], Path(__file__).parents[1]
    resumed = subprocess.run(command, input=pickle.dumps(still_open), stdout=subprocess.PIPE, cwd=tests, check=True)
    for candidate in still_open:
        optimizer.tell(candidate, chain(candidate.value))
    np.testing.assert_array_equal(pickle.loads(resumed.stdout), drive(optimizer, chain, 200))


@pytest.mark.parametrize("family", ["LEL", "LELPaper"])
def test_a_dump_after_the_archive_was_pruned(make, family, tmp_path):
    optimizer = make(4, family=family)
    for candidate in [optimizer.ask() for _ in range(1100)]:
        optimizer.tell(candidate, sphere(candidate.value))
    optimizer.dump(tmp_path / "run.pkl")
    loaded = lel_nevergrad.LEL.load(tmp_path / "run.pkl")
    np.testing.assert_array_equal(loaded.recommend().value, optimizer.recommend().value)
    np.testing.assert_array_equal(drive(loaded, sphere, 50), drive(optimizer, sphere, 50))


def test_a_dump_made_by_a_callback_in_the_middle_of_a_tell(make, tmp_path):
    whole, broken = make(4, budget=100), make(4, budget=100)
    broken.register_callback("tell", ng.callbacks.OptimizerDump(tmp_path / "run.pkl"))
    broken.register_callback("ask", ng.callbacks.EarlyStopping(has_asked_thirty))
    broken.minimize(chain)
    loaded = lel_nevergrad.LEL.load(tmp_path / "run.pkl")
    loaded.remove_all_callbacks()
    assert loaded.num_tell == 29
    np.testing.assert_array_equal(loaded.minimize(chain).value, whole.minimize(chain).value)


def has_asked_thirty(optimizer):
    return optimizer.num_ask == 30


def test_a_dump_names_nothing_private_to_the_core(make):
    earlier = LEL([(0, 1)] * 3, interactions=[(0, 1)]).structure
    optimizer = make(3, family=ParametrizedLEL(method=PaperSettings(reach=5), interactions=earlier))
    drive(optimizer, sphere, 5)
    modules = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(pickle.dumps(optimizer))).load()
    assert {module for module in modules if module.startswith("lel_")} == {"lel_plugins", "lel_nevergrad._optimizer"}


# Written by release 0.1.0 after 25 results, with two asks open. Never replace them: add a later release's beside them.
@pytest.mark.parametrize(("method", "best_loss", "edges"), [("probing", 9.158327071202464, 3), ("paper", 9.81, 0)])
def test_a_dump_of_the_first_release_opens_and_continues(method, best_loss, edges):
    optimizer = lel_nevergrad.LEL.load(FIXTURES / f"0.1.0-{method}.pkl")
    assert (optimizer.num_ask, optimizer.num_tell, optimizer.budget) == (27, 25, 2000)
    assert optimizer.recommend().loss == best_loss
    assert stored_problem(**optimizer.recommend().kwargs) == pytest.approx(best_loss)
    assert optimizer.structure.names == ("depth", "rate", "unit", "w[0]", "w[1]", "w[2]", "w[3]")
    assert len(optimizer.structure.edges()) == edges
    assert reaches(1e-3 if method == "probing" else best_loss / 2, optimizer, stored_problem, within=1900)


def test_a_candidate_that_was_out_during_the_first_releases_dump_can_be_told():
    optimizer = lel_nevergrad.LEL.load(FIXTURES / "0.1.0-probing.pkl")
    candidate = pickle.loads((FIXTURES / "0.1.0-probing-candidate.pkl").read_bytes())
    optimizer.tell(candidate, -1.0)
    assert optimizer.num_tell_not_asked == 0
    assert optimizer.recommend() is candidate


def test_a_dump_that_holds_logarithms_by_value_opens_and_continues():
    optimizer = lel_nevergrad.LEL.load(FIXTURES / "logs-by-value.pkl")
    best = optimizer.recommend()
    assert (optimizer.num_tell, stored_problem(**best.kwargs)) == (10, best.loss)
    assert reaches(1e-3, optimizer, stored_problem, within=1900)
