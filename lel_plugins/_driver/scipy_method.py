"""LEL as a `method` of `scipy.optimize.minimize`."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from lel_plugins._driver.minimize import minimize
from lel_plugins._engine import checks
from lel_plugins._engine.space import read_space
from lel_plugins._types import Floats

_SCIPY_NAMES = {"maxfev": "budget", "maxiter": "budget", "disp": "progress"}
_UNUSED = ("jac", "hess", "hessp")


def scipy_method(
    fun: Callable[..., Any], x0: ArrayLike, *, callback: Callable[..., object] | None = None, **options: Any
) -> OptimizeResult:
    """Use as `scipy.optimize.minimize(f, x0, method=scipy_method, bounds=..., options={"budget": 5000})`.

    `options` takes every option of `lel_plugins.minimize`, and SciPy's `maxfev`, `maxiter` and `disp`. An iteration
    is one evaluation. `args`, `constraints` and both forms of `callback` work as in SciPy. `tol`
    stops the run once it has converged, and a start outside the bounds is moved inside.
    """
    for name in _UNUSED:
        if options.pop(name, None) is not None:
            warnings.warn(f"LEL does not use {name}", OptimizeWarning, stacklevel=3)
    for theirs, ours in _SCIPY_NAMES.items():
        if (value := options.pop(theirs, None)) is not None:
            if options.get(ours) is not None:
                raise ValueError(f"options sets {ours} twice, once as {theirs}; give one of them")
            options[ours] = value
    with np.errstate(all="ignore"):
        x0 = _moved_inside(x0, options)
    result = minimize(fun, x0=x0, callback=_adapted(callback, x0) if callable(callback) else callback, **options)
    if result.x is None:
        result["x"] = np.array(x0, dtype=np.float64)  # SciPy's global optimizers expect a point
    return result


def _moved_inside(x0: ArrayLike, options: dict[str, Any]) -> Floats:
    """SciPy's global optimizers step out of the box and off the integers, and leave it to the method to come back."""
    start = np.atleast_1d(checks.floats(x0, "x0"))
    if start.ndim != 1 or not np.isfinite(start).all():
        return start  # `minimize` says what is wrong with it
    bounds = options.get("bounds")
    if bounds is None or isinstance(bounds, Bounds):
        sides = (-np.inf, np.inf) if bounds is None else (bounds.lb, bounds.ub)
        bounds = np.column_stack([checks.per_variable(side, "bounds", len(start)) for side in sides])
    kinds = {name: options.get(name) for name in ("integrality", "categorical", "log")}
    space = read_space(bounds, x0=None, sigma=None, names=None, **kinds)
    return space.start_near(start) if space.dimension == len(start) else start


def _adapted(callback: Callable[..., object], x0: ArrayLike) -> Callable[[OptimizeResult], None]:
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        wants_result = False

    def call(result: OptimizeResult) -> None:
        if result.x is None:
            result["x"] = np.array(x0, dtype=np.float64)
        if wants_result:
            callback(intermediate_result=result)
        else:
            callback(result.x)

    return call
