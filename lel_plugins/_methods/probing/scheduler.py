"""Chooses the next job from the table of activities, and tells them what has happened. It names none of them."""

import math

from lel_plugins._methods.contract import Outcome
from lel_plugins._methods.probing.activity import Activity, Change, Job, Move, Search
from lel_plugins._methods.probing.incumbent import Incumbent
from lel_plugins._methods.probing.shares import Shares
from lel_plugins._methods.probing.state import State
from lel_plugins._methods.probing.table import TABLE
from lel_plugins._operator import Base, Operator, Searcher
from lel_plugins._types import Floats


class Scheduler:
    def __init__(self, state: State) -> None:
        self.state = state
        self.activities = [kind(state) for kind in TABLE]
        self.searches = [activity for activity in self.activities if isinstance(activity, Search)]
        # Observing runs for every result, so the rows that do not override it are not called.
        self.observers = [each for each in self.activities if type(each).observe is not Activity.observe]
        self.jobs: dict[Operator, Job] = {}
        self._adapt(Change.OBJECTIVE)

    def start(self) -> list[Job]:
        """The work whose turn it is, if it collides with nothing."""
        for activity in self.activities:
            self._announce(activity.review())
        for activity in self.activities:
            if activity.takes_precedence():
                return self._begin(activity.start())
        ranking = self.shares.ranking(self.state.regime())
        # An escape that is out of turn could keep a local search off its component indefinitely.
        local = [search for search in ranking if search.local]
        candidates = dict.fromkeys([ranking[0], *local]) if local else ranking
        return self._begin(next(filter(None, (search.start() for search in candidates)), None))

    def start_when_idle(self) -> list[Job]:
        candidates = sorted(self.activities, key=lambda activity: activity.last_resort)
        return self._begin(next(filter(None, (activity.start_when_idle() for activity in candidates)), None))

    def charge(self, operator: Operator) -> None:
        """Count a probe that has gone out."""
        self.state.evaluations += 1
        if job := self.jobs.get(operator):
            job.evaluations += 1
            self.shares.charge(job.activity)
            if job.activity.must_stop(job):
                self.finish(job)
                operator.done = True

    def observe(self, point: Floats, outcome: Outcome, finder: Operator | None) -> float:
        """Show a result to all, and return the value that its `finder` is to get."""
        if self.state.merit.adopt_constraints(outcome):
            self._announce(Change.OBJECTIVE)
        merit = self.state.merit.rate(point, outcome)
        self.state.incumbent.see(point, merit, finder)
        for activity in self.observers:
            if change := activity.observe(point, outcome, finder):
                self._announce(change)
        return self.jobs[finder].activity.rate(outcome, merit) if finder in self.jobs else merit

    def finish(self, job: Job) -> Change | None:
        self._release(job)
        if isinstance(job.activity, Search) and isinstance(job.operator, Searcher):
            self._merge(job, job.activity, job.operator)
        change = job.activity.finish(job)
        self._announce(change)
        return change

    def _begin(self, job: Job | None) -> list[Job]:
        if job is None:
            return []
        if job.interval is not None:
            job.surroundings = self.state.line.surroundings(job.operator.variables)
            self.state.line.occupy(job.interval, job.surroundings, 1)
        jobs = [*filter(None, (activity.start_alongside() for activity in self.activities)), job]
        self.jobs.update((each.operator, each) for each in jobs)
        return jobs

    def _release(self, job: Job) -> None:
        del self.jobs[job.operator]
        if job.interval is not None and job.surroundings is not None:
            self.state.line.occupy(job.interval, job.surroundings, -1)

    def _merge(self, job: Job, search: Search, searcher: Searcher) -> None:
        incumbent, line = self.state.incumbent, self.state.line
        before = incumbent.value
        around = line.surroundings(searcher.variables) if job.surroundings is None else job.surroundings
        merged = search.keeps(searcher) and incumbent.merge(searcher, around)
        gain = before - incumbent.value if merged else 0.0
        self.shares.record(search, gain if gain < math.inf else 0.0, max(job.evaluations, 1))
        if merged:
            self._announce(Move(searcher.variables, gain, search))
        if job.interval is not None:
            line.record(job.interval, job.evaluations)

    def _announce(self, news: Change | Move | None) -> None:
        if isinstance(news, Move):
            for activity in self.activities:
                activity.notice(news)
        elif news is not None:
            self._apply(news)

    def _apply(self, change: Change) -> None:
        state = self.state
        for job in [job for job in self.jobs.values() if not job.activity.survives(job, change)]:
            # What an abandoned search has gained so far is kept, and nothing else is learned from it.
            self._release(job)
            job.operator.done = True
            if isinstance(job.operator, Searcher):
                state.incumbent.merge(job.operator, state.line.surroundings(job.operator.variables))
        if change.new_values:
            state.incumbent = Incumbent(state.merit.rate_again() or Base(state.incumbent.base.x))
        if change.new_line:
            state.line_up()
        if change.new_line or change.new_values:
            self._adapt(change)
        if change.new_values:
            self._announce(Move(state.line.order))

    def _adapt(self, change: Change) -> None:
        for activity in self.activities:
            activity.adapt(change)
        self.shares = Shares(self.searches, self.state.domain.dimension)
