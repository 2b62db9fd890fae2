"""Hands a method's proposals to the caller and the caller's results to the method. Input is already checked."""

import logging
import math
import weakref

import numpy as np

from lel_plugins._engine.coordinates import Coordinates
from lel_plugins._engine.effects import Steps, most_steps
from lel_plugins._engine.ledger import Ask, Ledger, key_of, open_limit
from lel_plugins._engine.record import Record
from lel_plugins._engine.repairs import Stray
from lel_plugins._engine.results import FAILED
from lel_plugins._engine.rounding import find_rounded, foreseen
from lel_plugins._engine.search import Learned, Search, Setup, blind_results, continue_search, search_on_other_scale
from lel_plugins._engine.sentinels import BESIDE, is_leap
from lel_plugins._methods.contract import Outcome
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# Answers from memory are free, so a method may repeat itself for a while before the engine steps in.
_MOST_REPEATS = 50
# Proposals that may wait on one ask. An ask that is never told must not collect them for ever.
_MOST_WAITING = 16
_NOT_ASKED, _FILLER = "not asked", "untried points"


class Engine:
    """Call it with numpy's floating-point warnings off."""

    def __init__(self, setup: Setup, search: Search, record: Record, ledger: Ledger) -> None:
        self.setup, self.search, self.record, self.ledger = setup, search, record, ledger
        self.habits = search.habits
        # What a checkpoint of another release had found. It stands until the new search has a result.
        self.inherited: Learned | None = None
        # False while the method runs, and for good if it was cut short: its state may then be half changed.
        self.intact = True
        self.coordinates = Coordinates(setup.space, search.spec.domain, setup.start)
        self._open_limit = open_limit(setup.space.dimension)
        self._most_steps, self._any_log = most_steps(setup.space.dimension), bool(setup.space.log.any())
        self._blind_at = blind_results(search.spec.domain.dimension)
        self._latest = (b"", b"")

    def show_best(self) -> None:
        """Let a new search know the best result of the one before."""
        if self.record.best_x is not None:
            self._deliver([], self.record.best_x, self.record.best)

    def ask(self, batch: Floats | None = None, row: int = 0) -> Floats:
        """The next point. If it is to be handed out in a `batch`, it is also written to that `row`."""
        intact, self.intact = self.intact, False
        if self.habits.repairs.told:
            self._end_round()
        x, ask = self._propose() or self._fill_in()
        if batch is not None:
            batch[row] = x
        ask.array, ask.row = weakref.ref(x if batch is None else batch), row
        if self.ledger.open(ask) > self._open_limit:
            self._drop(next(iter(self.ledger)))
        self.intact = intact
        return x

    def find(self, x: Floats) -> Ask | None:
        """The open ask of exactly this point."""
        # Comparing is much quicker than hashing, and most callers tell the point that they have just been given.
        return self.ledger.find(self._latest[1] if x.tobytes() == self._latest[0] else _key_of_point(x))

    def rounded_from(self, x: Floats) -> Ask | None:
        return find_rounded(self.ledger, x, self.coordinates.width(x))

    def tell(self, x: Floats, outcome: Outcome) -> None:
        if (ask := self.find(x)) is not None:
            self.answer(ask, x, outcome)
            return
        intact, self.intact = self.intact, False
        if (ask := self.rounded_from(x)) is None:
            self._take_stray(x, outcome)
        else:
            self._keep(x, _key_of_point(x), outcome, ask.purpose)
            self._deliver(self._close_rounded(ask, x, outcome), x, outcome)
        self.intact = intact

    def answer(self, ask: Ask, x: Floats, outcome: Outcome) -> None:
        """Take the result of an ask that came back unchanged."""
        intact, self.intact = self.intact, False
        self._keep(x, ask.key, outcome, ask.purpose)
        self.ledger.close(ask)
        self.habits.repairs.saw_ask_return(ask)
        if self.habits.rounding.saw_exact():
            self._publish_resolution(x)
        self._deliver(ask.tickets, x, outcome)
        self.intact = intact

    def withdraw(self, x: Floats) -> None:
        intact, self.intact = self.intact, False
        ask = self.find(x) or self.rounded_from(x) or self.ledger.handed_out_in(x)
        if ask is not None:
            self._drop(ask)
        self.intact = intact

    def set_budget(self, budget: int | None) -> None:
        self.setup.budget = budget
        self.search.spec.budget = None if budget is None else max(budget - self.search.began_at, 1)

    def withdraw_if_exhausted(self) -> bool:
        """Take back the latest ask if it only repeats a point because no other is left."""
        if not self.search.untried.exhausted(self.search.spec.domain) or self.search.method.repeats:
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
            x = self.coordinates.to_user(point)
            if x is None:
                method.receive(ticket, FAILED)
                continue
            ask = self._new_ask(x, purpose, [ticket])
            if ledger.is_new(ask.key) or method.repeats or self.search.untried.exhausted(self.search.spec.domain):
                return x, ask
            twin = ledger.find(ask.key)
            if twin is None or ask.key in ledger.results:
                method.receive(ticket, self._recalled(ask.key, x))
            else:
                twin.tickets.append(ticket)
                if len(twin.tickets) > _MOST_WAITING:
                    method.release(twin.tickets.pop(0))
        return None

    def _fill_in(self) -> tuple[Floats, Ask]:
        """An untried point, or if none is found the best one again."""
        domain, best = self.search.spec.domain, self.record.best_x
        centre = domain.start if best is None else self.coordinates.to_method(best)
        for point in self.search.untried.candidates(domain, centre):
            x = self.coordinates.to_user(point)
            if x is not None and self.ledger.is_new(key_of(x.tobytes())):
                break
        else:
            x = self.coordinates.to_user(centre)
            assert x is not None  # the centre is finite
        return x, self._new_ask(x, _FILLER, [])

    def _new_ask(self, x: Floats, purpose: str, tickets: list[int]) -> Ask:
        data = x.tobytes()
        self._latest = (data, key_of(data))
        return Ask(data, self._latest[1], purpose, tickets, self.habits.rounding.resolution, self.habits.repairs.round)

    def _keep(self, x: Floats, key: bytes, outcome: Outcome, purpose: str) -> None:
        """Runs before the method hears of a result, so that no fault there can lose it."""
        record, sentinels, value = self.record, self.habits.sentinels, outcome.value
        misled = False
        if not -sentinels.quiet <= value <= sentinels.quiet:
            misled = sentinels.see(value, jumped=is_leap(value, record.best.value) and self._is_beside_best(x))
        crashed = value in sentinels.values
        if misled:
            record.steps = Steps()
        if record.steps.count < self._most_steps and not (crashed or outcome is FAILED):
            self._note_step(x, value)
        record.consider(x, outcome, crashed=crashed)
        if (outcome.residuals is not None or outcome.terms is not None) and not crashed:
            self.habits.accounting.see(outcome)
        record.count(purpose)
        self.ledger.remember(key, outcome)
        self.inherited = None
        if misled:
            # Any of the search's noise estimates, scales and edges may rest on the value.
            logger.info("%s stands for a failure; searching again from the best point", self.habits.sentinels.values)
            self._switch_to(continue_search(self.setup, self.record, None, self.search.spec.rng), x)
            self.show_best()
        elif record.evaluations == self._blind_at and (
            search := search_on_other_scale(self.setup, record, self.search)
        ):
            logger.info("Nothing has shown on this scale of a vast box; searching again on the other")
            self._switch_to(search, x)

    def _note_step(self, x: Floats, value: float) -> None:
        point, best, least = x.copy(), self.record.best_x, self.record.best.value
        if best is None or least in self.habits.sentinels.values:
            best, least = point, math.nan
        if self._any_log:
            point, best = self.setup.space.searched(point), self.setup.space.searched(best)
        self.record.steps.see(point, value, best, least)

    def _is_beside_best(self, x: Floats) -> bool:
        if (best := self.record.best_x) is None:
            return False
        return bool((np.abs(x - best) <= BESIDE * self.coordinates.width(best) * ~self.setup.space.integer).all())

    def _switch_to(self, search: Search, x: Floats) -> None:
        self.search, search.habits = search, self.habits
        self.coordinates = Coordinates(self.setup.space, self.search.spec.domain, self.setup.start)
        for ask in self.ledger:
            ask.tickets = []
        self._publish_resolution(x)

    def _screened(self, outcome: Outcome) -> Outcome:
        if outcome.value in self.habits.sentinels.values:
            return FAILED
        return outcome._replace(residuals=None, terms=None) if self.habits.accounting.failed else outcome

    def _recalled(self, key: bytes, x: Floats) -> Outcome:
        best = self.record.best_x
        is_best = best is not None and self.ledger.results[key].value == self.record.best.value and (x == best).all()
        return self._screened(self.record.best if is_best else self.ledger.recall(key))

    def _deliver(self, tickets: list[int], x: Floats, outcome: Outcome) -> None:
        if self.habits.sentinels.values or self.habits.accounting.failed:
            outcome = self._screened(outcome)
        for ticket in tickets:
            self.search.method.receive(ticket, outcome)
        if not tickets:
            self.search.method.observe(self.coordinates.to_method(x), outcome)

    def _take_stray(self, x: Floats, outcome: Outcome) -> None:
        """A point that was never asked, or the caller's repair of one that was. The next ask decides which."""
        repairs, key, edited = self.habits.repairs, _key_of_point(x), self.ledger.handed_out_in(x)
        stray = Stray(x.copy(), outcome, None if edited is None else edited.key)
        source = repairs.likely_source(stray, self.ledger)
        purpose = _NOT_ASKED if source is None else source.purpose
        if self.setup.space.admits(x).all():
            self._keep(x, key, outcome, purpose)
        else:
            self.record.note_lengths(outcome)
            self.record.count(purpose)
            stray.to_show = False
        for each in repairs.saw_stray(stray, key, self.ledger):
            self._show(each)

    def _end_round(self) -> None:
        for key, stray in self.habits.repairs.end_round(self.ledger):
            if key is None or (ask := self.ledger.find(key)) is None:
                self._show(stray)
            else:
                self.ledger.remember(key, stray.outcome)
                self.ledger.close(ask)
                self._deliver(ask.tickets, np.frombuffer(ask.data), stray.outcome)

    def _show(self, stray: Stray) -> None:
        if stray.to_show:
            stray.to_show = False
            self._deliver([], stray.x, stray.outcome)

    def _close_rounded(self, ask: Ask, x: Floats, outcome: Outcome) -> list[int]:
        """Close the ask that `x` is a rounding of, and return the tickets that may take its result."""
        self.habits.repairs.saw_ask_return(ask)
        if self.habits.rounding.saw_rounded(np.frombuffer(ask.data), x, self.coordinates.width(x)):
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
        domain, resolution = self.search.spec.domain, self.habits.rounding.resolution
        domain.resolution[:] = 0.0 if resolution is None else self.coordinates.lengths_to_method(resolution, x)
        # Rounding leaves whole numbers alone.
        domain.resolution[domain.level > 0] = 0.0
        logger.debug("the caller rounds points by up to %.1e of the range", domain.resolution.max(initial=0.0))


def _key_of_point(x: Floats) -> bytes:
    return key_of((x + 0.0).tobytes())  # the sum has no negative zeros


def restarted(
    setup: Setup, record: Record, ledger: Ledger, learned: Learned | None, rng: np.random.Generator
) -> Engine:
    """A new search that continues a run from its results and conclusions. Open asks can still be told."""
    engine = Engine(setup, continue_search(setup, record, learned, rng), record, ledger)
    engine.inherited = learned
    engine.show_best()
    return engine
