"""Decides when to look for totals, and descends in the model search's place once they are known.

Probing raises the suspicion, and waits while a screen, a weighing and a search for the links follow one another.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from lel_plugins._methods.contract import Findings
from lel_plugins._methods.probing.activity import Change, Job, Move, Search
from lel_plugins._methods.probing.linkage import LATER, Stage
from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.model.search import LONG_STEP, RUGGED_WEIGHT
from lel_plugins._methods.probing.searches.totals.links import Audit, Linking
from lel_plugins._methods.probing.searches.totals.model import NeutralModel
from lel_plugins._methods.probing.searches.totals.neutral import Totals
from lel_plugins._methods.probing.searches.totals.screen import LEAST_SIZE, Screen
from lel_plugins._methods.probing.searches.totals.slopes import Scheme
from lel_plugins._methods.probing.searches.totals.turn import FIRST_LENGTH, Turn
from lel_plugins._methods.probing.searches.totals.weights import Weighing
from lel_plugins._methods.probing.state import LINE_COST, Regime, State
from lel_plugins._operator import Operator
from lel_plugins._structure.graph import relative_strengths
from lel_plugins._types import Indices

logger = logging.getLogger(__name__)

# Weights, links and a few steps take about this many evaluations a variable. With less left, a descent does better.
_LEAST_BUDGET = 30
# A smooth descent pays for this many looks in vain: one before bisection and one after, or just one if it is dense.
# A kink shows only from nearby, so a descent that follows kinks or stalls looks again and again.
_LOOKS = 2


class TotalSearch(Search):
    local = True

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.linkage = state.linkage
        self.next: Operator | None = None  # a measurement that is about to start
        self.running: Operator | None = None
        self.paused: Stage | None = None  # probing's stage, while it waits
        self.due = 0.0  # totals are neither looked for nor audited before so many evaluations
        self.looks_left = _LOOKS
        self.audited = False  # since the last turn
        self.least_noise: Noise | None = None
        self.scheme: Scheme | None = None  # by which the totals were weighed; None if they come from an earlier run
        self.floor = 0.0  # the weakest link that could be found then

    @property
    def noise(self) -> Noise:
        """A line that crosses a kink overrates the noise, so the least that was measured is nearest to the truth."""
        return self.least_noise or self.state.diagnosis.noise

    def adapt(self, change: Change) -> None:
        if change.new_values:
            self.next = self.least_noise = None
            self._resume_probing()
        self.length, self.steepest, totals = FIRST_LENGTH, 0.0, self.linkage.totals
        self.model = None if totals is None else NeutralModel(Totals(self.state.domain, totals), self.linkage.graph)

    def survives(self, job: Job, change: Change) -> bool:
        kept = super().survives(job, change) if isinstance(job.operator, Turn) else not change.new_values
        self.running = self.running if kept else None
        return kept

    def review(self) -> Change | None:
        state, linkage, noise = self.state, self.linkage, self.state.diagnosis.noise
        if not math.isnan(noise.measured_at) and (self.least_noise is None or noise.relative < self.noise.relative):
            self.least_noise = replace(noise)
        if linkage.suspects is None and self.model is None:
            return None
        exact = not (noise.random or state.domain.level.any()) and state.merit.lagrangian is None
        if not (exact and state.settings.totals and state.domain.dimension >= LEAST_SIZE):
            return self._forget()
        if self.model is not None and linkage.usable:
            return self._forget()  # the outputs have told the whole graph
        if self.next or self.running or state.diagnosis.measuring:
            return None
        if linkage.suspects is not None:
            self._look_for_totals(linkage.suspects)
        elif self.model is not None and not self.audited and state.evaluations >= self.due:
            self.next, self.audited = Audit(self.model.totals, linkage.graph, state.incumbent.base.x, state.rng), True
        return None

    def _look_for_totals(self, suspects: Indices) -> None:
        state, linkage, size = self.state, self.linkage, self.state.domain.dimension
        affordable = (state.spec.budget or math.inf) - state.evaluations > _LEAST_BUDGET * size
        hopeful = not state.descending or (affordable and (state.diagnosis.kinked or self.looks_left > 0))
        if not (hopeful and state.evaluations >= self.due and state.incumbent.value < math.inf):
            if linkage.stage is not Stage.FINISHED:
                linkage.suspects = None  # probing goes on, and will raise them again if there is cause
            return
        self.due, self.paused, linkage.stage = LATER * state.evaluations, linkage.stage, Stage.FINISHED
        if self.scheme is not None:
            self._weigh(suspects, self.scheme)
            return
        if not len(suspects) and linkage.graph.nnz:
            # The partners of a variable that has many are likely to be in one and the same total.
            odds = np.diff(linkage.graph.indptr).astype(float) ** 2
            suspects = linkage.graph[[state.rng.choice(size, p=odds / odds.sum())]].indices.astype(np.intp)
        self.next = Screen(state.domain, state.incumbent.base.x, suspects, self.noise.relative, state.rng)

    def _weigh(self, suspects: Indices, scheme: Scheme) -> None:
        state = self.state
        self.next = Weighing(state.domain, state.incumbent.base.x, suspects, self.noise.relative, scheme, state.rng)
        state.diagnosis.gain_rates[:] = np.inf  # a descent that has stalled on a kink has not converged

    def takes_precedence(self) -> bool:
        return self.next is not None or self.paused is not None

    def weight(self, regime: Regime) -> float:
        return (self.model is not None and regime.descending) * (RUGGED_WEIGHT if regime.rugged else 1.0)

    def expected_rate(self) -> float:
        return float(self.state.diagnosis.gain_rates.max())

    def start(self) -> Job | None:
        state, incumbent = self.state, self.state.incumbent
        if self.running is not None:
            return None
        if self.next is not None:
            self.running, self.next = self.next, None
            return Job(self, self.running, urgent=True)
        if self.model is None or state.line.running.any():
            return None
        turn = Turn(self.model, incumbent.base, incumbent.value, self.noise, self.length, self.steepest, state.rng)
        self.running = turn
        return Job(self, turn, state.line.component(0), urgent=True)

    def notice(self, move: Move) -> None:
        if self.model is None or move.by is self:
            return
        if move.gain > self.state.diagnosis.significant(self.state.incumbent.value + move.gain):
            self.model.disturb()
            self.length = FIRST_LENGTH

    def finish(self, job: Job) -> Change | None:
        ended, self.running = job.operator, None
        if isinstance(ended, Turn):
            self._conclude_turn(ended)
        elif isinstance(ended, Audit):
            if ended.refutes(self.noise.tolerance, self.floor):
                logger.info("The totals and their graph do not explain the objective")
                self.linkage.suspects = np.arange(0)
                # Totals that were measured in this run are true, and serve until more are found.
                return self._forget() if self.scheme is None else None
        elif isinstance(ended, Screen) and ended.scheme is not None:
            self._weigh(ended.ranked[:LEAST_SIZE], ended.scheme)
        elif isinstance(ended, Weighing) and ended.totals is not None:
            self.next = Linking(ended, self.noise.tolerance, self.state.rng)
        elif isinstance(ended, Linking) and ended.sparse:
            return self._adopt(ended)
        else:
            self.looks_left -= _LOOKS if self.paused is Stage.FINISHED else 1
            self.due = LATER * self.state.evaluations
            self._resume_probing()
        return None

    def _conclude_turn(self, turn: Turn) -> None:
        diagnosis = self.state.diagnosis
        self.length, self.steepest, self.audited = turn.length, turn.steepest, False
        gain = turn.base.value - turn.best.value
        diagnosis.gain_rates[:] = 0.0 if turn.stalled else gain / (len(turn.variables) + LINE_COST)
        diagnosis.long_steps = bool(np.abs((turn.best.x - turn.base.x) / turn.model.width).max() > LONG_STEP)
        diagnosis.note_descent(turn.descent.blocked, turn.stalled)

    def _adopt(self, links: Linking) -> Change:
        linkage, weights = self.linkage, links.totals.weights
        if linkage.totals is not None and len(weights) <= len(linkage.totals):
            self.due = LATER * self.state.evaluations
        linkage.totals, linkage.graph, linkage.settled = weights, relative_strengths(links.graph), links.settled
        linkage.usable = linkage.dense = False
        linkage.suspects = self.paused = None
        self.scheme, self.floor = links.scheme, links.floor
        logger.info("Found %d totals and %d interacting pairs besides", len(weights), linkage.graph.nnz // 2)
        return Change.GRAPH

    def _resume_probing(self) -> None:
        self.linkage.stage, self.paused = self.paused or self.linkage.stage, None

    def _forget(self) -> Change | None:
        """Hand the objective back to probing and the model search."""
        linkage = self.linkage
        if linkage.totals is None:
            return None
        linkage.totals = self.scheme = None
        if not linkage.usable:
            linkage.settled[:] = False
            linkage.stage = Stage.SAMPLE if self.state.settings.learn_graph else Stage.FINISHED
        return Change.GRAPH

    def report(self, findings: Findings) -> None:
        findings.totals = None if self.linkage.totals is None else self.linkage.totals.copy()
