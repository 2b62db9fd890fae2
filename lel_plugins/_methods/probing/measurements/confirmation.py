"""Evaluates the points that could be recommended under noise, and offers the leading one as the run's estimate."""

import math

import numpy as np

from lel_plugins._methods.contract import Estimate, Outcome
from lel_plugins._methods.probing.activity import Activity, Change, Job
from lel_plugins._methods.probing.candidates import Candidate
from lel_plugins._methods.probing.incumbent import Incumbent
from lel_plugins._methods.probing.state import State
from lel_plugins._operator import Base, Operator, Points, Probe
from lel_plugins._types import Floats

# Each correction leaves a few percent of the violation, so these take an equality to its tolerance.
_MOST_CORRECTIONS = 6
# A point that is proposed again must not be answered from memory, so it is asked for as one of this many twins.
_TWINS = 499
# A leader that no search stands by is evaluated again and again, and its value keeps this share of itself each time.
_KEPT = 0.8


class Check(Points):
    """Evaluates a candidate's proposal, and corrects it for as long as it is infeasible."""

    def __init__(self, state: State, candidate: Candidate, point: Floats) -> None:
        self.state, self.candidate, self.corrections = state, candidate, 0
        self._begin(point, candidate.evaluations)

    def _begin(self, point: Floats, count: int) -> None:
        first = 1 + self.state.evaluations % _TWINS
        super().__init__(np.array([self.state.domain.twin(point, first + index) for index in range(count)]))
        self.round.detailed = True

    def offer(self) -> Probe | None:
        if self.done:
            return None
        if (probe := super().offer()) or not self.done or not self.round.outcomes:
            return probe
        noise, restorer, outcomes = self.state.diagnosis.noise, self.candidate.restorer, self.round.outcomes
        values = np.array([outcome.value for outcome in outcomes.values()])
        infeasible = [key for key in outcomes if not self.state.spec.feasibility.is_feasible(outcomes[key])]
        if not infeasible:
            noise.law.add(values)
            value, point = float(values.mean()), np.array(self.points[min(outcomes)])
            self.candidate.take(Candidate(point, value, noise.at(value) / math.sqrt(len(values))))
        elif restorer is not None and self.corrections < _MOST_CORRECTIONS:
            self.corrections += 1
            if (restored := restorer.restored(self.points[infeasible[0]], outcomes[infeasible[0]])) is not None:
                self._begin(restored, 1)
                return self.offer()
        return None


class Checks(Operator):
    purpose = "noise"

    def __init__(self, checks: list[Check]) -> None:
        self.checks = checks

    def offer(self) -> Probe | None:
        probe = next(filter(None, (check.offer() for check in self.checks)), None)
        self.done = all(check.done for check in self.checks)
        return probe


class Confirmation(Activity):
    def review(self) -> None:
        """The point that led until the noise came to dominate is the first one to beat."""
        state, base = self.state, self.state.incumbent.base
        if not state.diagnosis.noise_dominated or state.diagnosis.candidates.leader().point is not None:
            return
        if state.merit.feasible is not None:
            self._consider(*state.merit.feasible)
        elif state.merit.lagrangian is None and base.known:
            self._consider(base.x, Outcome(base.value))

    def observe(self, point: Floats, outcome: Outcome, finder: Operator | None) -> None:
        if self.state.diagnosis.noise_dominated and not isinstance(finder, Checks):
            self._consider(point, outcome)

    def _consider(self, point: Floats, outcome: Outcome) -> None:
        """A result that is too good for luck leads until it has been evaluated again."""
        diagnosis = self.state.diagnosis
        seen = Candidate(point, outcome.value, diagnosis.noise.law.at_most(outcome.value))
        if seen.beats(diagnosis.candidates.leader()) and self.state.spec.feasibility.is_feasible(outcome):
            diagnosis.candidates.best_seen = seen
            seen.propose(point)

    def start_alongside(self) -> Job | None:
        candidates, checks = self.state.diagnosis.candidates, []
        leader = candidates.leader()
        if any(each.proposal is not None for each in candidates.in_order_of_trust()) and leader is candidates.best_seen:
            assert leader.point is not None
            leader.propose(leader.point, _KEPT)
        for candidate in candidates.in_order_of_trust():
            if candidate.proposal is not None:
                checks.append(Check(self.state, candidate, candidate.proposal))
                candidate.proposal = None
        return Job(self, Checks(checks)) if checks else None

    def finish(self, job: Job) -> None:
        """The other searches start from the incumbent, which would otherwise be the luckiest draw."""
        leader = self.state.diagnosis.candidates.leader()
        if leader.point is not None and self.state.incumbent.base.known:
            self.state.incumbent = Incumbent(Base(leader.point, leader.value))

    def survives(self, job: Job, change: Change) -> bool:
        """It reads outcomes as they were told, which no change of the merit alters."""
        return True

    def estimate(self) -> Estimate | None:
        state, diagnosis, best = self.state, self.state.diagnosis, self.state.incumbent.best
        if diagnosis.noise_dominated:
            leader = diagnosis.candidates.leader()
            return None if leader.point is None else Estimate(leader.point, leader.value, leader.standard_error)
        # While each step gains far more than the noise, luck has little part in which point is best.
        as_told = state.merit.lagrangian is None and state.merit.transform is None
        faint = diagnosis.noise.law.known and best.value < math.inf
        return Estimate(best.x, best.value, diagnosis.noise.law.at_most(best.value)) if faint and as_told else None
