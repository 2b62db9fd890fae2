"""The tables of docs/paper-results.md, as Markdown."""

import csv
from pathlib import Path

import numpy as np

from benchmarks.paper.functions import FLOOR
from benchmarks.paper.solvers import DEFAULT, FULL, LITERAL
from benchmarks.problems.problem import Floats
from benchmarks.report.scores import Results, Runs
from benchmarks.report.statistics import Summary, summarise
from benchmarks.report.tables import bold, markdown

BUDGETS = (10_000, 50_000)
_PUBLISHED = Path(__file__).parents[1] / "paper" / "published.csv"
# No pair interacts in S1 and every pair does in S6, so neither can tell a graph from chance.
_SPARSE = ("S2", "S3", "S4", "S5")


def paper_tables(results: Results) -> dict[str, str]:
    """By the names of their places on the page."""
    tables = {f"budget {budget}": _main_table(results, budget) for budget in BUDGETS}
    return tables | {"literal": _literal_table(results), "graphs": _graph_table(results)}


def log_gaps(results: Results, budget: int, *, literal: bool = False) -> dict[str, dict[str, Floats]]:
    """By function and algorithm, for the literal reading or for all else. A function needs its run of Full LEL."""

    def of(runs: Runs) -> dict[str, Floats]:
        return {
            name.removesuffix(LITERAL): np.log10([row.gaps[-1] + FLOOR for row in rows])
            for name, rows in runs.items()
            if name.endswith(LITERAL) == literal
        }

    return {case.name: gaps for case, runs in results.items() if case.budget == budget and FULL in (gaps := of(runs))}


def _main_table(results: Results, budget: int) -> str:
    """One of the paper's two tables, with the printed figures beside ours."""
    with _PUBLISHED.open(newline="") as file:
        published = {
            (name, algorithm): [f"{float(median):.2f}", f"{float(iqr):.2f}", *test]
            for printed_budget, name, algorithm, median, iqr, *test in csv.reader(file)
            if printed_budget == str(budget)
        }
    rows = []
    for name, gaps in log_gaps(results, budget).items():
        summaries = summarise(gaps, FULL)
        best = min(round(summary.median, 2) for summary in summaries.values())
        for algorithm, summary in summaries.items():
            ours = [bold(f"{summary.median:.2f}", round(summary.median, 2) == best), f"{summary.iqr:.2f}"]
            rows.append([name, algorithm, *ours, *_test(summary), *published.get((name, algorithm), [""] * 4)])
    figures = ["median", "IQR", "A12", "p"]
    return markdown(["function", "algorithm", *figures, *(f"paper's {each}" for each in figures)], rows, 2)


def _literal_table(results: Results) -> str:
    cells: dict[tuple[str, str], list[str]] = {}
    for budget in BUDGETS:
        for name, gaps in log_gaps(results, budget, literal=True).items():
            for algorithm, summary in summarise(gaps, FULL).items():
                cells.setdefault((name, algorithm), []).extend([f"{summary.median:.2f}", *_test(summary)])
    figures = [title for budget in BUDGETS for title in (f"median at {budget:,}", "A12", "p")]
    rows = ([*names, *row] for names, row in cells.items() if len(row) == len(figures))
    return markdown(["function", "algorithm", *figures], rows, 2)


def _graph_table(results: Results) -> str:
    """Counts are pooled over the seeds. Chance is a graph with as many edges, placed at random."""
    rows = []
    for case, runs in results.items():
        if case.name not in _SPARSE or case.budget != BUDGETS[0]:
            continue
        problem = case.build(0)
        real, pairs = problem.graph.nnz // 2, problem.dimension * (problem.dimension - 1) // 2
        for algorithm in filter(runs.__contains__, (FULL, FULL + LITERAL, "DG2+CC", DEFAULT)):
            edges, hits, neighbours = (
                np.mean([row.notes.get(note, np.nan) for row in runs[algorithm]])
                for note in ("edges", "true_edges", "true_neighbours")
            )
            shares = [hits / edges if edges else np.nan, real / pairs, hits / real, edges / pairs]
            shares.append(neighbours / (problem.dimension - 1))
            rows.append([case.name, algorithm, f"{edges:.0f}", *("" if np.isnan(s) else f"{s:.3f}" for s in shares)])
    return markdown(["function", "method", "edges", "precision", "chance", "recall", "chance", "neighbours"], rows, 2)


def _test(summary: Summary) -> list[str]:
    if summary.p is None:
        return ["", ""]
    return [f"{summary.a12:.2f}", "<0.001" if summary.p < 0.001 else f"{summary.p:.3f}"]
