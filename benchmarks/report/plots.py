"""The pictures of the docs."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from benchmarks.meter import CURVE, Meter, marks
from benchmarks.paper.solvers import DEFAULT, FULL
from benchmarks.report.paper import BUDGETS, log_gaps
from benchmarks.report.scores import Results, Runs
from benchmarks.solvers.lel import lel
from benchmarks.suites import SOLVED, Case

BLUE = "#08519c"
DPI = 90  # legible at the width of a page, in small files


def draw_all(results: dict[str, Results], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for case, runs in results["structured"].items():
        if case.name == "blocks 96":
            overview(case, runs).savefig(folder / "overview.png", dpi=DPI)
    for budget in BUDGETS if results["paper"] else ():
        box_plots(results["paper"], budget).savefig(folder / f"paper-{budget}.png", dpi=DPI)


def overview(case: Case, runs: Runs) -> Figure:
    """The graph that one run learns in a fifth of the budget, beside the stored curves."""
    structure = lel(Meter(case.build(0), case.budget // 5), seed=0).structure
    figure = Figure(figsize=(11, 3.5), layout="constrained")
    before, after, curves = figure.subplots(1, 3, width_ratios=[1, 1, 1.5])
    linked = (structure.graph.toarray() > 0) | np.eye(len(structure.order), dtype=bool)
    for axes, order, title in (
        (before, np.sort(structure.order), "Interactions that LEL found"),
        (after, structure.order, "The same, in LEL's order"),
    ):
        axes.imshow(linked[np.ix_(order, order)], cmap="Blues", vmin=0, vmax=1.15, interpolation="nearest")
        axes.set(title=title, xticks=[], yticks=[], xlabel=f"{len(order)} variables")
    position = np.argsort(structure.order)
    for group in structure.groups:
        first, last = position[group].min() - 0.5, position[group].max() + 0.5
        after.fill_between([first, last], first, last, color=BLUE, alpha=0.2, linewidth=0)
    _draw_curves(curves, runs)
    curves.set(title=f"Gap to the minimum, {len(case.seeds)} runs each", xlim=(0, case.budget), ylim=(SOLVED, None))
    return figure


def _draw_curves(axes: Axes, runs: Runs) -> None:
    for index, (name, rows) in enumerate(runs.items()):
        for row in rows:
            evaluations = np.minimum(marks(row.budget, CURVE)[: len(row.gaps)], row.evaluations)
            label = name if row is rows[0] else None
            axes.semilogy(evaluations, row.gaps, color=f"C{index}" if index else BLUE, linewidth=1, label=label)
    axes.xaxis.set(major_formatter=EngFormatter(sep=""), major_locator=MaxNLocator(4), label_text="evaluations")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")


def box_plots(results: Results, budget: int) -> Figure:
    """The default method is left to the tables: at the floor of -10 it would flatten every other box."""
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    figure.supxlabel(f"log gap after {budget:,} evaluations (lower is better)")
    for axes, (name, gaps) in zip(figure.subplots(2, 3).flat, log_gaps(results, budget).items(), strict=False):
        gaps.pop(DEFAULT, None)
        drawn = axes.boxplot(
            list(gaps.values()), orientation="horizontal", widths=0.6, patch_artist=True, medianprops={"color": "black"}
        )
        for box, algorithm in zip(drawn["boxes"], gaps, strict=True):
            box.set_facecolor("tab:orange" if algorithm == FULL else "lightsteelblue")
        axes.set_yticks(range(1, len(gaps) + 1), list(gaps))
        axes.invert_yaxis()
        axes.set_title(name)
        axes.grid(axis="x", color="0.9")
    return figure
