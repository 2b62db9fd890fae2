"""Puts the durable part and the working state together, and decides which of them a run continues from."""

import copy
import logging
import warnings
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from lel_plugins._checkpoint import archive, durable, reading, working
from lel_plugins._engine import conclusions
from lel_plugins._engine.engine import Engine, restarted

logger = logging.getLogger(__name__)

# The caller of LEL.save or LEL.load.
_CALLER = 3


def pack(engine: Engine) -> dict[str, Any]:
    """The members of the file. A fault in the search may cost its working state, but never the results."""
    learned, search = engine.inherited, {}
    try:
        learned = conclusions.learned(engine)
        search = working.pack(engine) if engine.intact else {}
    except Exception as error:
        warnings.warn(
            f"the search's working state could not be saved ({error!r}); the checkpoint continues from the best point",
            stacklevel=_CALLER,
        )
    entries, arrays = durable.pack(engine, learned)
    manifest = {
        "format": archive.FORMAT,
        "version": durable.version_needed(engine, learned),
        "search_code": working.CODE_DIGEST if search else None,
        "restart_seed": int(copy.deepcopy(engine.search.spec.rng).integers(2**53)),
        "restarted": engine.inherited is not None,
        "members": list(arrays),
    }
    return {archive.MANIFEST: manifest | entries, **arrays, **search}


def unpack(stream: IO[bytes], label: str, callables: Mapping[str, Any]) -> Engine:
    """`callables` are the user's functions among the settings, which no file can hold."""
    reader = archive.Reader(stream, label)
    manifest = reader.manifest
    with np.errstate(all="ignore"):
        try:
            # Some arrays are optional, so a damaged zip directory could otherwise lose one unnoticed.
            if missing := [name for name in manifest["members"] if name not in reader]:
                raise ValueError(f"{missing[0]} is missing")
            expected = set(manifest["callables"])
            setup = reading.read_setup(reader, callables)
            ledger = reading.read_ledger(reader, setup.space.dimension)
            record = reading.read_record(reader, setup, ledger)
            learned = reading.read_learned(reader, setup.space.dimension)
            rng = np.random.default_rng(manifest["restart_seed"])
        except (*archive.DAMAGE, OSError) as error:
            raise ValueError(f"{label} is damaged ({error}); restore it from a copy") from error
        for name in sorted(expected - set(callables)):
            warnings.warn(
                f"{label} was saved with your own {name} function, which a file cannot hold, so the built-in one "
                f"takes over; to keep yours, use LEL.load(path, {name}=...)",
                stacklevel=_CALLER,
            )
        if manifest.get("search_code") == working.CODE_DIGEST and expected == set(callables):
            try:
                engine = Engine(setup, working.unpack(reader, setup, ledger), record, ledger)
            except (*archive.DAMAGE, OSError) as error:
                warnings.warn(
                    f"the working state in {label} is damaged ({error}); the search continues from the best point",
                    stacklevel=_CALLER,
                )
            else:
                engine.inherited = learned if manifest.get("restarted") else None
                return engine
        logger.info("%s holds no working state for this code; the search continues from its best point", label)
        return restarted(setup, record, ledger, learned, rng)
