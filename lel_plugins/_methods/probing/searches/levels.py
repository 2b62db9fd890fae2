"""Gives each level of an unordered variable a fair try: it is judged only after its partners have followed it.

Probing compares two levels of a variable, so the graph can lack the partners of a third, such as the parameters of one
branch of a conditional space. A try therefore first bisects for those, and then descends on all the partners.

The passes over the levels are a race, as in successive halving (Jamieson and Talwalkar, 2016). In the first, each level
gets one Newton step. In the second it goes on from there until it is decided, and pairs of levels are tried too.
Later passes start each level from elsewhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from lel_plugins._methods.probing.activity import Change, Job, Search
from lel_plugins._methods.probing.searches.restarts import Restart, perturbed, span
from lel_plugins._methods.probing.state import FIRST_TRIES, Regime, State
from lel_plugins._operator import Base
from lel_plugins._structure.bisection import Bisection
from lel_plugins._structure.evidence import Tolerance, displaced
from lel_plugins._types import Floats, Indices

# Of a variable with more levels than this, each pass tries a sample.
_MOST_LEVELS = 32
# Each pass after the first also tries at most so many pairs of levels.
_MOST_NESTED = 12
# So many passes start each level from the incumbent or from where its last try ended.
_RACED_PASSES = 2
# About the evaluations of a try on a handful of partners.
_FIRST_COST = 20
# How far down the queue it looks for a level whose variables are free.
_LOOKAHEAD = 32


@dataclass(eq=False)
class Level:
    """What is known of one value of an unordered variable."""

    variable: int
    value: float
    partners: Indices  # beyond those in the graph
    tuned: tuple[Indices, Floats] | None = None  # the variables of its latest try, and where they ended
    searched: bool = False  # for partners, as far as this pass needs
    nested: tuple[int, float] | None = None  # an unordered partner that changes too, and its value

    def applied_to(self, base: Base) -> Floats:
        point = base.moved(self.variable, self.value)
        if self.nested is not None:
            point[self.nested[0]] = self.nested[1]
        return point


class LevelTry(Restart):
    purpose = "levels"


class PartnerSearch(Bisection):
    purpose = "levels"


class Levels(Search):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.unordered = np.flatnonzero(~state.graded)
        self.several = state.domain.level_counts() > 2  # probing has seen both levels of the others
        self.levels: dict[tuple[int, float], Level] = {}

    def adapt(self, change: Change) -> None:
        if change.new_line:
            # A switch without a partner is served by a scan.
            self.tried = self.unordered[(self.state.line.coupled | self.several)[self.unordered]]
        if change is Change.OBJECTIVE:
            self.passes = 0  # that have begun
            self.queue: list[Level] = []
            self.running: dict[Job, Level] = {}

    def survives(self, job: Job, change: Change) -> bool:
        return not change.new_values if isinstance(job.operator, PartnerSearch) else super().survives(job, change)

    def review(self) -> None:
        state = self.state
        for job in [job for job in self.running if job.operator.done]:
            self.queue.append(self.running.pop(job))  # a change has voided it
        # A try is cheap only with the graph, so probing does not wait for a descent that has nothing left to gain.
        if len(self.tried) and state.linkage.undecided and state.diagnosis.descents and state.regime().settled:
            state.linkage.due = min(state.linkage.due, state.evaluations)

    def takes_precedence(self) -> bool:
        """The first pass runs in one piece, since polishing each winner at once would cost more than the tries do."""
        state = self.state
        if self.passes > 1 or not self._applies() or state.linkage.undecided or state.diagnosis.noise.random:
            return False
        regime = state.regime()
        return not regime.rugged and (self._next_level() is not None if self.passes else regime.settled)

    def first_cost(self) -> int:
        return _FIRST_COST

    def weight(self, regime: Regime) -> float:
        weight = regime.escape_weight(smooth=0.04, stalled=0.3, rugged=0.2) * self._applies()
        racing = self.passes - bool(self.queue) < _RACED_PASSES and not regime.rugged
        return FIRST_TRIES if weight and regime.settled and racing else weight

    def start(self) -> Job | None:
        if self._next_level() is None and not self.queue and not self.running:
            self._begin_pass()
        if (level := self._next_level()) is None:
            return None
        self.queue.remove(level)
        complete = level.searched or len(self._variables(level)) == self.state.domain.dimension
        job = self._try(level) if complete else self._partner_search(level)
        self.running[job] = level
        return job

    def finish(self, job: Job) -> None:
        level, ended, state = self.running.pop(job), job.operator, self.state
        if isinstance(ended, PartnerSearch):
            level.partners, level.searched = np.union1d(level.partners, ended.graph()[[level.variable]].indices), True
            self.queue.append(level)
        elif isinstance(ended, LevelTry):
            level.tuned = ended.variables, ended.end.x[ended.variables]
            if ended.best is not ended.base:
                loser = self._level(level.variable, float(ended.base.x[level.variable]))
                if loser.tuned is None and loser not in self.queue:
                    self.queue.append(loser)  # it may have lost only because the descent had not finished with it
                loser.tuned = ended.variables, ended.base.x[ended.variables]
                if len(level.partners):
                    # The graph lacks the edges of the level that has won, so it is audited at once.
                    state.linkage.due = min(state.linkage.due, state.evaluations)

    def _applies(self) -> bool:
        return bool(len(self.tried)) and self.state.settings.restarts

    def _level(self, variable: int, value: float) -> Level:
        return self.levels.setdefault((variable, value), Level(variable, value, np.arange(0)))

    def _variables(self, level: Level) -> Indices:
        return np.union1d(self.state.line.surroundings(np.array([level.variable])), level.partners)

    def _next_level(self) -> Level | None:
        """The last in the queue that collides with no running job. The incumbent's own levels are passed over."""
        x, line = self.state.incumbent.base.x, self.state.line
        self.queue = [level for level in self.queue if x[level.variable] != level.value]
        return next((each for each in self.queue[:-_LOOKAHEAD:-1] if line.free(self._variables(each)).all()), None)

    def _begin_pass(self) -> None:
        domain, rng = self.state.domain, self.state.rng
        self.passes += 1
        levels = [
            self._level(variable, value)
            for variable in rng.permutation(self.tried).tolist()
            for value in domain.some_levels(variable, _MOST_LEVELS, rng)
        ]
        for level in levels:
            level.searched = not self.several[level.variable] or self.passes == _RACED_PASSES
        self.queue = [*islice(self._nested(levels), _MOST_NESTED if self.passes > 1 else 0), *levels]

    def _nested(self, levels: list[Level]) -> Iterator[Level]:
        """Each rival level together with each other level of an unordered partner, such as a choice in its branch."""
        state, x = self.state, self.state.incumbent.base.x
        for level in (level for level in levels if level.value != x[level.variable]):
            variables = self._variables(level)
            others = variables[~state.graded[variables] & (variables != level.variable)]
            for other in state.rng.permutation(others).tolist():
                for value in state.domain.some_levels(other, _MOST_NESTED, state.rng):
                    if value != x[other]:
                        yield Level(level.variable, level.value, level.partners, level.tuned, nested=(other, value))

    def _partner_search(self, level: Level) -> Job:
        state, known = self.state, self._variables(level)
        switched = level.applied_to(state.incumbent.base)
        x = switched.copy()
        x[level.variable] = state.incumbent.base.x[level.variable]
        other = displaced(state.domain, x, state.rng)
        other[known] = switched[known]
        sequence = np.r_[level.variable, np.delete(np.arange(len(x)), level.variable)]
        return Job(self, PartnerSearch(x, other, sequence, 1, Tolerance(state.diagnosis.noise.tolerance), state.rng))

    def _try(self, level: Level) -> Job:
        state, base, variables = self.state, self.state.incumbent.base, self._variables(level)
        start, graded = level.applied_to(base), variables[state.graded[variables]]
        if self.passes > _RACED_PASSES:
            start[graded] = perturbed(state.domain, base.x, graded, state.rng)
        elif level.tuned is not None:
            earlier, values = level.tuned
            kept = np.isin(earlier, graded)
            start[earlier[kept]] = values[kept]
        attempt = LevelTry(state.model_of(variables), base, variables, start, state.diagnosis.noise, state.rng)
        if self.passes == 1:
            attempt.most_steps = 1
        return Job(self, attempt, span(state.line, state.line.surroundings(np.array([level.variable]))))
