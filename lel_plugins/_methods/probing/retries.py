"""Keeps track of the probes that are out, and tries late, lost and failed ones again."""

import math
from collections import deque
from dataclasses import dataclass

from lel_plugins._domain import Domain
from lel_plugins._methods.contract import Outcome
from lel_plugins._operator import Operator, Probe
from lel_plugins._types import Floats

_MOST_TRIES = 4
# A probe is lost once it has been overtaken by this many times the usual disorder among results, and late
# enough for an idle worker after this many.
_LOST, _LATE = 4.0, 0.25
_DISORDER_MEMORY = 0.98
# Without idle workers nothing is raced, and the list of candidates must not grow for ever.
_MOST_RACED = 2000
# A failure is tried again while at least this share of such tries has succeeded: else it belongs to the point.
_LEAST_RECOVERY = 0.3


@dataclass(eq=False)
class Request:
    """One probe, which may be out under several tickets. The first good result settles it."""

    probe: Probe
    operator: Operator
    ticket: int = 0  # the latest
    tries: int = 0
    failed: bool = False
    settled: bool = False


class Requests:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.out: dict[int, Request] = {}
        self.watched: deque[int] = deque()  # tickets, oldest first, that may turn out lost
        self.raced: deque[int] = deque(maxlen=_MOST_RACED)  # and that may turn out late
        self.retries: deque[Request] = deque()
        self.tickets = 0
        self.latest_back = 0
        self.disorder = 0.0
        self.recoveries, self.relapses = 1, 0

    def send(self, request: Request) -> tuple[int, Floats]:
        self.tickets += 1
        self.out[self.tickets] = request
        self.watched.append(self.tickets)
        self.raced.append(self.tickets)
        request.ticket = self.tickets
        point = self.domain.twin(request.probe.point, request.tries) if request.tries else request.probe.point
        request.tries += 1
        return self.tickets, point

    def close(self, ticket: int, value: float | None, outcome: Outcome | None = None) -> Request:
        """Take a result, or None if none will come."""
        request = self.out.pop(ticket)
        if value is not None:
            self.latest_back = max(self.latest_back, ticket)
            self.disorder += (1 - _DISORDER_MEMORY) * (self.latest_back - ticket - self.disorder)
        if request.settled:
            return request
        if value is not None and value < math.inf:
            self.recoveries += request.failed
            self._settle(request, value, outcome)
        elif ticket == request.ticket:
            self.relapses += request.failed and value is not None
            request.failed |= value is not None
            hopeful = value is None or self.recoveries > _LEAST_RECOVERY * (self.recoveries + self.relapses)
            if hopeful and self._may_retry(request):
                self.retries.append(request)
            else:
                self._give_up(request)
        return request

    def lost(self) -> Request | None:
        """A request to send again, or one just given up, whose operator can now move on."""
        while self.retries:
            if not (request := self.retries.popleft()).settled:
                return request
        overtaken = self._overtaken(self.watched, _LOST)
        if overtaken is not None and not self._may_retry(overtaken):
            self._give_up(overtaken)
        return overtaken

    def late(self) -> Request | None:
        """A request that an idle worker could race."""
        while (request := self._overtaken(self.raced, _LATE)) is not None:
            if self._may_retry(request):
                return request
        return None

    def _overtaken(self, tickets: deque[int], lateness: float) -> Request | None:
        while tickets:
            request = self.out.get(tickets[0])
            waiting = request is not None and not request.settled and request.ticket == tickets[0]
            if waiting and tickets[0] >= self.latest_back - lateness * self.disorder:
                break
            tickets.popleft()
            if waiting:
                return request
        return None

    def _may_retry(self, request: Request) -> bool:
        return request.probe.round.essential and not request.operator.done and request.tries < _MOST_TRIES

    def _give_up(self, request: Request) -> None:
        self._settle(request, math.inf if request.failed or request.probe.round.essential else math.nan)

    def _settle(self, request: Request, value: float, outcome: Outcome | None = None) -> None:
        request.settled = True
        request.probe.round.take(request.probe.key, value, outcome)
