"""An objective and its constraints as one function of a point, which can be sent to a worker."""

import traceback
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint

from lel_plugins._engine import checks
from lel_plugins._evaluation import Evaluation
from lel_plugins._types import Floats


@dataclass(frozen=True)
class _Limits:
    """low <= function(x, *args) <= high."""

    function: Callable[..., Any]
    low: Floats
    high: Floats
    args: tuple[Any, ...] = ()

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """An inequality for each finite side, the lower ones first, and an equality wherever the sides are equal."""
        values = checks.floats(self.function(x, *self.args), "the result of constraints").ravel()
        values, low, high = np.broadcast_arrays(values, self.low, self.high)
        equal = low == high
        below, above = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
        return np.concatenate([low[below] - values[below], values[above] - high[above]]), values[equal] - low[equal]


@dataclass(frozen=True)
class Caught:
    traceback: str


@dataclass(frozen=True)
class Objective:
    function: Callable[..., Any]
    limits: tuple[_Limits, ...]
    returns_constraints: bool
    catch: tuple[type[Exception], ...]

    def __call__(self, x: Floats, *args: Any) -> Any:
        """The value for `tell`, or `Caught`. Catching here tells the objective's exceptions from an executor's."""
        try:
            return self._evaluate(x, args)
        except (BrokenExecutor, CancelledError):
            raise  # a pool inside the objective would stay broken until the budget was gone
        except self.catch:
            return Caught(traceback.format_exc())

    def _evaluate(self, x: Floats, args: tuple[Any, ...]) -> Any:
        """Each function gets its own copy of the point, and may edit it."""
        # The constraints come first: they are usually cheap, and an error in them then costs no evaluation.
        limits = [limit(x.copy()) for limit in self.limits]
        result = self.function(x.copy(), *args)
        if self.returns_constraints and not isinstance(result, Evaluation):
            if not isinstance(result, tuple | list) or len(result) != 2:
                raise TypeError(f"fun returned {result!r:.60}; with constraints=True, return (value, constraints)")
            return Evaluation(result[0], constraints=result[1])
        if not limits:
            return result
        if not isinstance(result, Evaluation):
            result = Evaluation(result)
        return replace(
            result,
            constraints=_joined([each for each, _ in limits], result.constraints, "constraints"),
            equalities=_joined([each for _, each in limits], result.equalities, "equalities"),
        )


def _joined(parts: list[Floats], returned: Any, name: str) -> Floats | None:
    joined = np.concatenate(parts if returned is None else [*parts, checks.floats(returned, name).ravel()])
    return joined if len(joined) else None


def read_objective(fun: Any, constraints: Any, catch: tuple[type[Exception], ...], dimension: int) -> Objective:
    if not callable(fun):
        raise TypeError(f"fun is {fun!r:.60}; give a function of one point")
    if constraints is None or isinstance(constraints, bool):
        return Objective(fun, (), bool(constraints), catch)
    listed = constraints if isinstance(constraints, list | tuple | np.ndarray) else [constraints]
    limits = tuple(_read_limits(each, f"constraints[{index}]", dimension) for index, each in enumerate(listed))
    return Objective(fun, limits, False, catch)


def _read_limits(given: Any, place: str, dimension: int) -> _Limits:
    if isinstance(given, dict):
        kind = str(given.get("type")).lower()
        if kind not in ("eq", "ineq") or not callable(given.get("fun")):
            raise ValueError(f'{place} is not in SciPy\'s form; give {{"type": "ineq" or "eq", "fun": function}}')
        upper = 0.0 if kind == "eq" else np.inf
        return _Limits(given["fun"], np.array(0.0), np.array(upper), tuple(given.get("args", ())))
    if isinstance(given, LinearConstraint | NonlinearConstraint):
        low, high = checks.floats(given.lb, f"{place}.lb"), checks.floats(given.ub, f"{place}.ub")
        if not np.all((low < high) | ((low == high) & np.isfinite(low))):
            raise ValueError(f"{place} has lb = {low} and ub = {high}; give lb <= ub, and inf for an open side")
        if np.any(np.logical_and(given.keep_feasible, low < high)):
            raise ValueError(f"{place} has keep_feasible, but LEL also evaluates infeasible points; leave it out")
        if isinstance(given, NonlinearConstraint):
            return _Limits(given.fun, low, high)
        matrix: Any = given.A
        if matrix.shape[1] != dimension:
            raise ValueError(f"{place} has {matrix.shape[1]} columns; give one for each of {dimension} variables")
        return _Limits(matrix.dot, low, high)
    if callable(given):
        return _Limits(given, np.array(-np.inf), np.array(0.0))
    raise TypeError(f"{place} is {given!r:.60}; give a function that is <= 0 where feasible, or a SciPy constraint")
