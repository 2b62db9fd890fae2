"""Puts the five phases together behind the engine's contract."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from lel_plugins._methods.contract import Findings, Outcome, ProblemSpec, Proposal
from lel_plugins._methods.paper import variation
from lel_plugins._methods.paper.evidence import Archive, sparsify, update_scores
from lel_plugins._methods.paper.extruders import Block, Extruder, choose_blocks
from lel_plugins._methods.paper.line import Line
from lel_plugins._methods.paper.population import FAILED, Population, Score, gain_over, score_of
from lel_plugins._methods.paper.settings import PaperSettings
from lel_plugins._structure.graph import components, empty_graph
from lel_plugins._types import Floats, Indices

# The scores are a dense matrix: 128 MB at this size, and an update holds several such at once.
_MAX_DIMENSION = 4_000


@dataclass
class Trial:
    point: Floats
    purpose: str
    member: int | None = None  # the one it competes with; None for a random start
    parent: Floats | None = None  # that member as it was when the trial was made
    parent_score: Score | None = None
    extruders: tuple[int, ...] = ()


class PaperMethod:
    """An iteration is one or more sweeps, and a sweep is one trial for each member of the population.

    A sweep is made when the last has been handed out, from the results that are back by then. With all of them back
    this is the paper's generational algorithm; otherwise late results take effect when they come.
    """

    def __init__(self, spec: ProblemSpec, settings: PaperSettings) -> None:
        size = spec.domain.dimension
        if size > _MAX_DIMENSION and not spec.declared:
            raise ValueError(
                f"the paper's method takes at most {_MAX_DIMENSION:,} variables, not {size:,}; "
                "give interactions, or use the default method"
            )
        graph = empty_graph(size) if spec.graph is None else spec.graph
        self._spec = spec
        self._settings = settings
        self._population = Population(settings.population_size, size)
        self._archive = Archive(settings.archive_size, size)
        self._scores: Floats | None = None if spec.declared else graph.toarray()  # W
        self._line = Line(graph, settings, spec.rng)
        count = max(settings.min_extruders, size // settings.variables_per_extruder)
        self._extruders = [Extruder() for _ in range(count)]
        self._iteration = 0
        self._sweeps: deque[list[Block]] = deque()  # what is left of this iteration
        self._ready: deque[Trial] = deque()  # what is left of this sweep
        self._open: dict[int, Trial] = {}
        self._tickets = 0
        self._searched: dict[tuple[int, int], int] = {}  # trials in each interval of the present order

    @property
    def repeats(self) -> bool:
        return bool(self._spec.noisy)

    def propose(self) -> Proposal:
        if not self._ready:
            self._ready.extend(self._sweep() if self._population.full else [self._start()])
        self._tickets += 1
        trial = self._open[self._tickets] = self._ready.popleft()
        return Proposal(trial.point, self._tickets, trial.purpose)

    def receive(self, ticket: int, outcome: Outcome) -> None:
        trial, score = self._open.pop(ticket), score_of(outcome, self._spec.feasibility)
        if trial.member is None or trial.parent is None or trial.parent_score is None:
            self._population.admit(trial.point, score)
            return
        self._population.challenge(trial.member, trial.point, score)
        if gain := gain_over(trial.parent_score, score):
            step = (trial.point - trial.parent) * self._spec.domain.unit
            self._archive.add(step, gain, self._settings.active_threshold)
            for index in trial.extruders:
                self._extruders[index].record += self._settings.gain_rate * gain

    def release(self, ticket: int) -> None:
        del self._open[ticket]

    def observe(self, point: Floats, outcome: Outcome) -> None:
        # One good point told many times must not crowd out all the others.
        if not self._population.holds(point):
            self._population.admit(point, score_of(outcome, self._spec.feasibility))

    def estimate(self) -> None:
        return None

    def noise_level(self) -> float:
        return np.nan

    def expected_gain(self) -> float:
        """The spread of the population's values, which differential evolution can hope to gain."""
        best, worst = min(self._population.scores, default=FAILED), max(self._population.scores, default=FAILED)
        return worst[1] - best[1] if self._population.full and worst[0] == best[0] < np.inf else np.inf

    def findings(self) -> Findings:
        line = self._line
        # A correlation never rules an edge out, so only the user's word settles a variable.
        settled = np.full(len(line.order), self._spec.declared)
        # A random order scatters the components, which a report shows each in one piece.
        position = np.argsort(line.order)
        pieces = sorted((np.sort(position[members]) for members in components(line.graph)), key=lambda each: each[0])
        order = line.order[np.concatenate(pieces)]
        intervals = dict(self._searched) if np.array_equal(order, line.order) else {}
        return Findings(line.graph.copy(), settled, order, line.barriers.copy(), intervals)

    def _start(self) -> Trial:
        spec = self._spec
        if spec.start_given and not self._tickets:
            return Trial(spec.domain.snap(spec.domain.start), "initial population")
        return Trial(variation.uniform_point(spec.domain, spec.rng), "initial population")

    def _sweep(self) -> list[Trial]:
        ranking = self._population.ranking()
        members = self._population.points[ranking]
        scores = [self._population.scores[member] for member in ranking]
        if self._archive.added < self._settings.warm_up_steps:
            purpose, blocks = "warm-up", []
            points = self._vary_globally(members)
        else:
            if not self._sweeps:
                self._begin_iteration()
            purpose, blocks = "block search", self._sweeps[0]
            points = self._vary_blocks(members, scores, [block.variables for block in blocks])
            # Only now, so that an error in the user's operator loses nothing.
            self._count(self._sweeps.popleft())
        # Towards an open side a step can overflow.
        points = self._spec.domain.snap(np.where(np.isfinite(points), points, members))
        extruders = tuple(block.extruder for block in blocks if block.extruder is not None)
        # Copies, so that one result that never comes does not keep a whole sweep in memory.
        return [
            Trial(points[rank].copy(), purpose, member, members[rank].copy(), scores[rank], extruders)
            for rank, member in enumerate(ranking)
        ]

    def _begin_iteration(self) -> None:
        settings, line, rng = self._settings, self._line, self._spec.rng
        if self._scores is not None:
            self._scores = update_scores(self._scores, self._archive, settings.graph_rate, settings.stale_factor)
        if self._iteration % settings.reorder_period == 0:
            previous = line.order
            line.arrange(line.graph if self._scores is None else sparsify(self._scores, settings.neighbours), rng)
            if not np.array_equal(previous, line.order):
                self._searched.clear()
        line.learn_barriers(self._archive)
        blocks = choose_blocks(self._extruders, line, rng)
        self._sweeps.extend([blocks] if settings.reading == "closest" else [[block] for block in blocks])
        self._iteration += 1

    def _vary_globally(self, members: Floats) -> Floats:
        domain, settings, rng = self._spec.domain, self._settings, self._spec.rng
        points = variation.differential_evolution(members, settings, rng)
        variation.vary_levels(points, members, np.arange(domain.dimension), domain, settings, rng)
        return points

    def _vary_blocks(self, members: Floats, scores: list[Score], blocks: list[Indices]) -> Floats:
        domain, settings, rng = self._spec.domain, self._settings, self._spec.rng
        if settings.variation is not None:
            values = np.array([value for _, value in scores])
            return variation.custom(settings.variation, members, values, blocks, domain.unit, rng)
        points = variation.blockwise(members, blocks, settings, rng)
        variation.vary_levels(points, members, np.concatenate(blocks), domain, settings, rng)
        return points

    def _count(self, blocks: list[Block]) -> None:
        """Note a sweep of these blocks. The gains that complete each moving average are added as they arrive."""
        for block in blocks:
            if block.extruder is not None:
                self._extruders[block.extruder].record *= 1 - self._settings.gain_rate
            if block.interval is not None:
                self._searched[block.interval] = self._searched.get(block.interval, 0) + self._settings.population_size
