"""What keeps a run safe while it goes on: timely saves, and a Ctrl-C that lands between steps."""

import math
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any, TypeVar

from lel_plugins._optimizer import LEL

_T = TypeVar("_T")

# A crash costs at most a second's evaluations, unless saving would then take over a twentieth of the time.
_LEAST_PAUSE = 1.0
_PAUSE_IN_SAVES = 20


class Saver:
    def __init__(self, optimizer: LEL, path: Path | None) -> None:
        self._optimizer, self._path = optimizer, path
        self._saved_evaluations, self._due = -1, math.inf

    def save(self) -> None:
        if self._path is None:
            return
        start = time.monotonic()
        try:
            self._optimizer.save(self._path)
        finally:
            end = time.monotonic()
            self._due = end + max(_LEAST_PAUSE, _PAUSE_IN_SAVES * (end - start))
        self._saved_evaluations = self._optimizer.evaluations

    def try_to_save(self) -> None:
        """A full disk must not end a run whose results are still in memory."""
        try:
            self.save()
        except OSError as error:
            warnings.warn(f"the checkpoint {self._path} could not be written: {error}", stacklevel=2)

    def seconds_until_due(self) -> float:
        """Infinite while there is nothing to save."""
        if self._path is None or self._saved_evaluations == self._optimizer.evaluations:
            return math.inf
        return max(self._due - time.monotonic(), 0.0)


class Interrupts:
    """Holds a Ctrl-C back while the optimizer changes its state. A second Ctrl-C is let through at once."""

    def __init__(self) -> None:
        self._held = self._allowed = False

    @contextmanager
    def held_back(self) -> Iterator[None]:
        # Only the main thread may set a handler, and one that the application has set is not ours to replace.
        in_main_thread = threading.current_thread() is threading.main_thread()
        ours = in_main_thread and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if ours:
            signal.signal(signal.SIGINT, self._handle)
        try:
            yield
        finally:
            if ours and signal.getsignal(signal.SIGINT) == self._handle:
                signal.signal(signal.SIGINT, signal.default_int_handler)

    def allowed_in(self, function: Callable[..., _T], *args: Any) -> _T:
        self._allowed = True
        try:
            if self._held:
                self._held = False
                raise KeyboardInterrupt
            return function(*args)
        finally:
            self._allowed = False

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._allowed or self._held:
            raise KeyboardInterrupt
        self._held = True
