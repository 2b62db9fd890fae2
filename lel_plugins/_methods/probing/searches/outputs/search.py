"""Decides when the search on the outputs runs, and from where.

It goes ahead of all other work from the first result that has outputs, for as long as it descends briskly. If the
outputs are sparse it then scans many variables, or restarts many blocks, in the same evaluations. After that it
competes by weight: it follows up what other searches find, and otherwise goes on with those escapes.
"""

import logging
import math

import numpy as np
from scipy.sparse import csr_array

from lel_plugins._methods.contract import Findings, Outcome
from lel_plugins._methods.probing.activity import Change, Job, Search
from lel_plugins._methods.probing.linkage import Stage
from lel_plugins._methods.probing.searches.outputs import linking
from lel_plugins._methods.probing.searches.outputs.course import Course
from lel_plugins._methods.probing.searches.outputs.layout import Layout, lengths_of
from lel_plugins._methods.probing.searches.outputs.local import LocalSearch
from lel_plugins._methods.probing.state import Regime, State
from lel_plugins._operator import Base, Operator, Probe, Searcher
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# After this many of its results in a row that lack a part, that part is taken to have ended.
_MOST_INCOMPLETE = 10


class Turn(Searcher):
    """Some steps of a local search. It ends between two steps, once it has had its evaluations."""

    purpose = "outputs"

    def __init__(self, base: Base, local: LocalSearch, evaluations: int, urgent: bool) -> None:
        super().__init__(base, np.arange(len(base.x)))
        self.local, self.left, self.urgent = local, evaluations, urgent

    def offer(self) -> Probe | None:
        self.local.pausing = self.left <= 0
        probe = self.local.offer()
        self.left -= probe is not None
        self.done = self.local.done or self.local.paused
        # To be asked while probes are out means that there are more workers.
        return self.spare() if probe is None and self.urgent and not self.done else probe

    def spare(self) -> Probe | None:
        probe = self.local.spare()
        self.left -= probe is not None
        return probe


class OutputSearch(Search):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.course: Course | None = None
        self.turn: Turn | None = None
        self.lengths = lengths_of(Outcome(0.0))  # of the parts that the results have
        self.incomplete = 0
        self.published = -1  # the entries of the pattern whose graph the linkage holds

    def observe(self, point: Floats, outcome: Outcome, finder: Operator | None) -> Change | None:
        state, course = self.state, self.course
        if outcome.value == math.inf or not state.settings.outputs:
            return None
        own = finder is not None and finder is self.turn
        if own and self.turn is not None and state.incumbent.finder is finder:
            self.turn.best = state.incumbent.best
        lengths, known = lengths_of(outcome), self.lengths
        if lengths == known:
            self.incomplete = 0
            if course is not None:
                course.see(point, outcome, own, sampled=finder is not None and finder.sampling)
            return None
        self.incomplete += own
        if self.incomplete < _MOST_INCOMPLETE and not all(new >= old for new, old in zip(lengths, known, strict=True)):
            return None
        self.lengths, self.incomplete, self.turn = lengths, 0, None
        self.course = Course(state, point, outcome) if _applies(state, Layout(outcome)) else None
        # Whatever was begun for the value alone gives way.
        return Change.OBJECTIVE if state.evaluations and (course or self.course) else None

    def review(self) -> Change | None:
        """Hands over the graph, once the other searches are about to need it."""
        course, linkage = self.course, self.state.linkage
        if course is None or course.leading or course.model is None or len(course.model.slopes) == self.published:
            return None
        self.published = len(course.model.slopes)
        graph, left_out = linking.graph_of(linking.reads_of(course.model))
        if len(left_out) or self.state.domain.level.any() or self.state.spec.declared or linkage.usable:
            return None
        logger.info("The outputs link %d pairs of variables", graph.nnz // 2)
        linkage.graph, linkage.usable, linkage.stage = csr_array(linkage.graph.maximum(graph)), True, Stage.FINISHED
        linkage.settled[:] = True
        return Change.GRAPH

    def takes_precedence(self) -> bool:
        return self.course is not None and self.course.leading

    def weight(self, regime: Regime) -> float:
        return 0.0 if self.course is None or self.turn is not None else self.course.weight

    def expected_rate(self) -> float:
        """The last digits that a fruitless search polishes must not make it the leader."""
        return 0.0 if self.course is not None and self.course.fruitless else math.inf

    def start(self) -> Job | None:
        if self.course is None or self.turn is not None or (local := self.course.next_search()) is None:
            return None
        self.turn = Turn(self.state.incumbent.base, local, self.course.turn_length, self.course.leading)
        return Job(self, self.turn, urgent=self.turn.urgent)

    def finish(self, job: Job) -> Change | None:
        assert self.course is not None
        self.turn, lagrangian = None, self.state.merit.lagrangian
        multipliers = self.course.end_turn()
        if multipliers is None or lagrangian is None:
            return None
        lagrangian.adopt(multipliers)
        return Change.MULTIPLIERS if lagrangian.calibrated else None

    def survives(self, job: Job, change: Change) -> bool:
        """Its own models do not depend on the merit or on the graph."""
        return job.operator is self.turn

    def adapt(self, change: Change) -> None:
        if change.new_values and self.turn is not None:
            self.turn.base = self.turn.best = self.state.incumbent.base
        if change is Change.SCALES and self.course is not None:
            self.course.note_new_scales()

    def report(self, findings: Findings) -> None:
        course = self.course
        if course is None or (model := course.model if course.local is None else course.local.model) is None:
            return
        layout, reads = course.layout, linking.reads_of(model)
        findings.reads = linking.by_part(layout, reads)
        if not self.state.linkage.usable:
            graph, left_out = linking.graph_of(reads)
            findings.graph = csr_array(findings.graph.maximum(graph))
            findings.settled |= not (len(left_out) or self.state.domain.level.any())
            findings.dense |= bool(layout.squared[left_out].any())


def _applies(state: State, layout: Layout) -> bool:
    """A single term tells no more than the value does."""
    return bool((state.domain.level == 0).any()) and (layout.size > 1 or layout.least_squares)
