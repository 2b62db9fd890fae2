"""The asks that are still out, and a bounded memory of the results that came back."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from hashlib import sha1

from lel_plugins._methods.contract import Outcome
from lel_plugins._types import Floats

# About 4 MB. Methods repeat recent points, so a longer memory would save next to nothing.
REMEMBERED = 20_000
# With hundreds of constraints fewer results are kept, so that their values stay within 64 MB.
_REMEMBERED_CONSTRAINTS = 8_000_000
# Residuals and terms are kept for the latest results only, and within 8 MB.
_RECENT_VECTORS, _RECENT_NUMBERS = 32, 1_000_000
KEY_BYTES = 20
# Far more asks than anyone has workers. Above 1,000 variables fewer are kept, since each holds its point.
_MOST_OPEN, _LEAST_OPEN, _OPEN_COORDINATES = 10_000, 1_000, 10_000_000


def open_limit(dimension: int) -> int:
    return min(_MOST_OPEN, max(_LEAST_OPEN, _OPEN_COORDINATES // dimension))


def key_of(data: bytes) -> bytes:
    """Unlike `hash`, the same in every process. Checkpoints hold these keys, so the digest must never change."""
    return sha1(data, usedforsecurity=False).digest()


@dataclass(slots=True, eq=False)
class Ask:
    data: bytes  # the point handed out, as float64 without negative zeros
    key: bytes
    purpose: str
    tickets: list[int]  # the proposals that wait for it; none if the method did not propose it
    resolution: Floats | None  # the caller's rounding as it was known then, in the user's units
    round: int = -1  # of asks and tells, as `Repairs` counts them
    array: Callable[[], Floats | None] | None = None  # a weak reference to what the caller got; it is not saved
    row: int = 0  # in that array, if it is a batch


class Ledger:
    def __init__(self) -> None:
        self.results: OrderedDict[bytes, Outcome] = OrderedDict()  # without residuals and terms
        self.vectors: OrderedDict[bytes, tuple[Floats | None, Floats | None]] = OrderedDict()
        self._asks: OrderedDict[Ask, None] = OrderedDict()
        # A point is out more than once when it is noisy, or when no other is left.
        self._by_key: dict[bytes, list[Ask]] = {}

    def __len__(self) -> int:
        return len(self._asks)

    def __iter__(self) -> Iterator[Ask]:
        """The open asks, oldest first."""
        return iter(self._asks)

    def __reversed__(self) -> Iterator[Ask]:
        return reversed(self._asks)

    def is_new(self, key: bytes) -> bool:
        return key not in self.results and key not in self._by_key

    def find(self, key: bytes) -> Ask | None:
        copies = self._by_key.get(key)
        return copies[0] if copies else None

    def handed_out_in(self, x: Floats) -> Ask | None:
        """The open ask whose array, or row of a batch, is the very memory of `x`."""
        owner = x if x.base is None else x.base
        ours = [ask for ask in self._asks if ask.array is not None and ask.array() is owner]
        if not ours or not x.flags.c_contiguous:
            return None
        offset = x.ctypes.data - owner.ctypes.data
        return next((ask for ask in ours if ask.row * x.nbytes == offset), None)

    def open(self, ask: Ask) -> int:
        """Returns how many asks are now open."""
        self._asks[ask] = None
        self._by_key.setdefault(ask.key, []).append(ask)
        return len(self._asks)

    def close(self, ask: Ask) -> None:
        del self._asks[ask]
        copies = self._by_key[ask.key]
        copies.remove(ask)
        if not copies:
            del self._by_key[ask.key]

    def remember(self, key: bytes, outcome: Outcome) -> None:
        if self.vectors:
            self.vectors.pop(key, None)
        if outcome.residuals is not None or outcome.terms is not None:
            self.vectors[key] = outcome.residuals, outcome.terms
            room = _RECENT_NUMBERS // _length(outcome.residuals, outcome.terms)
            while len(self.vectors) > min(max(room, 1), _RECENT_VECTORS):
                self.vectors.popitem(last=False)
            outcome = outcome._replace(residuals=None, terms=None)
        self.results[key] = outcome
        numbers = 0 if outcome.constraints is outcome.equalities is None else len(self.results) * _length(*outcome[1:3])
        if len(self.results) > REMEMBERED or numbers > _REMEMBERED_CONSTRAINTS:
            self.results.popitem(last=False)

    def recall(self, key: bytes) -> Outcome:
        residuals, terms = self.vectors.get(key, (None, None))
        return self.results[key]._replace(residuals=residuals, terms=terms)


def _length(first: Floats | None, second: Floats | None) -> int:
    return (0 if first is None else len(first)) + (0 if second is None else len(second))
