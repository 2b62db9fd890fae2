"""Results that are more than one number: what the engine checks, keeps and hands on."""

import math
import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array

from engine.support import BOX, clone, drive, sphere, state_of
from lel_plugins import LEL, Evaluation, minimize
from lel_plugins._checkpoint import working
from lel_plugins._engine import results

PATTERN = np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 1]])


def fit(x):
    return Evaluation(sphere(x), residuals=x - 1.234)


def test_vectors_reach_the_method_as_copies(spied):
    optimizer, spy = spied()
    residuals = np.array([[1.0, 2.0], [3.0, 4.0]])
    optimizer.tell(optimizer.ask(2), [6, 27], [-1, -2], equalities=[[0], [1]], residuals=residuals, terms=[[1], [2]])
    residuals[:] = 0
    assert [np.ravel(part).tolist() for part in spy.received[2]] == [[27], [-2], [1], [3, 4], [2]]


def test_a_batch_of_records_in_which_some_lack_a_vector(spied):
    optimizer, spy = spied()
    told = [Evaluation(1.0, terms=[0.5, 0.5]), 2.0, Evaluation(math.nan, terms=[1]), Evaluation(3.0, terms=[1, np.nan])]
    optimizer.tell(optimizer.ask(4), told)
    assert [(each.value, each.terms is None) for each in spy.received.values()] == [
        (1, False),
        (2, True),
        (math.inf, True),
        (3, True),
    ]


def test_nan_spoils_a_residual_vector_but_fails_an_equality(spied):
    optimizer, spy = spied()
    optimizer.tell(optimizer.ask(), 5.0, residuals=[1, 2])
    optimizer.tell(optimizer.ask(), 1.0, residuals=np.nan)
    optimizer.tell(optimizer.ask(), 0.0, equalities=[np.nan])
    assert (spy.received[2].residuals, spy.received[3].value, optimizer.best_value) == (None, math.inf, 1)


@pytest.mark.parametrize("name", ["equalities", "residuals", "terms"])
@pytest.mark.parametrize(
    ("vectors", "error", "message"),
    [
        (np.ones((2, 3)), ValueError, "has 3 value.* where earlier results had 2"),
        ([[1, 2], [1]], ValueError, "has 1 value.* where earlier results had 2"),
        (np.ones((3, 2)), ValueError, r"has shape \(3, 2\) for 2 point"),
        (np.ones((2, 2, 1)), ValueError, "has shape"),
        (np.ones((2, 11)), ValueError, "at most 10"),
        ([[1, 2], [1, 2j]], TypeError, "not a real number"),
    ],
)
def test_a_wrong_vector_changes_nothing(name, vectors, error, message, monkeypatch):
    monkeypatch.setattr(results, "MAX_OUTPUTS", 10)
    optimizer = LEL(BOX, seed=0)
    optimizer.tell(optimizer.ask(), 9.0, **{name: [1, 2]})
    asked, before = optimizer.ask(2), state_of(optimizer)
    for each in (optimizer, clone(optimizer)):
        with pytest.raises(error, match=f"{name}.*{message}"):
            each.tell(asked, [1, 2], **{name: vectors})
    assert state_of(optimizer) == before


def test_a_vector_given_twice():
    with pytest.raises(ValueError, match="terms is given twice"):
        LEL(BOX).tell([0] * 4, Evaluation(1.0, terms=[1]), terms=[1])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "evaluate",
    [
        lambda r: Evaluation(np.sqrt(np.mean(r**2)), residuals=r),
        lambda r: Evaluation(np.log(r @ r) - 2, residuals=r),
        lambda r: Evaluation(r @ r / 2 + 7 * r[0], residuals=r, terms=r[:1]),
        lambda r: Evaluation(r.mean(), terms=r.astype(np.float32)),
        lambda r: Evaluation(round(r @ r, 1), residuals=r),
    ],
)
def test_any_rising_formula_accounts_for_the_value(spied, evaluate):
    optimizer, _ = spied()
    drive(optimizer, lambda x: evaluate(x - 1), 200)
    assert not optimizer._engine.habits.accounting.failed


