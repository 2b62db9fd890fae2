import pytest

from benchmarks.__main__ import DOCS
from benchmarks.meter import CURVE
from benchmarks.report.page import current_pages, fill
from benchmarks.report.plots import draw_all
from benchmarks.report.scores import digits, load_results
from benchmarks.report.tables import all_tables
from benchmarks.suites import SUITES, Case
from benchmarks.table import RESULTS, Row, read_rows, write_rows


def solved(evaluations):
    return Row("p", 20_000, "o", 0, evaluations, True, [100.0, 1e-9], {})


def unsolved(gap):
    return Row("p", 20_000, "o", 0, 20_000, False, [100.0] + [gap] * (len(CURVE) - 1), {})


def body(table, **given):
    """The rows of a table, from the runs on each problem of some suites."""
    results = {
        suite: {Case(name, None, 20_000): runs for name, runs in given.get(suite, {}).items()} for suite in SUITES
    }
    return all_tables(results)[table].splitlines()[2:]


@pytest.fixture(scope="module")
def stored():
    return {suite: load_results(RESULTS, suite) for suite in SUITES}


def test_rows_survive_the_table(tmp_path):
    row = Row("a, b", 300, "LEL", 1, 7, True, [float("inf"), -0.25, 1e-9], {"edges": 3}, 1.5, "abc1234")
    write_rows(tmp_path, "suite", [row])
    assert read_rows(tmp_path, "suite") == [row]


def test_runs_short_of_seeds_or_with_another_budget_are_not_reported(tmp_path):
    plans = {"L-BFGS-B": (5, 20_000), "CMA-ES": (4, 20_000), "dd-CMA-ES": (5, 15_000)}
    rows = [
        Row("hub 96", budget, name, seed, 1, True, [0.0], {})
        for name, (n, budget) in plans.items()
        for seed in range(n)
    ]
    write_rows(tmp_path, "structured", rows)
    assert [list(runs) for runs in load_results(tmp_path, "structured").values()] == [["L-BFGS-B"]]


def test_the_median_counts_unsolved_runs():
    runs = {"a": [solved(1000), unsolved(10.0), solved(3000)], "b": [solved(1000), unsolved(10.0), unsolved(0.01)]}
    assert body("rough", rough={"p": runs}) == ["| p | **3,000** | (0.01) |"]


def test_digits_are_capped_and_follow_a_beaten_reference():
    closed = digits({"a": [unsolved(0.1)], "b": [unsolved(1e-20)], "c": [unsolved(100.0)]})
    assert [closed[name][-1] for name in "abc"] == pytest.approx([3, 8, 0])
    closed = digits({"a": [unsolved(-80.0)], "b": [unsolved(-100.0)]})
    assert [closed[name][-1] for name in "ab"] == pytest.approx([1, 8])


def test_losses_are_clear_leads_of_a_peer():
    pairs = {
        "level": (solved(1000), solved(950)),
        "slower": (solved(1000), solved(800)),
        "unsolved": (unsolved(1e-7), solved(19_000)),
        "further": (unsolved(10.0), unsolved(1.0)),
        "won": (solved(19_000), unsolved(1e-7)),
    }
    structured = {name: {"LEL": [ours], "CMA-ES": [theirs]} for name, (ours, theirs) in pairs.items()}
    cutest = {
        "capped": {"LEL": [unsolved(1e-7)], "NGOpt": [unsolved(1e-20)]},
        "short": {"LEL": [unsolved(1.0)], "CMA-ES": [unsolved(5.0)], "NGOpt": [unsolved(0.1)]},
    }
    assert body("losses", structured=structured, cutest=cutest) == [
        "| `structured` | 3 of 5 | slower (CMA-ES), unsolved (CMA-ES), further (CMA-ES) |",
        "| `cutest` | 1 of 2 | short (NGOpt by 1.00) |",
    ]


def test_means_leave_out_an_optimizer_that_lacks_a_problem():
    cutest = {"a": {"LEL": [unsolved(0.9)], "CMA-ES": [unsolved(0.0)]}, "b": {"LEL": [unsolved(0.009)]}}
    assert body("cutest", cutest=cutest) == ["| LEL | **3.05** | **3.05** | **3.05** |"]


def test_runs_are_paired_by_seed_and_a_tie_is_no_lead():
    runs = {"LELSampler": list(map(unsolved, [1.0, 2.0, 9.0])), "TPESampler": list(map(unsolved, [3.0, 2.0, 4.0]))}
    assert body("mixed", mixed={"p": runs}) == ["| p | **2** | 3 | 1 of 3 |"]


def test_early_leads_are_counted_at_each_mark_with_a_tie_as_half():
    def study(*gaps):
        return Row("p", 60, "o", 0, 60, False, list(gaps), {})

    runs = {"LELSampler": [study(3, 2, 1), study(3, 1, 1)], "RandomSampler": [study(2, 2, 2), study(2, 2, 2)]}
    assert body("early", tuning={"p": runs}) == ["| RandomSampler | 0% | 75% | 100% |"]


def test_a_function_stands_beside_its_own_record():
    assert body("lsgo", lsgo={"F2": {"LEL": [unsolved(20.0)]}, "F3": {"LEL": [unsolved(20.0)]}}) == [
        "| F2 | **2.00e+01** | 1.40e+03 |",
        "| F3 | 2.00e+01 | **3.78e-02** |",
        "",
        "LEL is ahead of the record on 1 of the 2 functions.",
    ]


def test_only_the_marked_place_is_rewritten():
    page = "before\n<!-- generated: t -->\nold\n<!-- end -->\nafter\n<!-- end -->"
    assert fill(page, {"t": r"\1"}) == page.replace("old", "\n\\1\n")
    with pytest.raises(ValueError, match="generated: other"):
        fill(page, {"other": ""})


def test_the_pages_show_the_stored_results(stored):
    for page, text in current_pages(stored, DOCS).items():
        assert page.read_text(encoding="utf-8") == text, "run: python -m benchmarks --report"


def test_every_picture_of_the_docs_can_be_drawn(stored, tmp_path):
    draw_all(stored, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in (DOCS / "images").iterdir()}
