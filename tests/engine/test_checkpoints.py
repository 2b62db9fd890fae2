"""Saving, loading, and files that are not what they should be."""

import copy
import io
import json
import multiprocessing
import os
import pickle
import pickletools
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest

from engine.support import BOX, chain, clone, drive, sphere, state_of
from lel_plugins import LEL, Evaluation, PaperSettings
from lel_plugins._checkpoint import archive, working

FIXTURES = Path(__file__).with_name("fixtures")
PROBLEMS = {
    "smooth": ({"bounds": [(-5, 5)] * 12}, lambda x: (chain(x), None)),
    "rugged": ({"bounds": BOX}, lambda x: (np.abs(x - 1).sum() - np.cos(7 * x).sum(), None)),
    "noisy": ({"x0": [0] * 5, "noisy": True}, lambda x: (sphere(x) * (1 + 0.05 * np.sin(1e9 * x.sum())), None)),
    "mixed": (
        {"bounds": [*BOX, (0, 3), (2, 2)], "integrality": [1, 0, 0, 0, 0, 0], "categorical": [0, 0, 0, 0, 1, 0]},
        lambda x: (chain(x) if x[1] < 3 else np.nan, [x[1] + x[2], -x[3]]),
    ),
}


@pytest.fixture
def saved(tmp_path):
    optimizer = LEL(BOX, seed=0)
    drive(optimizer, sphere, 30)
    optimizer.save(tmp_path / "run.lel")
    return tmp_path / "run.lel"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as old:
        members = {each: old.read(each) for each in old.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for each, content in members.items():
            new.writestr(each, content)


def set_in_manifest(path, **entries):
    rewrite(path, "manifest.json", lambda text: json.dumps(json.loads(text) | entries))


def halfway_to_best(members, values, variables, rng):
    return (members + members[0]) / 2 + 0.01 * rng.normal(size=members.shape)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_run_saved_again_and_again_equals_an_unbroken_one(method, problem, tmp_path):
    options, function = PROBLEMS[problem]
    unbroken, resumed = (LEL(**options, method=method, seed=1, budget=900) for _ in range(2))
    rng, out = np.random.default_rng(0), []
    for step in range(900):
        out.append(unbroken.ask())
        assert resumed.ask().tobytes() == out[-1].tobytes()
        if step % 61 == 0:
            resumed.save(str(tmp_path / "run.lel"))
            resumed = LEL.load(tmp_path / "run.lel")
        if len(out) > 3:
            x = out.pop(rng.integers(len(out)))
            x = x.astype(np.float32).astype(float) if step > 700 else x
            unbroken.tell(x, *function(x))
            resumed.tell(x, *function(x))
    assert (resumed.progress.evaluations == unbroken.progress.evaluations).all()
    assert (resumed.recommend() == unbroken.recommend()).all()
    assert (resumed.structure.graph != unbroken.structure.graph).nnz == 0


def test_other_code_continues_from_the_durable_part(method, tmp_path, monkeypatch):
    old = LEL([(-5, 5)] * 6, method=method, seed=0, budget=2000, names=list("abcdef"))
    tried = drive(old, lambda x: chain(x) + np.sum(x**4), 150)
    out = old.ask(2)
    old.save(tmp_path / "run.lel")
    monkeypatch.setattr(working, "CODE_DIGEST", "a later release")
    monkeypatch.setattr(working, "unpack", None)
    new = LEL.load(tmp_path / "run.lel")
    assert (new.best_value, new.evaluations, new.budget) == (old.best_value, 150, 2000)
    assert (repr(new.structure), repr(new.progress)) == (repr(old.structure), repr(old.progress))
    assert new._engine.search.spec.budget == 1850
    new.tell(out, [1e3, 1e3])
    assert "not asked" not in new.progress.spent
    more = drive(new, lambda x: chain(x) + np.sum(x**4), 600)
    assert len(np.unique(np.r_[tried, out, more], axis=0)) == 752
    assert new.best_value <= old.best_value


def test_the_digest_follows_the_search_code(tmp_path, monkeypatch):
    monkeypatch.setattr(working.resources, "files", lambda package: tmp_path)
    (tmp_path / "_search" / "deep").mkdir(parents=True)
    digests = []
    for name, text in [("_search/deep/step.py", "1"), ("plots.py", "1"), ("_search/deep/step.py", "2")]:
        (tmp_path / name).write_text(text)
        digests.append(working._code_digest())
    assert digests[0] == digests[1] != digests[2]


def fixture_problem(x):
    valley = np.sum(100 * (x[1:6] - x[:5] ** 2) ** 2 + (1 - x[:5]) ** 2)
    return valley + (x[6] - 2) ** 2 + (x[7] != 1), [x[0] - 4]


@pytest.mark.parametrize("name", ["probing.lel", "paper.lel", "probing.pickle"])
def test_files_of_the_first_release_open_and_continue(name):
    """The files in fixtures/ stand for those that users hold: add new ones, and never rewrite these."""
    path = FIXTURES / f"0.1.0-{name}"
    expected = json.loads(path.with_suffix(".json").read_text())
    optimizer = LEL.load(path) if path.suffix == ".lel" else pickle.loads(path.read_bytes())
    assert (optimizer.evaluations, optimizer.budget) == (expected["evaluations"], 5000)
    assert (optimizer.best_x.tolist(), optimizer.best_value) == (expected["best_x"], expected["best_value"])
    assert optimizer.progress.best_values[-1] == expected["best_value"]
    assert [list(edge) for edge in optimizer.structure.edges()] == expected["edges"]
    for x in np.array(expected["open"]):
        optimizer.tell(x, *fixture_problem(x))
    assert "not asked" not in optimizer.progress.spent
    for _ in range(1500):
        x = optimizer.ask()
        optimizer.tell(x, *fixture_problem(x))
    assert optimizer.best_value < expected["best_value"]


def format_2_problem(x):
    residuals = np.r_[np.log(x[0] / 3e-4), x[1:4] - [1, 2, 3], x[1] * x[2] - 2, x[4:] - 1]
    return Evaluation(
        residuals @ residuals, residuals=residuals, equalities=[x[1] - 1], constraints=[x[3] - 2, 2 - x[3]]
    )


def test_a_file_of_format_2_opens_and_continues():
    optimizer, expected = LEL.load(FIXTURES / "format-2.lel"), json.loads((FIXTURES / "format-2.json").read_text())
    assert (optimizer.evaluations, optimizer.best_x.tolist()) == (expected["evaluations"], expected["best_x"])
    assert optimizer.progress.best_values[-1] == expected["best_value"]
    assert {name: each.toarray().tolist() for name, each in optimizer.structure.reads.items()} == expected["reads"]
    assert optimizer._engine.setup.space.log.tolist() == [True] + [False] * 29
    assert optimizer._engine.setup.feasibility.equality_tolerance == 1e-5
    drive(optimizer, format_2_problem, 200)
    assert optimizer.best_value == pytest.approx(1, abs=1e-4)


def test_a_pickle_names_only_the_public_class(method):
    optimizer = LEL(BOX, method=method)
    named = [argument for code, argument, _ in pickletools.genops(pickle.dumps(optimizer, 2)) if code.name == "GLOBAL"]
    assert set(named) - {"_codecs encode"} == {"lel_plugins LEL"}
    assert (copy.deepcopy(optimizer).ask(3) == optimizer.ask(3)).all()


def test_a_users_variation_is_given_back_or_replaced(tmp_path):
    optimizer = LEL(BOX, method=PaperSettings(variation=halfway_to_best, population_size=8), seed=0)
    drive(optimizer, sphere, 60)
    optimizer.save(tmp_path / "run.lel")
    with pytest.warns(UserWarning, match=r"LEL.load\(path, variation=...\)"):
        without = LEL.load(tmp_path / "run.lel")
    assert without.best_value == optimizer.best_value
    assert without._engine.setup.settings == PaperSettings(population_size=8)
    copies = clone(optimizer), LEL.load(tmp_path / "run.lel", variation=halfway_to_best)
    expected = drive(optimizer, sphere, 40)
    assert all((drive(each, sphere, 40) == expected).all() for each in copies)


def test_a_search_that_was_cut_short_is_not_saved(monkeypatch):
    optimizer = LEL(BOX, seed=0)
    drive(optimizer, sphere, 10)
    x = optimizer.ask()
    with monkeypatch.context() as patch:
        patch.setattr(type(optimizer._engine.search.method), "receive", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            optimizer.tell(x, -1.0)
    loaded = clone(optimizer)
    assert (loaded.best_value, loaded._engine.search.began_at) == (-1, 11)


def test_a_state_that_is_not_plain_data_does_not_cost_the_results(spied):
    optimizer, _ = spied()
    drive(optimizer, sphere, 5)
    with pytest.warns(UserWarning, match="Spy is not plain data"):
        assert clone(optimizer).best_value == optimizer.best_value


def test_a_working_state_that_names_a_foreign_class_is_left_out(saved):
    rewrite(saved, "search/state.json", lambda _: '["object", "pathlib:Path"]')
    with pytest.warns(UserWarning, match="not a class of the search's state"):
        assert LEL.load(saved).evaluations == 30


def npy_bytes(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def other_zip(path):
    with path.open("wb") as stream:
        np.savez(stream, x=[1])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(path.read_bytes()[:2]), "cut short"),
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), "cut short"),
        (lambda path: path.write_bytes(pickle.dumps({})), "not an LEL checkpoint"),
        (other_zip, "not an LEL checkpoint"),
        (lambda path: set_in_manifest(path, version=3), "version 3, newer .* upgrade"),
        (lambda path: set_in_manifest(path, evaluations=None), "damaged"),
        (lambda path: path.write_bytes(b"best/y".join(path.read_bytes().rsplit(b"best/x", 1))), "damaged"),
        (lambda path: set_in_manifest(path, names=["a"]), "damaged .*names has length 1"),
        (lambda path: rewrite(path, "manifest.json", lambda _: "[" * 10**5), "damaged"),
        (lambda path: rewrite(path, "best/x.npy", lambda _: npy_bytes(np.array([None] * 4))), "best/x.npy does not"),
        (lambda path: rewrite(path, "space/low.npy", lambda old: old.replace(b"(4,)", b"(9,)")), "low.npy does not"),
        (lambda path: rewrite(path, "structure/order.npy", lambda _: npy_bytes(np.zeros(4, int))), "each variable"),
    ],
)
def test_a_bad_file_is_named_for_what_it_is(saved, spoil, message):
    spoil(saved)
    with pytest.raises(ValueError, match=f"run.lel.*{message}"):
        LEL.load(saved)


