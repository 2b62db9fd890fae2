"""The router: serves asks from the operators that are at work, and takes their results back to them."""

import math
from collections import OrderedDict

import numpy as np

from lel_plugins._methods.contract import Estimate, Findings, Outcome, ProblemSpec, Proposal
from lel_plugins._methods.probing.activity import Change, Job
from lel_plugins._methods.probing.retries import Request, Requests
from lel_plugins._methods.probing.scheduler import Scheduler
from lel_plugins._methods.probing.settings import ProbingSettings
from lel_plugins._methods.probing.state import State
from lel_plugins._operator import Operator
from lel_plugins._structure.ordering import spectral_order
from lel_plugins._types import Floats

# Operators can end without a probe, as a scan does that has tried every level. After so many, ask for anything.
_MOST_EMPTY_TURNS = 20


class ProbingMethod:
    def __init__(self, spec: ProblemSpec, settings: ProbingSettings) -> None:
        self.state = State(spec, settings)
        self.scheduler = Scheduler(self.state)
        self.requests = Requests(spec.domain)
        self.ready: OrderedDict[Operator, None] = OrderedDict()  # with news since they last had nothing to offer

    @property
    def repeats(self) -> bool:
        return bool(self.state.spec.noisy)

    def propose(self) -> Proposal:
        request = self._next_request()
        ticket, point = self.requests.send(request)
        self.scheduler.charge(request.operator)
        return Proposal(point, ticket, request.operator.purpose)

    def receive(self, ticket: int, outcome: Outcome) -> None:
        request = self.requests.out[ticket]
        value = self.scheduler.observe(request.probe.point, outcome, request.operator)
        self._wake(self.requests.close(ticket, value, outcome).operator)

    def release(self, ticket: int) -> None:
        self._wake(self.requests.close(ticket, None).operator)

    def observe(self, point: Floats, outcome: Outcome) -> None:
        self.scheduler.observe(point.copy(), outcome, None)

    def estimate(self) -> Estimate | None:
        estimates = (activity.estimate() for activity in self.scheduler.activities)
        return next((each for each in estimates if each is not None), None)

    def noise_level(self) -> float:
        noise, value = self.state.diagnosis.noise, self.state.incumbent.value
        if math.isnan(noise.measured_at) or value == math.inf:
            return math.nan
        return self.state.merit.in_told_units(noise.at(value), value) if noise.random else 0.0

    def expected_gain(self) -> float:
        state = self.state
        if state.diagnosis.noise_dominated or (state.descending and not state.diagnosis.descents):
            return math.inf
        return state.merit.in_told_units(state.expected_gain(), state.incumbent.value)

    def findings(self) -> Findings:
        linkage, line = self.state.linkage, self.state.line
        searched = line.searched if line.graph is not None else {(0, len(line.order)): sum(line.searched.values())}
        findings = Findings(linkage.graph.copy(), linkage.settled.copy(), line.order.copy(), line.stopping_chances())
        findings.intervals, findings.dense = {key: count for key, count in searched.items() if count}, linkage.dense
        for activity in self.scheduler.activities:
            activity.report(findings)
        if line.graph is None:
            # The search has no use for a partial graph, but its reader has.
            findings.order, findings.barriers = spectral_order(findings.graph), np.zeros(len(findings.barriers))
        return findings

    def _next_request(self) -> Request:
        while (request := self.requests.lost()) is not None:
            if not request.settled:
                return request
            self._wake(request.operator)
        for _ in range(_MOST_EMPTY_TURNS):
            if request := self._from_ready():
                return request
            if not self._begin(self.scheduler.start()):
                break
        while True:
            if request := self._from_ready() or self._spare(sampling=False) or self.requests.late():
                return request
            if not self._begin(self.scheduler.start_when_idle()) and (request := self._spare(sampling=True)):
                return request

    def _from_ready(self) -> Request | None:
        while self.ready:
            operator = next(iter(self.ready))
            if not operator.done and (probe := operator.offer()) is not None:
                return Request(probe, operator)
            del self.ready[operator]
            job = self.scheduler.jobs.get(operator)
            if job and operator.done and self.scheduler.finish(job) is Change.BASE:
                self._begin(list(self.scheduler.jobs.values()))
        return None

    def _spare(self, sampling: bool) -> Request | None:
        jobs = [job for job in self.scheduler.jobs.values() if job.operator.sampling == sampling]
        for job in sorted(jobs, key=lambda job: job.evaluations):
            if (probe := job.operator.spare()) is not None:
                return Request(probe, job.operator)
        return None

    def _begin(self, jobs: list[Job]) -> bool:
        for job in jobs:
            self._wake(job.operator)
        return bool(jobs)

    def _wake(self, operator: Operator) -> None:
        if job := self.scheduler.jobs.get(operator):
            self.ready.setdefault(operator)
            if job.urgent:
                self.ready.move_to_end(operator, last=False)
