import os
import shutil
from dataclasses import replace

import pytest

from benchmarks import __main__ as command
from benchmarks import runner
from benchmarks.suites import SUITES
from benchmarks.table import Row, read_rows, write_rows


@pytest.fixture(autouse=True)
def _leave_the_checkout_alone(tmp_path, monkeypatch):
    for page in "benchmarks.md", "paper-results.md":
        shutil.copy(command.DOCS / page, tmp_path)
    monkeypatch.setattr(command, "DOCS", tmp_path)
    monkeypatch.setattr(command, "RESULTS", tmp_path)


def shorten(monkeypatch, name, *changes):
    """The suite's first case, once for each of `changes`, with a short budget."""
    short = replace(SUITES[name].cases[0], budget=30, seeds=(0,))
    monkeypatch.setitem(SUITES, name, replace(SUITES[name], cases=[replace(short, **change) for change in changes]))


def test_only_missing_runs_are_made_and_a_failure_costs_only_itself(tmp_path, monkeypatch, capsys):
    shorten(monkeypatch, "structured", {"name": "unknown to the workers"}, {"seeds": (0, 1)})
    write_rows(tmp_path, "structured", [Row("sphere 96", 30, "L-BFGS-B", 0, 7, True, [0.0], {})])
    assert command.main(["structured", "--only", "L-BFGS-B", "--workers", "1"]) == 1
    assert [(row.seed, row.evaluations) for row in read_rows(tmp_path, "structured")] == [(0, 7), (1, 30)]
    assert "1 runs failed, the first being Job(problem='unknown to the workers'" in capsys.readouterr().err
    assert "| problem | L-BFGS-B |\n| --- | ---: |\n| sphere 96 | **(" in (tmp_path / "benchmarks.md").read_text(
        "utf-8"
    )


def test_a_run_of_lel_is_stored_with_its_commit_and_its_state_weighed(tmp_path, monkeypatch):
    shorten(monkeypatch, "scale", {})
    monkeypatch.setattr(runner, "_library_commit", lambda: "abc1234")
    assert command.main(["scale"]) == 0
    (row,) = read_rows(tmp_path, "scale")
    assert (row.optimizer, row.evaluations, row.commit) == ("LEL", 30, "abc1234")
    assert row.notes["state_mb"] > 0.008  # one point of 1,000 variables


def test_workers_get_one_blas_thread_and_the_caller_keeps_its_own(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "7")
    with runner._pool(1) as pool:
        assert pool.submit(os.getenv, "OPENBLAS_NUM_THREADS").result() == "1"
    assert os.environ["OPENBLAS_NUM_THREADS"] == "7"


@pytest.fixture
def discarded(tmp_path, monkeypatch):
    """Stores two rows for each of some suites, and hides OptiProfiler. Calling it tells which rows are gone."""
    stored = {(suite, optimizer) for suite in ("structured", "rough", "cutest") for optimizer in ("LEL", "CMA-ES")}
    for suite, _ in stored:
        write_rows(tmp_path, suite, [Row("p", 1, name, 0, 1, True, [0.0], {}) for name in ("LEL", "CMA-ES")])
    monkeypatch.setattr(command, "find_spec", lambda module: None if module == "optiprofiler" else module)
    return lambda: stored - {(suite, row.optimizer) for suite, _ in stored for row in read_rows(tmp_path, suite)}


@pytest.mark.parametrize(("arguments", "optimizer"), [([], "LEL"), (["--peers"], "CMA-ES")])
def test_fresh_discards_up_front_but_nothing_that_it_cannot_run(discarded, monkeypatch, capsys, arguments, optimizer):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "run_suite", interrupt)
    assert command.main(["--fresh", *arguments]) == 130
    assert discarded() == {("structured", optimizer), ("rough", optimizer)}
    assert "Skipping cutest, which needs optiprofiler" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("rough cutest --fresh", "cutest needs optiprofiler; docs/benchmarks.md"),
        ("rough ruff --fresh", "no suite is called 'ruff'"),
        ("rough --fresh --only LEL NGOpt", "no optimizer called 'NGOpt'"),
        ("--fresh --report", "--report runs nothing"),
        ("--fresh --workers 0", "at least 1"),
    ],
)
def test_a_refused_command_discards_nothing(discarded, capsys, arguments, cause):
    with pytest.raises(SystemExit):
        command.main(arguments.split())
    assert cause in capsys.readouterr().err
    assert not discarded()
