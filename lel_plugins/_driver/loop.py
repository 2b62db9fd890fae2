"""Asks, evaluates and tells until a reason to stop appears."""

import logging
import math
import pickle
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from lel_plugins._driver.guards import Interrupts, Saver
from lel_plugins._driver.objective import Caught, Objective
from lel_plugins._engine.conclusions import converged
from lel_plugins._optimizer import LEL
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# In seconds. A future that a pool cancels when it shuts down never wakes `wait`.
_POLL = 0.25
# What executors raise when they break, or cannot pickle a job. It would recur until the budget was gone.
_NOT_SENT = (
    BrokenExecutor,
    CancelledError,
    pickle.PickleError,
    AttributeError,
    TypeError,
    ValueError,
    ImportError,
    RuntimeError,
)


class Stop(Enum):
    """The result's `status` and `message`. The name, in lower case, is its `reason`."""

    BUDGET = 0, "The budget is spent."
    TARGET = 1, "The target is reached."
    TIMEOUT = 2, "The time is up."
    CALLBACK = 3, "The callback asked to stop."
    EXHAUSTED = 4, "Every point of the space has been evaluated."
    INTERRUPTED = 5, "The run was interrupted."
    ERROR = 6, "An exception ended the run."
    CONVERGED = 7, "The search has converged."


@dataclass(frozen=True)
class Rules:
    budget: float  # inf when only the time is limited
    target: float
    tolerance: float | None
    deadline: float  # on the clock of time.monotonic
    callback: Callable[[OptimizeResult], object] | None


class Loop:
    def __init__(
        self,
        optimizer: LEL,
        objective: Objective,
        args: tuple[Any, ...],
        rules: Rules,
        saver: Saver,
        on_result: Callable[[], None],
    ) -> None:
        self.stop: Stop | None = None
        self.interrupts = Interrupts()
        self._optimizer, self._objective, self._rules, self._saver = optimizer, objective, rules, saver
        self._on_result = on_result
        self._args = args  # submitted beside the point, where Dask can see the futures among them
        self._engine = optimizer._engine
        # Asks that were out when the checkpoint was written go first, so the run continues as it would have.
        self._unfinished = deque(np.frombuffer(ask.data) for ask in self._engine.ledger)

    def run_here(self) -> None:
        while (x := self._next_point(running=0)) is not None:
            self._tell(x, self.interrupts.allowed_in(self._objective, x, *self._args))
            self._call_back()
            self._save_if_due()

    def run_on(self, executor: Executor, workers: int) -> None:
        """Evaluations that are running when the run stops or fails are paid for, so it waits for them."""
        running: dict[Future[Any], Floats] = {}
        errors: list[Exception] = []
        try:
            while self._top_up(running, executor, workers, errors):
                self.interrupts.allowed_in(wait, running, min(self._saver.seconds_until_due(), _POLL), FIRST_COMPLETED)
                self._collect(running, errors)
                self._save_if_due()
        except BaseException:
            self.stop = Stop.INTERRUPTED
            # Ctrl-C reaches worker processes too, and what it did to their evaluations is not a result.
            self._collect({future: x for future, x in running.items() if _succeeded(future)}, errors)
            for future in running:
                future.cancel()
            raise
        if errors:
            raise errors[0]

    def _top_up(
        self, running: dict[Future[Any], Floats], executor: Executor, workers: int, errors: list[Exception]
    ) -> bool:
        """Returns whether any evaluation is running."""
        try:
            while not errors and len(running) < workers and (x := self._next_point(len(running))) is not None:
                running[executor.submit(self._objective, x, *self._args)] = x
        except Exception as error:
            errors.append(error)
        return bool(running)

    def _collect(self, running: dict[Future[Any], Floats], errors: list[Exception]) -> None:
        for future in [future for future in running if future.done()]:
            try:
                self._tell(running.pop(future), self._result_of(future))
                self._call_back()
            except Exception as error:
                errors.append(error)

    def _next_point(self, running: int) -> Floats | None:
        self.stop = self.stop or self._reason_to_stop()
        if self.stop or self._optimizer.evaluations + running >= self._rules.budget:
            return None
        if self._unfinished:
            return self._unfinished.popleft()
        x = self._optimizer.ask()
        if self._engine.withdraw_if_exhausted():
            self.stop = Stop.EXHAUSTED
            return None
        return x

    def _reason_to_stop(self) -> Stop | None:
        best = self._engine.record.feasible_value
        if best < math.inf and best <= self._rules.target:
            return Stop.TARGET
        if self._optimizer.evaluations >= self._rules.budget:
            return Stop.BUDGET
        if self._rules.tolerance is not None and converged(self._engine, self._rules.tolerance):
            return Stop.CONVERGED
        return Stop.TIMEOUT if time.monotonic() >= self._rules.deadline else None

    def _result_of(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except _NOT_SENT as error:
            if isinstance(error, self._objective.catch) and not isinstance(error, BrokenExecutor | CancelledError):
                error.add_note(
                    "`catch` does not apply, since the executor raised this and not the objective. A pool of "
                    "processes needs fun, args, constraints and the results to be picklable."
                )
            raise
        except self._objective.catch:  # the executor's verdict on this point, such as Dask's KilledWorker
            return Caught(traceback.format_exc())

    def _tell(self, x: Floats, result: Any) -> None:
        if isinstance(result, Caught):
            logger.warning("an evaluation raised an exception and counts as failed\n%s", result.traceback)
            result = math.nan
        self._optimizer.tell(x, result)
        self._on_result()

    def _call_back(self) -> None:
        if self._rules.callback is None or self.stop is Stop.INTERRUPTED:
            return
        try:
            answer = self.interrupts.allowed_in(self._rules.callback, snapshot(self._optimizer))
        except StopIteration:
            answer = True
        # Only a real True: a callback may end in a call that returns a count.
        if answer is True or answer is np.True_:
            self.stop = self.stop or Stop.CALLBACK

    def _save_if_due(self) -> None:
        if self._saver.seconds_until_due() == 0:
            self._saver.try_to_save()


def snapshot(optimizer: LEL) -> OptimizeResult:
    record = optimizer._engine.record
    result: OptimizeResult = OptimizeResult()
    result.update(
        x=optimizer.best_x,
        fun=record.best.value,
        nfev=optimizer.evaluations,
        nit=optimizer.evaluations,
        maxcv=record.largest_violation,
        optimizer=optimizer,
    )
    return result


def _succeeded(future: Future[Any]) -> bool:
    return future.done() and not future.cancelled() and future.exception() is None
