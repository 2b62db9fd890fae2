"""Hands a method's proposals to the caller and the caller's results to the method. Input is already checked."""

import logging
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from lel_plugins._engine.checks import FAILED
from lel_plugins._engine.coordinates import Coordinates, domain_of
from lel_plugins._engine.ledger import Ask, Ledger, key_of, open_limit
from lel_plugins._engine.methods import Settings, build_method
from lel_plugins._engine.prior import Prior, carry_over, over_all_variables
from lel_plugins._engine.record import Record
from lel_plugins._engine.rounding import Rounding, find_rounded, foreseen
from lel_plugins._engine.space import Space
from lel_plugins._engine.untried import Untried
from lel_plugins._methods.contract import Brief, Findings, Method, Outcome
from lel_plugins._structure.graph import subgraph
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# Answers from memory are free, so a method may repeat itself for a while before the engine steps in.
_MOST_REPEATS = 50
# Proposals that may wait on one ask. An ask that is never told must not collect them for ever.
_MOST_WAITING = 16
_NOT_ASKED, _FILLER = "not asked", "untried points"


@dataclass
class Setup:
    """The arguments of a run, checked."""

    space: Space
    settings: Settings
    budget: int | None
    noisy: bool | None
    prior: Prior | None
    start: Floats | None  # x0, or the best point of an earlier run


@dataclass
class Search:
    """The working state, which only the code that made it can continue."""

    brief: Brief
    method: Method
    untried: Untried
    rounding: Rounding = field(default_factory=Rounding)
    began_at: int = 0  # the evaluations made before this search, which its budget leaves out


@dataclass
class Learned:
    """What a search has concluded, in the user's variables."""

    findings: Findings
    estimate: Floats | None


def start_search(setup: Setup, rng: np.random.Generator) -> Search:
    space, prior = setup.space, setup.prior
    untried = Untried(np.random.default_rng(rng.integers(2**63)))
    domain = domain_of(space, space.middle() if setup.start is None else setup.start)
    brief = Brief(domain, rng, setup.budget, setup.noisy, start_given=setup.start is not None)
    if prior is not None:
        brief.graph, brief.settled = subgraph(prior.graph, space.free), prior.settled[space.free]
        brief.declared = prior.declared
    return Search(brief, build_method(brief, setup.settings), untried)


