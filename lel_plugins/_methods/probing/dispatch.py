"""Keeps track of the probes that are out, and tries late, lost and failed ones again."""

import math
from collections import deque
from dataclasses import dataclass

from lel_plugins._domain import Domain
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
class Errand:
    """One probe, which may be out under several tickets. The first good result settles it."""

    probe: Probe
    operator: Operator
    ticket: int = 0  # the latest
    tries: int = 0
    out: int = 0
    failed: bool = False
    settled: bool = False


class Dispatch:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.errands: dict[int, Errand] = {}
        self.watched: deque[int] = deque()  # tickets, oldest first, that may turn out lost
        self.raced: deque[int] = deque(maxlen=_MOST_RACED)  # and that may turn out late
        self.retries: deque[Errand] = deque()
        self.tickets = 0
        self.latest_back = 0
        self.disorder = 0.0
        self.recoveries, self.relapses = 1, 0

    def send(self, errand: Errand) -> tuple[int, Floats]:
        self.tickets += 1
        self.errands[self.tickets] = errand
        self.watched.append(self.tickets)
        self.raced.append(self.tickets)
        errand.ticket = self.tickets
        point = self.domain.twin(errand.probe.point, errand.tries) if errand.tries else errand.probe.point
        errand.tries += 1
        errand.out += 1
        return self.tickets, point

    def close(self, ticket: int, value: float | None) -> Errand:
        """Take a result, or None if none will come."""
        errand = self.errands.pop(ticket)
        errand.out -= 1
        if value is not None:
            self.latest_back = max(self.latest_back, ticket)
            self.disorder += (1 - _DISORDER_MEMORY) * (self.latest_back - ticket - self.disorder)
        if errand.settled:
            return errand
        if value is not None and value < math.inf:
            self.recoveries += errand.failed
            self._settle(errand, value)
        elif ticket == errand.ticket:
            self.relapses += errand.failed and value is not None
            errand.failed |= value is not None
            hopeful = value is None or self.recoveries > _LEAST_RECOVERY * (self.recoveries + self.relapses)
            if hopeful and self._may_retry(errand):
                self.retries.append(errand)
            else:
                self._give_up(errand)
        return errand

    def lost(self) -> Errand | None:
        """An errand to send again, or one just given up, whose operator can now move on."""
        while self.retries:
            if not (errand := self.retries.popleft()).settled:
                return errand
        overtaken = self._overtaken(self.watched, _LOST)
        if overtaken is not None and not self._may_retry(overtaken):
            self._give_up(overtaken)
        return overtaken

    def late(self) -> Errand | None:
        """An errand that an idle worker could race."""
        while (errand := self._overtaken(self.raced, _LATE)) is not None:
            if self._may_retry(errand):
                return errand
        return None

    def _overtaken(self, tickets: deque[int], lateness: float) -> Errand | None:
        while tickets:
            errand = self.errands.get(tickets[0])
            waiting = errand is not None and not errand.settled and errand.ticket == tickets[0]
            if waiting and tickets[0] >= self.latest_back - lateness * self.disorder:
                break
            tickets.popleft()
            if waiting:
                return errand
        return None

    def _may_retry(self, errand: Errand) -> bool:
        return errand.probe.round.essential and not errand.operator.done and errand.tries < _MOST_TRIES

    def _give_up(self, errand: Errand) -> None:
        self._settle(errand, math.inf if errand.failed or errand.probe.round.essential else math.nan)

    def _settle(self, errand: Errand, value: float) -> None:
        errand.settled = True
        errand.probe.round.take(errand.probe.key, value)
