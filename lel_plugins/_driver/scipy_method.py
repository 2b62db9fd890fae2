"""LEL as a `method` of `scipy.optimize.minimize`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from lel_plugins._driver.minimize import DEFAULT_BUDGET_PER_VARIABLE, OPTIONS, minimize
from lel_plugins._engine import checks
from lel_plugins._engine.convergence import DEFAULT_TOLERANCE
from lel_plugins._engine.space import read_bounds, read_space
from lel_plugins._types import Floats

_UNUSED = ("jac", "hess", "hessp")
# The caller of scipy.optimize.minimize, as seen from a helper of `scipy_method`.
_CALLER = 4


def scipy_method(
    fun: Callable[..., Any], x0: ArrayLike, *, callback: Callable[..., object] | None = None, **options: Any
) -> OptimizeResult:
    """Use as `scipy.optimize.minimize(f, x0, method=scipy_method, bounds=..., options={"budget": 5000})`.

    `options` takes every option of `lel_plugins.minimize`, and SciPy's `maxfev`, `maxiter` and `disp`. An iteration
    is one evaluation. `args`, `bounds`, `constraints`, `tol` and both forms of `callback` work as in SciPy, and a start
    outside the bounds is moved inside. Ctrl-C is raised on, with the result so far as its `lel_result`.
    """
    start = np.atleast_1d(checks.floats(x0, "x0"))
    _translate_limits(options, start.size)
    _drop_unused(options)
    if start.ndim == 1 and np.isfinite(start).all():  # otherwise `minimize` says what is wrong
        start = _move_inside(start, options)
    result = minimize(fun, x0=start, callback=_adapted(callback, start) if callable(callback) else callback, **options)
    if result.x is None:
        result["x"] = start  # SciPy's global optimizers expect a point
    if result["reason"] == "interrupted":
        # A driver such as basinhopping would take a result for the end of one local search, and start the next.
        interrupt = KeyboardInterrupt()
        vars(interrupt)["lel_result"] = result
        raise interrupt
    return result


def _translate_limits(options: dict[str, Any], dimension: int) -> None:
    given = {name: value for name in ("maxfev", "maxiter") if (value := options.pop(name, None)) is not None}
    if "maxfev" in given and options.get("budget") is not None:
        raise ValueError("options sets budget twice, once as maxfev; give one of them")
    if options.get("budget") is not None:
        given["budget"] = options["budget"]
    limits = {name: checks.number(value, name) for name, value in given.items()}
    if (least := min(limits.values(), default=math.inf)) < math.inf:
        options["budget"] = given["budget"] if least == limits.get("budget") else max(math.floor(least), 1)
    # Drivers pass a vast maxiter to mean "until it converges". lmfit's is twice the count at which it aborts the fit.
    vast = limits.keys() == {"maxiter"} and least > DEFAULT_BUDGET_PER_VARIABLE * dimension
    if vast and options.get("tol") is None:
        options["tol"] = DEFAULT_TOLERANCE
    if (shown := options.pop("disp", None)) is not None:
        if options.get("progress") is not None:
            raise ValueError("options sets progress twice, once as disp; give one of them")
        options["progress"] = checks.number(shown, "disp") > 0


def _drop_unused(options: dict[str, Any]) -> None:
    for name in _UNUSED:
        if options.pop(name, None) is not None:
            warnings.warn(f"LEL does not use {name}", OptimizeWarning, stacklevel=_CALLER)
    for name in [name for name in options if name not in OPTIONS]:
        del options[name]
        message = f"Unknown solver options: {name}; {checks.suggestion(name, OPTIONS)}"
        warnings.warn(message, OptimizeWarning, stacklevel=_CALLER)


@np.errstate(all="ignore")
def _move_inside(start: Floats, options: dict[str, Any]) -> Floats:
    """SciPy's global optimizers step out of the box and off the integers, and leave it to the method to come back."""
    bounds = np.column_stack(read_bounds(options.get("bounds"), len(start)))
    options["bounds"] = np.repeat(bounds, len(start), axis=0) if len(bounds) == 1 else bounds
    kinds = {name: options.get(name) for name in ("integrality", "categorical", "log")}
    space = read_space(options["bounds"], x0=None, sigma=None, names=None, **kinds)
    return space.start_near(start) if space.dimension == len(start) else start


def _adapted(callback: Callable[..., object], start: Floats) -> Callable[[OptimizeResult], None]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        wants_result = False

    def call(result: OptimizeResult) -> None:
        if result.x is None:
            result["x"] = start.copy()
        if wants_result:
            callback(intermediate_result=result)
        else:
            callback(result.x)

    return call
