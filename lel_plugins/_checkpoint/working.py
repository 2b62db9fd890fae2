"""The search's working state: exact, but of use only to the code that wrote it."""

import hashlib
import sys
import uuid
from collections.abc import Iterator
from functools import cache
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import numpy as np

from lel_plugins._checkpoint.archive import Reader
from lel_plugins._checkpoint.codec import Decoder, Encoder, class_name
from lel_plugins._engine.accounting import Accounting, Sums
from lel_plugins._engine.engine import Engine
from lel_plugins._engine.ledger import Ledger
from lel_plugins._engine.methods import NothingToSearch, callables_of
from lel_plugins._engine.repairs import Repairs, Stray
from lel_plugins._engine.rounding import Rounding
from lel_plugins._engine.search import Habits, Search, Setup
from lel_plugins._engine.sentinels import Sentinels
from lel_plugins._engine.untried import Untried

# Both lists name what to leave out, so a new module is covered without anyone remembering to add it.
_NO_BEARING_ON_STATE = ("_drawing", "_driver", "_report", "plots")
_NO_METHOD_CODE = (*_NO_BEARING_ON_STATE, "_checkpoint", "_engine", "_optimizer")
_ENGINE_STATE = (Search, Untried, Habits, Rounding, Repairs, Stray, Sentinels, Accounting, Sums, NothingToSearch)


def _sources(entry: Traversable) -> Iterator[bytes]:
    if entry.is_dir() and entry.name != "__pycache__":
        for child in sorted(entry.iterdir(), key=lambda each: each.name):
            yield from _sources(child)
    elif entry.name.endswith((".py", ".pyc")):
        yield entry.name.encode() + entry.read_bytes().replace(b"\r\n", b"\n")


def _code_digest() -> str:
    """Changes with any edit to the code that gives the state its meaning, so no version number can be forgotten."""
    entries = sorted(resources.files("lel_plugins").iterdir(), key=lambda each: each.name)
    entries = [entry for entry in entries if entry.name.split(".")[0] not in _NO_BEARING_ON_STATE]
    sources = [text for entry in entries for text in _sources(entry)]
    # A frozen application has no files to read, and must not take another's state for its own.
    return hashlib.sha256(b"".join(sources)).hexdigest() if sources else uuid.uuid4().hex


# Taken at import, since the files may be upgraded under a running process.
CODE_DIGEST = _code_digest()


@cache
def state_classes() -> dict[str, type]:
    modules = [
        module
        for name, module in list(sys.modules.items())
        if name.startswith("lel_plugins.") and name.split(".")[1] not in _NO_METHOD_CODE
    ]
    defined = [
        each
        for module in modules
        for each in vars(module).values()
        if isinstance(each, type) and each.__module__ == module.__name__
    ]
    return {class_name(kind): kind for kind in (*defined, *_ENGINE_STATE)}


def pack(engine: Engine) -> dict[str, Any]:
    encoder = Encoder(state_classes(), _outside(engine.setup))
    state = encoder.encode(
        (engine.search, [(ask.tickets, ask.resolution, ask.round) for ask in engine.ledger], engine.ledger.vectors)
    )
    return {"search/state.json": state, "search/arrays.npy": encoder.block}


def unpack(reader: Reader, setup: Setup, ledger: Ledger) -> Search:
    """Also hands the open asks of `ledger` their tickets, and its latest results their vectors."""
    decoder = Decoder(state_classes(), reader.array("search/arrays", np.uint8, None), _outside(setup))
    search, waiting, vectors = decoder.decode(reader.document("search/state.json"))
    if not isinstance(search, Search) or len(waiting) != len(ledger):
        raise ValueError("the search's state does not belong to this run")
    for ask, state in zip(ledger, waiting, strict=True):
        ask.tickets, ask.resolution, ask.round = state
    ledger.vectors = vectors
    return search


def _outside(setup: Setup) -> list[object]:
    return [setup.settings, setup.feasibility, *callables_of(setup.settings).values()]
