"""Recognises a caller who repairs each point before telling it, by normalising, sorting or projecting it.

The method then searches f(repair(x)): the value told with repair(x) answers the ask of x. A told point that matches no
ask may also be the caller's own, so it is judged at the next ask. By then every ask that came back unchanged is closed.
A round is a run of asks and the tells that follow it.
"""

import logging
from collections import Counter, deque
from dataclasses import dataclass, field
from itertools import islice, takewhile

import numpy as np

from lel_plugins._engine import pairing
from lel_plugins._engine.ledger import Ask, Ledger
from lel_plugins._methods.contract import Outcome
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# One round with a point in place of an ask is the user's own guess; two are a habit, unless this many lie between.
_HABIT, _FORGOTTEN = 2, 20
# The asks of earlier rounds that a told point is compared with, and the pairs that a late result can refute.
_RECENT = 128
# A loop that asks one point at a time may skip this many in a row.
_SKIPPED = 3
# Enough to hold a near neighbour of most asks.
_EXAMPLES = 16
# While the digits explain this share of the pairs, a point that they do not explain is the caller's own.
_MOSTLY, _SHARE_MEMORY = 0.75, 0.8
# Once so many more rounds have left their asks unanswered than not, the search is starving.
_STARVING = 30


@dataclass(eq=False)
class Stray:
    """A told point that is no ask, nor a rounding of one."""

    x: Floats
    outcome: Outcome
    array_of: bytes | None  # the key of the ask that was handed out in the same array
    to_show: bool = True  # it lies in the space, and the method has not seen it yet


@dataclass
class Repairs:
    round: int = 0
    told: bool = False  # the round's asks are over
    overlapping: bool = False  # an ask of an earlier round came back in this one, so the order says nothing
    strays: list[Stray] = field(default_factory=list)
    sightings: int = 0  # rounds that had a pair
    latest_sighting: int = 0
    unconfirmed: dict[bytes, Stray] = field(default_factory=dict)  # the pairs of the first sighting, by the ask's key
    paired: deque[bytes] = field(default_factory=lambda: deque(maxlen=_RECENT))
    examples: deque[tuple[Floats, Floats]] = field(default_factory=lambda: deque(maxlen=_EXAMPLES))
    explained_share: float = 0.0
    unanswered: int = 0  # rounds whose strays answered no ask, less the asks answered since
    starving: bool = False  # it is never reset, so that the caller is warned once

    @property
    def habitual(self) -> bool:
        return self.sightings >= _HABIT

    def saw_ask_return(self, ask: Ask) -> None:
        """An ask came back as it was, or rounded."""
        self.told = True
        self.unanswered = max(self.unanswered - 1, 0)
        self.overlapping |= ask.round != self.round
        if ask.key in self.unconfirmed:
            self._forget()
        elif self.sightings:
            point = np.frombuffer(ask.data)
            self.examples.append((point, point))

    def saw_stray(self, stray: Stray, key: bytes, ledger: Ledger) -> list[Stray]:
        """Keeps it until the next ask. Returns the strays that the method should see now, as never asked."""
        self.told = True
        if key in self.paired:
            self._forget()
        if not len(ledger):
            return [stray]
        self.strays.append(stray)
        surplus = [self.strays.pop(0)] if len(self.strays) > len(ledger) + _RECENT else []
        return surplus if self.habitual else [*surplus, stray]

    def likely_source(self, stray: Stray, ledger: Ledger) -> Ask | None:
        """A guess at the ask that the next stray will answer, good enough for the progress record."""
        if not self.habitual:
            return None
        if stray.array_of is not None:
            return ledger.find(stray.array_of)
        ask = next(islice(reversed(ledger), len(self.strays), None), None)
        return ask if ask is not None and ask.round == self.round else None

    def end_round(self, ledger: Ledger) -> list[tuple[bytes | None, Stray]]:
        """The strays that are now decided, each with the key of the ask that it answers, or None."""
        strays, sources = self.strays, self._sources(ledger) if self.strays else {}
        self.strays, self.told, self.overlapping = [], False, False
        self.round += 1
        if self.sightings and not self.habitual and self.round - self.latest_sighting > _FORGOTTEN:
            self._forget()
        if not strays:
            return []
        self.unanswered = max(self.unanswered + (-1 if sources else 1), 0)
        self.starving |= self.unanswered >= _STARVING
        if sources:
            self.sightings, self.latest_sighting = self.sightings + 1, self.round
            self.unconfirmed |= {key: stray for stray, key in sources.items()}
        if not self.habitual:
            return [(None, stray) for stray in strays]
        if sources and self.sightings == _HABIT:
            logger.info("The caller repairs points before telling them; their values now answer the asks")
        pairs, self.unconfirmed = self.unconfirmed, {}
        self.paired.extend(pairs)
        return [*pairs.items(), *((None, stray) for stray in strays if stray not in sources)]

    def _sources(self, ledger: Ledger) -> dict[Stray, bytes]:
        newest = list(takewhile(lambda ask: ask.round == self.round, reversed(ledger)))
        asks = [ask for ask in islice(reversed(ledger), len(newest) + _RECENT) if ask.key not in self.unconfirmed][::-1]
        if not asks:
            return {}
        explained = pairing.by_digits(_points(asks), np.array([stray.x for stray in self.strays]))
        found = {self.strays[row]: asks[index] for row, index in sorted(explained.items())}
        for stray, ask in found.items():
            self._learn(ask, stray, explained=True)
        # A larger round that is still out means a queue of jobs, whose results need not belong to the newest asks.
        backlog = max(Counter(ask.round for ask in asks).values())
        in_order = not self.overlapping and backlog <= max(len(newest), _SKIPPED)
        for stray, ask in self._circumstantial(found, newest[::-1] if in_order else [], ledger):
            if self.explained_share < _MOSTLY and pairing.fits(np.frombuffer(ask.data), stray.x, self.examples):
                found[stray] = ask
            # Refused pairs are examples too, or a repair that jumps would be refused at the same place for ever.
            self._learn(ask, stray, explained=False)
        return {stray: ask.key for stray, ask in found.items()}

    def _circumstantial(self, found: dict[Stray, Ask], newest: list[Ask], ledger: Ledger) -> list[tuple[Stray, Ask]]:
        """The pairs that the arrays and the order suggest, among what the digits have left."""
        taken, pairs, strays = set(found.values()), [], []
        for stray in self.strays:
            if stray not in found:
                ask = None if stray.array_of is None else ledger.find(stray.array_of)
                if ask is None or ask in taken:
                    strays.append(stray)
                else:
                    taken.add(ask)
                    pairs.append((stray, ask))
        asks = [ask for ask in newest if ask not in taken]
        if asks and strays:
            rows = pairing.by_order(_points(asks), np.array([stray.x for stray in strays]), self.examples)
            if rows is not None:
                pairs += [(strays[row], ask) for row, ask in zip(rows, asks, strict=True)]
        return pairs

    def _learn(self, ask: Ask, stray: Stray, *, explained: bool) -> None:
        self.examples.append((np.frombuffer(ask.data), stray.x))
        self.explained_share += (1 - _SHARE_MEMORY) * (explained - self.explained_share)

    def _forget(self) -> None:
        """What looked like a repair was not: its ask came back after all, or the pattern did not repeat."""
        self.sightings, self.unconfirmed, self.explained_share = 0, {}, 0.0
        self.paired.clear()
        self.examples.clear()


def _points(asks: list[Ask]) -> Floats:
    return np.frombuffer(b"".join(ask.data for ask in asks)).reshape(len(asks), -1)