@pytest.mark.filterwarnings("ignore:the working state")
def test_a_flipped_byte_is_refused_or_harmless(saved):
    whole, rng, best = saved.read_bytes(), np.random.default_rng(0), LEL.load(saved).best_x
    refused = 0
    for place in rng.integers(len(whole), size=150):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            loaded = LEL.load(saved)
        except ValueError:
            refused += 1
        else:
            assert np.array_equal(loaded.best_x, best)
    assert refused > 0


def test_a_file_that_unpacks_too_large_is_refused(saved, monkeypatch):
    monkeypatch.setattr(archive, "MAX_UNPACKED_BYTES", 10**6)
    rewrite(saved, "recent/values.npy", lambda _: bytes(2 * 10**6))
    with pytest.raises(ValueError, match="too large"):
        LEL.load(saved)


def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space left")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        LEL(BOX).save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def test_a_file_is_plain_numpy_and_json(saved):
    with np.load(saved) as members:
        assert (members["best/x"] == LEL.load(saved).best_x).all()
        assert json.loads(members["manifest.json"])["evaluations"] == 30
    assert state_of(LEL.load(saved)) == saved.read_bytes()


def keep_saving(path, started):
    optimizer = LEL.load(path)
    while True:
        drive(optimizer, sphere, 1)
        optimizer.save(path)
        started.send(None)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="twenty fresh interpreters would be slow")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_killed_writer_leaves_a_file_that_loads(saved):
    context, evaluations = multiprocessing.get_context("fork"), 30
    for delay in np.random.default_rng(0).uniform(0, 0.02, size=20):
        ours, theirs = context.Pipe()
        writer = context.Process(target=keep_saving, args=(saved, theirs), daemon=True)
        writer.start()
        started = ours.poll(60)
        time.sleep(delay)
        writer.kill()
        writer.join()
        evaluations, before = LEL.load(saved).evaluations, evaluations
        assert started
        assert evaluations > before