@pytest.mark.parametrize(
    "evaluate",
    [
        lambda r: Evaluation(r @ r, residuals=r[:2]),
        lambda r: Evaluation(r @ r, terms=r),
        lambda r: Evaluation(r @ r, residuals=0 * r),
    ],
)
def test_vectors_that_do_not_account_for_the_value_are_dropped_with_one_warning(spied, evaluate):
    optimizer, spy = spied()
    with pytest.warns(UserWarning, match="do not account for the value") as warned:
        drive(optimizer, lambda x: evaluate(x - 1), 40)
    assert (len(warned), spy.received[40][3:]) == (1, (None, None))


def test_only_the_best_and_the_latest_results_keep_their_vectors(spied):
    optimizer, spy = spied()
    points = drive(optimizer, lambda x: Evaluation(sphere(x), terms=np.full(1000, sphere(x))), 200)
    assert len(optimizer._engine.ledger.vectors) == 32
    worst = points[np.argmax([sphere(x) for x in points[:100]])]
    spy.script = [optimizer.best_x, points[-1], worst]
    optimizer.ask()
    assert [spy.received[ticket].terms is None for ticket in (201, 202, 203)] == [False, False, True]


def test_the_published_method_ignores_the_vectors():
    plain, rich = (drive(LEL(BOX, method="paper", seed=0), function, 80) for function in (sphere, fit))
    assert (plain == rich).all()


def test_minimize_takes_the_record_and_resumes_exactly(tmp_path):
    def interrupt(result):
        if result.nfev == 9:
            raise KeyError

    whole = minimize(fit, BOX, budget=40, seed=0)
    with pytest.raises(KeyError):
        minimize(fit, BOX, budget=40, seed=0, checkpoint=tmp_path / "run.lel", callback=interrupt)
    assert (minimize(fit, BOX, checkpoint=tmp_path / "run.lel").x == whole.x).all()
    assert pickle.loads(pickle.dumps(fit(whole.x))).value == whole.fun


@pytest.fixture
def patterned(spied):
    """An optimizer whose method has found PATTERN, beside a fixed variable."""
    optimizer, spy = spied([*BOX, (1, 1)], names=list("abcde"))
    spy.found = spy.findings()
    spy.found.reads = {"residuals": csr_array(PATTERN.astype(float))}
    return optimizer


def test_the_structure_shows_what_each_output_reads(patterned):
    structure = pickle.loads(pickle.dumps(patterned.structure))
    assert structure.reads["residuals"].toarray().tolist() == np.c_[PATTERN, [0, 0, 0]].tolist()
    assert str(structure).splitlines()[-4:] == [
        "  residuals: 3, each reading 1 to 2 variables",
        "    residuals[0]: a, b",
        "    residuals[1]: c",
        "    residuals[2]: b, d",
    ]


def test_a_later_run_takes_the_pattern(patterned, spied):
    structure = patterned.structure
    for given in (structure, structure.reads):
        assert (spied([*BOX, (1, 1)], interactions=given)[1].spec.reads["residuals"].toarray() == PATTERN).all()
    # Any output may read the variable that was fixed, and the new one.
    spec = spied(names=["d", "a", "e", "new"], warm_start=patterned)[1].spec
    assert spec.reads["residuals"].toarray().tolist() == [[0, 1, 1, 1], [0, 0, 1, 1], [1, 0, 1, 1]]
    with pytest.raises(ValueError, match=r"interactions\['terms'\] has shape \(3, 3\)"):
        LEL(BOX, interactions={"terms": np.eye(3)})


@pytest.mark.filterwarnings("ignore:the search's working state")
def test_the_pattern_and_the_best_vectors_outlive_the_working_state(patterned, monkeypatch):
    patterned.tell(patterned.ask(), 9.0, residuals=[1, 2, 2])
    monkeypatch.setattr(working, "CODE_DIGEST", "a later release")
    loaded = clone(patterned)
    assert (loaded._engine.search.spec.reads["residuals"].toarray() == PATTERN).all()
    assert loaded._engine.record.best.residuals.tolist() == [1, 2, 2]
    assert str(loaded.structure) == str(patterned.structure)
