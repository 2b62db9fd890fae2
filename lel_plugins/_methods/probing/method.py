"""Serves asks from the extruders that are at work, and routes results back to them."""

import math
from collections import deque

import numpy as np

from lel_plugins._methods.contract import Brief, Findings, Outcome, Proposal
from lel_plugins._methods.probing.dispatch import Dispatch, Errand
from lel_plugins._methods.probing.incumbent import Appraisal
from lel_plugins._methods.probing.objective import Objective
from lel_plugins._methods.probing.penalty import Penalty
from lel_plugins._methods.probing.planner import Extruder, Planner
from lel_plugins._methods.probing.settings import ProbingSettings
from lel_plugins._operator import Base, Operator, Searcher
from lel_plugins._search.evolution import Evolution
from lel_plugins._structure.ordering import spectral_order
from lel_plugins._types import Floats

# Operators can end without a probe, as a scan does that has tried every level. After so many, ask for anything.
_MOST_EMPTY_TURNS = 20


class ProbingMethod:
    def __init__(self, brief: Brief, settings: ProbingSettings) -> None:
        self.brief = brief
        self.planner = Planner(brief, settings)
        self.objective = Objective(brief.domain.dimension)
        self.dispatch = Dispatch(brief.domain)
        self.extruders: dict[Operator, Extruder] = {}
        self.ready: deque[Extruder] = deque()  # those that have had news since they last had nothing to offer

    @property
    def repeats(self) -> bool:
        return bool(self.brief.noisy)

    def propose(self) -> Proposal:
        errand = self._next_errand()
        ticket, point = self.dispatch.send(errand)
        planner = self.planner
        planner.evaluations += 1
        if extruder := self.extruders.get(errand.operator):
            extruder.evaluations += 1
            if extruder.arm is not None:
                planner.shares.used[extruder.arm] += 1
            elif errand.operator is planner.discovery.running:
                self._charge_probing(extruder)
        return Proposal(point, ticket, errand.operator.purpose)

    def receive(self, ticket: int, outcome: Outcome) -> None:
        errand = self.dispatch.errands[ticket]
        value = self._rate(errand.probe.point, outcome, errand.operator)
        if errand.operator is self.planner.discovery.running:
            value = self.objective.rate_for_probing(outcome)
        self._wake(self.dispatch.close(ticket, value).operator)

    def release(self, ticket: int) -> None:
        self._wake(self.dispatch.close(ticket, None).operator)

    def observe(self, point: Floats, outcome: Outcome) -> None:
        self._rate(point.copy(), outcome, None)

    def estimate(self) -> Floats | None:
        return self.planner.estimate() if self.objective.penalty is None else None

    def expected_gain(self) -> float:
        planner = self.planner
        if planner.terrain.drowned or (not planner.descents.turns and planner.descents.utility.any()):
            return math.inf
        return self.objective.in_told_units(planner.descents.prospect(), planner.incumbent.value)

    def findings(self) -> Findings:
        discovery, line = self.planner.discovery, self.planner.line
        graph, settled = discovery.findings_so_far()
        order, barriers = line.order.copy(), line.stopping_chances()
        if line.graph is None:
            # The search has no use for a partial graph, but its reader has.
            order, barriers = spectral_order(graph), np.zeros(len(barriers))
        searched = line.searched if line.graph is not None else {(0, len(order)): sum(line.searched.values())}
        return Findings(graph, settled, order, barriers, {k: n for k, n in searched.items() if n}, discovery.dense)

    def _rate(self, point: Floats, outcome: Outcome, finder: Operator | None) -> float:
        objective = self.objective
        if outcome.constraints is not None and objective.penalty is None:
            objective.penalty = Penalty(len(outcome.constraints))
            self._redefine(thoroughly=True)
        value = objective.rate(point, outcome)
        self.planner.incumbent.see(point, value, finder)
        if objective.penalty is not None and objective.calibrating and isinstance(finder, Evolution):
            objective.penalty.sample(outcome)
            if not objective.calibrating:
                self._redefine(thoroughly=True)
        return value

    def _next_errand(self) -> Errand:
        while (errand := self.dispatch.lost()) is not None:
            if not errand.settled:
                return errand
            self._wake(errand.operator)
        for _ in range(_MOST_EMPTY_TURNS):
            if errand := self._from_ready():
                return errand
            if self.objective.correct_multipliers(self.planner.descents.prospect()):
                self._redefine(thoroughly=False)
            if self.objective.calibrating or not self._begin(self.planner.start()):
                break
        while True:
            if errand := self._from_ready() or self._spare(evolving=False) or self.dispatch.late():
                return errand
            filled = self._begin(self.planner.fill(may_probe=not self.objective.calibrating))
            if not filled and (errand := self._spare(evolving=True)):
                return errand

    def _from_ready(self) -> Errand | None:
        while self.ready:
            extruder = self.ready[0]
            operator = extruder.operator
            if not operator.done and (probe := operator.offer()) is not None:
                return Errand(probe, operator)
            self.ready.popleft().ready = False
            if operator.done and operator in self.extruders:
                self._end(extruder)
        return None

    def _spare(self, evolving: bool) -> Errand | None:
        operators = [operator for operator in self.extruders if isinstance(operator, Evolution) == evolving]
        for operator in sorted(operators, key=lambda operator: self.extruders[operator].evaluations):
            if (probe := operator.spare()) is not None:
                return Errand(probe, operator)
        return None

    def _begin(self, extruder: Extruder | None) -> bool:
        if extruder is None:
            return False
        appraisal = self.planner.incumbent.appraisal()
        for started in ([] if appraisal is None else [Extruder(appraisal)]) + [extruder]:
            self.extruders[started.operator] = started
            self._wake(started.operator)
        return True

    def _wake(self, operator: Operator) -> None:
        extruder = self.extruders.get(operator)
        if extruder is not None and not extruder.ready:
            extruder.ready = True
            self.ready.append(extruder)

    def _end(self, extruder: Extruder) -> None:
        operator = extruder.operator
        del self.extruders[operator]
        if self.planner.finish(extruder):
            self._abandon_searches()
            self.planner.lay_out(self.planner.descents.models.values())
        elif self.planner.discovery.warp is not self.objective.warp:
            self.objective.warp = self.planner.discovery.warp
            self._redefine(thoroughly=True)
        if isinstance(operator, Appraisal):
            self._hand_on(operator.base)

    def _hand_on(self, base: Base) -> None:
        """A base has been evaluated. If that failed, only the evolution strategy can do without its value."""
        for waiting in list(self.extruders):
            stranded = base.value == math.inf and isinstance(waiting, Searcher) and waiting.base is base
            if stranded and not isinstance(waiting, Evolution):
                self.planner.abandon(self.extruders.pop(waiting))
            self._wake(waiting)

    def _abandon_searches(self) -> None:
        for operator in list(self.extruders):
            if isinstance(operator, Searcher):
                self.planner.abandon(self.extruders.pop(operator))

    def _redefine(self, thoroughly: bool) -> None:
        """The objective has changed, so every value in hand is void. Probing outlives a mere change of multipliers."""
        for operator in list(self.extruders):
            if thoroughly or operator is not self.planner.discovery.running:
                self.planner.abandon(self.extruders.pop(operator))
        self.planner.start_afresh(self.objective.rate_again(), thoroughly)

    def _charge_probing(self, extruder: Extruder) -> None:
        discovery = self.planner.discovery
        discovery.spent += 1
        if extruder.evaluations % discovery.size == 0 and discovery.is_too_dear(self.planner.evaluations):
            self._end(extruder)
            extruder.operator.done = True