class Engine:
    """Call it with numpy's floating-point warnings off."""

    def __init__(self, setup: Setup, search: Search, record: Record, ledger: Ledger) -> None:
        self.setup, self.search, self.record, self.ledger = setup, search, record, ledger
        # What a checkpoint of another release had found. It stands until the new search has a result.
        self.inherited: Learned | None = None
        # False while the method runs, and for good if it was cut short: its state may then be half changed.
        self.intact = True
        self._coordinates = Coordinates(setup.space, search.brief.domain, setup.start)
        self._open_limit = open_limit(setup.space.dimension)
        self._latest = (b"", b"")

    def show_best(self) -> None:
        """Let a new search know the best result of the one before."""
        if self.record.best_x is not None:
            self.search.method.observe(self._coordinates.to_method(self.record.best_x), self.record.best)

    def ask(self) -> Floats:
        intact, self.intact = self.intact, False
        x, ask = self._propose() or self._fill_in()
        if self.ledger.open(ask) > self._open_limit:
            self._drop(next(iter(self.ledger)))
        self.intact = intact
        return x

    def find(self, x: Floats) -> Ask | None:
        """The open ask of exactly this point."""
        # Comparing is much quicker than hashing, and most callers tell the point that they have just been given.
        return self.ledger.find(self._latest[1] if x.tobytes() == self._latest[0] else _key_of_point(x))

    def rounded_from(self, x: Floats) -> Ask | None:
        return find_rounded(self.ledger, x, self._coordinates.width(x))

    def tell(self, x: Floats, outcome: Outcome) -> None:
        if (ask := self.find(x)) is not None:
            self.answer(ask, x, outcome)
            return
        intact, self.intact = self.intact, False
        ask = self.rounded_from(x)
        if ask is None and not self.setup.space.admits(x).all():
            self.record.count(_NOT_ASKED)
        else:
            self._keep(x, _key_of_point(x), outcome, _NOT_ASKED if ask is None else ask.purpose)
            self._deliver([] if ask is None else self._close_rounded(ask, x, outcome), x, outcome)
        self.intact = intact

    def answer(self, ask: Ask, x: Floats, outcome: Outcome) -> None:
        """Take the result of an ask that came back unchanged."""
        intact, self.intact = self.intact, False
        self._keep(x, ask.key, outcome, ask.purpose)
        self.ledger.close(ask)
        if self.search.rounding.saw_exact():
            self._publish_resolution(x)
        self._deliver(ask.tickets, x, outcome)
        self.intact = intact

    def withdraw(self, x: Floats) -> None:
        intact, self.intact = self.intact, False
        ask = self.find(x) or self.rounded_from(x)
        if ask is not None:
            self._drop(ask)
        self.intact = intact

    def estimate(self) -> Floats | None:
        if self.inherited is not None:
            return copy(self.inherited.estimate)
        point = self.search.method.estimate()
        return None if point is None else self._coordinates.to_user(point)

    def findings(self) -> Findings:
        if self.inherited is not None:
            return self.inherited.findings
        return over_all_variables(self.search.method.findings(), self.setup.space)

    def learned(self) -> Learned:
        return Learned(self.findings(), self.estimate())

    def set_budget(self, budget: int | None) -> None:
        self.setup.budget = budget
        self.search.brief.budget = None if budget is None else max(budget - self.search.began_at, 1)

    def withdraw_if_exhausted(self) -> bool:
        """Take back the latest ask if it only repeats a point because no other is left."""
        if not self.search.untried.exhausted(self.search.brief.domain) or self.search.method.repeats:
            return False
        latest = next(reversed(self.ledger))
        repeated = latest.key in self.ledger.results or self.ledger.find(latest.key) is not latest
        if repeated:
            self._drop(latest)
        return repeated

    def _propose(self) -> tuple[Floats, Ask] | None:
        """The method's next point that is worth evaluating, if it soon comes up with one."""
        method, ledger = self.search.method, self.ledger
        for _ in range(_MOST_REPEATS):
            point, ticket, purpose = method.propose()
            x = self._coordinates.to_user(point)
            if x is None:
                method.receive(ticket, FAILED)
                continue
            ask = self._new_ask(x, purpose, [ticket])
            if ledger.is_new(ask.key) or method.repeats or self.search.untried.exhausted(self.search.brief.domain):
                return x, ask
            twin = ledger.find(ask.key)
            if twin is None or ask.key in ledger.results:
                method.receive(ticket, ledger.results[ask.key])
            else:
                twin.tickets.append(ticket)
                if len(twin.tickets) > _MOST_WAITING:
                    method.release(twin.tickets.pop(0))
        return None

    def _fill_in(self) -> tuple[Floats, Ask]:
        """An untried point, or if none is found the best one again."""
        domain, best = self.search.brief.domain, self.record.best_x
        centre = domain.start if best is None else self._coordinates.to_method(best)
        for point in self.search.untried.candidates(domain, centre):
            x = self._coordinates.to_user(point)
            if x is not None and self.ledger.is_new(key_of(x.tobytes())):
                break
        else:
            x = self._coordinates.to_user(centre)
            assert x is not None  # the centre is finite
        return x, self._new_ask(x, _FILLER, [])

    def _new_ask(self, x: Floats, purpose: str, tickets: list[int]) -> Ask:
        data = x.tobytes()
        self._latest = (data, key_of(data))
        return Ask(data, self._latest[1], purpose, tickets, self.search.rounding.resolution)

    def _keep(self, x: Floats, key: bytes, outcome: Outcome, purpose: str) -> None:
        """Runs before the method hears of a result, so that no fault there can lose it."""
        self.record.consider(x, outcome)
        self.record.count(purpose)
        self.ledger.remember(key, outcome)
        self.inherited = None

    def _deliver(self, tickets: list[int], x: Floats, outcome: Outcome) -> None:
        for ticket in tickets:
            self.search.method.receive(ticket, outcome)
        if not tickets:
            self.search.method.observe(self._coordinates.to_method(x), outcome)

    def _close_rounded(self, ask: Ask, x: Floats, outcome: Outcome) -> list[int]:
        """Close the ask that `x` is a rounding of, and return the tickets that may take its result."""
        if self.search.rounding.saw_rounded(np.frombuffer(ask.data), x, self._coordinates.width(x)):
            self._publish_resolution(x)
        if not foreseen(ask, x):
            self._drop(ask)
            return []
        self.ledger.remember(ask.key, outcome)
        self.ledger.close(ask)
        return ask.tickets

    def _drop(self, ask: Ask) -> None:
        self.ledger.close(ask)
        if self.ledger.is_new(ask.key):
            self.search.untried.cursor = 0
        for ticket in ask.tickets:
            self.search.method.release(ticket)

    def _publish_resolution(self, x: Floats) -> None:
        domain, resolution = self.search.brief.domain, self.search.rounding.resolution
        domain.resolution[:] = 0.0 if resolution is None else self._coordinates.lengths_to_method(resolution, x)
        # Rounding leaves whole numbers alone.
        domain.resolution[domain.level > 0] = 0.0
        logger.debug("the caller rounds points by up to %.1e of the range", domain.resolution.max(initial=0.0))


def _key_of_point(x: Floats) -> bytes:
    return key_of((x + 0.0).tobytes())  # the sum has no negative zeros


def restarted(
    setup: Setup, record: Record, ledger: Ledger, learned: Learned | None, rng: np.random.Generator
) -> Engine:
    """A new search that continues a run from its results and conclusions. Open asks can still be told."""
    starts = (None if learned is None else learned.estimate, record.best_x, setup.start)
    start = next((setup.space.nearest(point) for point in starts if point is not None), None)
    prior = setup.prior
    if learned is not None and not (prior is not None and prior.declared):
        prior = carry_over(learned.findings, np.arange(setup.space.dimension))
    left = None if setup.budget is None else max(setup.budget - record.evaluations, 1)
    search = start_search(replace(setup, start=start, prior=prior, budget=left), rng)
    search.began_at = record.evaluations
    engine = Engine(setup, search, record, ledger)
    engine.inherited = learned
    engine.show_best()
    return engine
