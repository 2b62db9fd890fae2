"""The optimizers of the study: the published method with its variants, and those that it is compared with."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from benchmarks.meter import Meter
from benchmarks.paper.functions import BOUND, NAMES
from benchmarks.paper.grouping import differential_grouping
from benchmarks.paper.sansde import SaNSDE
from benchmarks.problems.problem import Floats
from benchmarks.solvers.lel import lel
from lel_plugins import PaperSettings, Structure

_SUBPOPULATION = 50  # the paper's N
_FIRST_SIGMA = 0.3 * 2 * BOUND  # the usual three tenths of the range

FULL, DEFAULT, LITERAL = "Full LEL", "Default method", ", literal"
_ORDERED = ("S2", "S3", "S5")
# Each variant with the functions on which the paper runs it. The redrawn order is a control that the paper lacks.
_CLOSEST = {
    FULL: (PaperSettings(), NAMES),
    "A1 graph only": (PaperSettings(blocks="components"), ("S2", "S3", "S4", "S5")),
    "A2 random order": (PaperSettings(ordering="random"), _ORDERED),
    "A3 no barriers": (PaperSettings(blocks="windows"), _ORDERED),
    "A4 no queue": (PaperSettings(collisions="merge"), ("S4",)),
    "A5 random intervals": (PaperSettings(blocks="random"), _ORDERED),
    "Redrawn order": (PaperSettings(ordering="redrawn"), _ORDERED),
}
VARIANTS = _CLOSEST | {
    name + LITERAL: (replace(settings, reading="literal"), functions)
    for name, (settings, functions) in _CLOSEST.items()
}


def published(variant: str, meter: Meter, seed: int) -> None:
    # With `noisy=True` a repeated trial costs an evaluation, as it would in a plain implementation.
    _note_structure(meter, lel(meter, seed, method=VARIANTS[variant][0], noisy=True).structure)


def default(meter: Meter, seed: int) -> None:
    # It would start at the centre of the box, which is the optimum of S1, S5 and S6.
    start = np.random.default_rng([seed, 1]).uniform(meter.problem.lower, meter.problem.upper)
    _note_structure(meter, lel(meter, seed, x0=start).structure)


def _note_structure(meter: Meter, structure: Structure) -> None:
    _note_graph(meter, structure.graph.toarray() > 0)
    meter.notes["true_neighbours"] = meter.problem.graph.toarray()[structure.order[:-1], structure.order[1:]].sum()


def _note_graph(meter: Meter, found: NDArray[np.bool_]) -> None:
    meter.notes |= {"edges": found.sum() // 2, "true_edges": (found & meter.problem.graph.toarray()).sum() // 2}


def jso(meter: Meter, seed: int) -> None:
    """Its population shrinks with the share of the budget spent, so each budget needs a run of its own."""
    import minionpy

    bounds = [(-BOUND, BOUND)] * meter.problem.dimension
    minionpy.jSO(lambda points: meter.batch(points).tolist(), bounds, maxevals=meter.budget, seed=seed).optimize()


def sep_cma_es(meter: Meter, seed: int) -> None:
    """With the library's default population, and a fresh start whenever it stops."""
    from cmaes import SepCMA

    rng = np.random.default_rng(seed)
    bounds = np.tile([-BOUND, BOUND], (meter.problem.dimension, 1))
    while not meter.finished:
        start = rng.uniform(-BOUND, BOUND, meter.problem.dimension)
        # In many variables nearly every early sample leaves the box, so it is clipped and not drawn 100 times more.
        strategy = SepCMA(start, _FIRST_SIGMA, bounds, n_max_resampling=1, seed=int(rng.integers(2**31)))
        while not (meter.finished or strategy.should_stop()):
            points = np.array([strategy.ask() for _ in range(strategy.population_size)])
            strategy.tell(list(zip(points, meter.batch(points).tolist(), strict=True)))


def dg2_cc(meter: Meter, seed: int) -> None:
    """DG2, then cooperative coevolution with one generation of SaNSDE for each group in turn."""
    rng = np.random.default_rng(seed)
    edges = differential_grouping(meter.batch, meter.problem.dimension, -BOUND, BOUND)
    _note_graph(meter, edges)
    count, labels = connected_components(edges, directed=False)
    population = rng.uniform(-BOUND, BOUND, (_SUBPOPULATION, meter.problem.dimension))
    values = meter.batch(population)
    context, context_value = population[values.argmin()].copy(), values.min()

    # The groups add up, so a member's excess over the context stays true while other groups improve the context.
    def excess(group: NDArray[np.bool_], members: Floats) -> Floats:
        points = np.tile(context, (len(members), 1))
        points[:, group] = members
        return meter.batch(points) - context_value

    searches: dict[int, SaNSDE] = {}
    label = 0
    while not meter.finished:
        group = labels == label
        if label in searches:
            searches[label].step(partial(excess, group))
        else:
            searches[label] = SaNSDE(population[:, group], excess(group, population[:, group]), -BOUND, BOUND, rng)
        search = searches[label]
        if (change := search.values.min()) < 0:
            context[group] = search.points[search.values.argmin()]
            context_value += change
            search.values -= change
        label = (label + 1) % count
