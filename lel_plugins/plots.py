"""Pictures of what a run learned and of where its evaluations went. Needs matplotlib."""

from importlib.util import find_spec

if find_spec("matplotlib") is None:
    raise ModuleNotFoundError(
        'lel_plugins.plots needs matplotlib. Install it with: pip install "matplotlib>=3.8"', name="matplotlib"
    )

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from lel_plugins import Progress, Structure
from lel_plugins._drawing.progress import draw_progress
from lel_plugins._drawing.structure import PATTERN_WIDTH, draw_structure

__all__ = ["plot_progress", "plot_structure"]


def plot_structure(source: object) -> Figure:
    """Draw the interaction matrix before and after ordering, with the barriers and the intervals searched.

    Each output whose pattern is known gets a panel that shows which variables its entries read.

    Args:
        source: A `Structure`, or anything that has one as `.structure`: an `LEL`, the result of `minimize` or a
            Nevergrad optimizer.
    """
    structure = _structure_of(source)
    figure = plt.figure(figsize=(5.5 * (2 + PATTERN_WIDTH * len(structure._findings.reads)), 7.5), layout="constrained")
    draw_structure(figure, structure)
    return figure


def plot_progress(source: object) -> Figure:
    """Draw the best value against evaluations, above what those evaluations were spent on.

    Args:
        source: A `Progress`, or anything that `plot_structure` takes.
    """
    progress = source if isinstance(source, Progress) else _structure_of(source).progress
    if progress is None:
        raise ValueError("source is a Structure with no progress record; pass the optimizer or the result instead")
    figure = plt.figure(figsize=(9, 5.5), layout="constrained")
    draw_progress(figure, progress)
    return figure


def _structure_of(source: object) -> Structure:
    structure = getattr(source, "structure", source)
    if not isinstance(structure, Structure):
        raise TypeError(
            f"source must be an LEL optimizer, a result of minimize or a Structure, not {type(source).__name__}; "
            "for Optuna, pass sampler.structure(study)"
        )
    return structure
