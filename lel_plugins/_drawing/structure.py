"""The interaction matrices, the barriers and the intervals."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from lel_plugins._methods.contract import Findings
from lel_plugins._report import Structure
from lel_plugins._types import Floats, Indices, Sparse

# With more cells than this to a side, a single edge would shrink below two pixels.
_MOST_CELLS = 200
# More names than this, or longer ones, would overlap or crowd out the matrix.
_MOST_NAMES = 32
_LONGEST_NAME = 20
# The colour scale spans the strengths that occur, but at least one decade and at most six.
_WEAKEST_SHOWN = (1e-6, 0.1)
# The panel of an output's pattern is this share as wide as a matrix of interactions.
PATTERN_WIDTH = 0.6

# Neither scale starts at white, so that the weakest edge and the least searched interval still show.
_STRENGTH_COLOURS = ListedColormap(colormaps["Blues"](np.linspace(0.4, 1.0, 256)))
_EFFORT_COLOURS = ListedColormap(colormaps["Oranges"](np.linspace(0.25, 1.0, 256)))
_UNTESTED_COLOUR = "0.87"
_TOTAL_COLOUR = "thistle"


def draw_structure(figure: Figure, structure: Structure) -> None:
    findings = structure._findings
    size = len(findings.order)
    rows: list[Any] = [["before", "after"], ["key", "barriers"], ["key", "intervals"]]
    panels = figure.subplot_mosaic(
        [row + list(findings.reads) for row in rows],
        height_ratios=[5, 0.55, 1.3],
        width_ratios=[1, 1] + [PATTERN_WIDTH] * len(findings.reads),
    )
    for name, pattern in findings.reads.items():
        _draw_pattern(panels[name], name, pattern, findings.order)
    for panel, order, title in (
        ("before", np.arange(size), "As declared"),
        ("after", findings.order, "After ordering"),
    ):
        image = _draw_matrix(panels[panel], findings, order)
        panels[panel].set_title(title)
        _name_variables(panels[panel], structure.names, order)
    _outline_groups(panels["after"], structure)
    _draw_barriers(panels["barriers"], findings.barriers)
    lines = _draw_intervals(panels["intervals"], findings.intervals, size)
    for panel in ("barriers", "intervals"):
        panels[panel].set_xlim(-0.5, size - 0.5)
    _draw_key(figure, panels["key"], image, lines, findings.totals is not None)
    verdict = ": nearly all pairs interact, and only a sample was tested" if findings.dense else ""
    figure.suptitle(f"Interactions of {size:,} variable{'s' * (size != 1)}{verdict}")


def _draw_matrix(axes: Axes, findings: Findings, order: Indices) -> AxesImage:
    size = len(order)
    strongest, untested, span = _cells(findings, order)
    edge = span * len(strongest) - 0.5
    extent = (-0.5, edge, edge, -0.5)
    grey = LinearSegmentedColormap.from_list("untested", ["white", _UNTESTED_COLOUR])
    axes.imshow(untested, cmap=grey, vmin=0, vmax=1, extent=extent, interpolation="nearest", aspect="auto")
    if findings.totals is not None:
        members = np.zeros((len(findings.totals), len(strongest)))
        np.add.at(members.T, np.argsort(order) // span, (findings.totals != 0).T)
        shared = np.ma.masked_equal(members.T @ members, 0)
        axes.imshow(shared, cmap=ListedColormap([_TOTAL_COLOUR]), extent=extent, interpolation="nearest", aspect="auto")
    scale = LogNorm(np.clip(findings.graph.data.min(initial=1.0), *_WEAKEST_SHOWN), 1.0)
    shown = np.ma.masked_where(strongest == 0, strongest)
    image = axes.imshow(
        shown, cmap=_STRENGTH_COLOURS, norm=scale, extent=extent, interpolation="nearest", aspect="auto"
    )
    axes.set(xlim=(-0.5, size - 0.5), ylim=(size - 0.5, -0.5))
    return image


def _draw_pattern(axes: Axes, name: str, pattern: Sparse, order: Indices) -> None:
    """Which variables each entry of an output reads, with the variables in LEL's order."""
    entries = pattern.tocoo()
    height, width = pattern.shape
    tall, wide = -(-height // _MOST_CELLS), -(-width // _MOST_CELLS)
    cells = np.zeros((-(-height // tall), -(-width // wide)))
    cells[entries.row // tall, np.argsort(order)[entries.col] // wide] = 1
    extent = (-0.5, wide * cells.shape[1] - 0.5, tall * len(cells) - 0.5, -0.5)
    axes.imshow(cells, cmap="Greens", vmin=0, vmax=1.2, extent=extent, interpolation="nearest", aspect="auto")
    axes.set(title=f"What the {name} read", xlabel="position in the order", ylabel="entry")
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(nbins=5, integer=True, min_n_ticks=1))


def _cells(findings: Findings, order: Indices) -> tuple[Floats, Floats, int]:
    """Each cell's strongest edge, the share of its pairs between unsettled variables, and the variables to its side."""
    span = -(-len(order) // _MOST_CELLS)
    cell = np.argsort(order) // span
    count = int(cell.max()) + 1
    edges = findings.graph.tocoo()
    strongest = np.zeros((count, count))
    np.maximum.at(strongest, (cell[edges.row], cell[edges.col]), edges.data)
    return strongest, _pairs(cell[~findings.settled], count) / np.maximum(_pairs(cell, count), 1), span


def _pairs(cells: Indices, count: int) -> Indices:
    """How many pairs of different variables fall into each cell, given each variable's cell along a side."""
    members = np.bincount(cells, minlength=count)
    return np.outer(members, members) - np.diag(members)


def _outline_groups(axes: Axes, structure: Structure) -> None:
    position = np.argsort(structure.order)
    for group in structure.groups:
        first, length = position[group].min() - 0.5, int(np.ptp(position[group])) + 1
        # The paper's method reorders only now and then, so a group can lie scattered along the line.
        if 1 < len(group) == length:
            axes.add_patch(Rectangle((first, first), length, length, fill=False, edgecolor="0.3", linewidth=0.7))


def _name_variables(axes: Axes, names: tuple[str, ...], order: Indices) -> None:
    if len(order) > _MOST_NAMES:
        return
    labels = [_shortened(names[variable]) for variable in order]
    for axis, rotation in ((axes.xaxis, 90), (axes.yaxis, 0)):
        axis.set_ticks(range(len(order)), labels, rotation=rotation, fontsize=8, parse_math=False, usetex=False)


def _shortened(name: str) -> str:
    """Cut in the middle, because long names tend to differ at their ends."""
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[: half - 1]}…{name[-half:]}"


def _draw_barriers(axes: Axes, barriers: Floats) -> None:
    width = float(np.clip(250 / (len(barriers) + 1), 0.4, 3.0))  # in points: about half the space between two
    axes.vlines(np.arange(len(barriers)) + 0.5, 0, barriers, color="firebrick", linewidth=width)
    axes.set(ylim=(0, 1.05), yticks=[0, 1], xticks=[], ylabel="barrier")


def _draw_intervals(axes: Axes, intervals: dict[tuple[int, int], int], size: int) -> LineCollection:
    # The most searched are drawn last, on top; the ends are drawn in, so that neighbours do not run together.
    ranked = sorted((count, start, stop) for (start, stop), count in intervals.items() if count > 0)
    segments = [[(start - 0.3, stop - start), (stop - 0.7, stop - start)] for _, start, stop in ranked]
    counts = np.array([count for count, _, _ in ranked])
    scale = LogNorm(1, counts.max(initial=10))
    lines = LineCollection(segments, array=counts, cmap=_EFFORT_COLOURS, norm=scale, linewidth=2.5)
    lines.set_capstyle("projecting" if size > _MOST_CELLS else "butt")  # or the shortest would vanish
    axes.add_collection(lines)
    axes.set(yscale="log", ylim=(0.7, 1.5 * size), ylabel="interval\nlength", xlabel="position in the order")
    axes.xaxis.set_major_locator(MaxNLocator(nbins=6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(LogLocator(base=2 if size <= _MOST_NAMES else 10))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_minor_locator(NullLocator())
    if not ranked:
        axes.text(
            0.5, 0.5, "none searched in this order", ha="center", va="center", color="0.4", transform=axes.transAxes
        )
    return lines


def _draw_key(figure: Figure, axes: Axes, image: AxesImage, lines: LineCollection, totals: bool) -> None:
    axes.set_axis_off()
    blanks = {"independent": "white", "not tested yet": _UNTESTED_COLOUR} | (
        {"share a total": _TOTAL_COLOUR} if totals else {}
    )
    handles = [Patch(facecolor=colour, edgecolor="0.4", label=label) for label, colour in blanks.items()]
    axes.legend(handles=handles, loc="upper center", ncols=len(handles), frameon=False, borderaxespad=0)
    for drawn, height, label in ((image, 0.66, "strength of interaction"), (lines, 0.2, "evaluations in an interval")):
        bar = axes.inset_axes((0.1, height, 0.8, 0.07))
        figure.colorbar(drawn, cax=bar, orientation="horizontal", label=label).minorticks_off()
