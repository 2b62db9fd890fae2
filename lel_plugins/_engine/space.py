"""The search space in the user's units."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lel_plugins._engine import checks
from lel_plugins._types import Floats, Indices, Mask

# Ten times the largest problem that we measure. A point of this size takes 0.8 MB.
MAX_DIMENSION = 100_000
# Three standard deviations to either side.
SIGMAS_IN_RANGE = 6.0
# One unit of float32: a point this close to a bound is on it, as far as its teller can say.
_BOUND_SLACK = 2.0**-23
# Near a bound of 0 the error is that of the larger numbers that cancelled, as in 0.3 - 0.1 - 0.2: this share of them.
_CANCELLATION = 2.0**-44
LARGEST = float(np.finfo(np.float64).max)
# The open lower side of a logarithmic variable.
_SMALLEST = float(np.finfo(np.float64).tiny)


@dataclass(frozen=True, eq=False)
class Space:
    """What the user said of the variables, checked. Every array has shape (d,)."""

    low: Floats
    high: Floats
    integer: Mask  # categorical variables included
    categorical: Mask
    x0: Floats | None
    sigma: Floats | None  # NaN where it is not given
    names: tuple[str, ...] | None
    log: Mask  # searched by their logarithms

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def free(self) -> Indices:
        return np.flatnonzero(self.low < self.high)

    @property
    def closed(self) -> Mask:
        return np.asarray(np.isfinite(self.low) & np.isfinite(self.high) & ~(self.log & (self.low == _SMALLEST)))

    @property
    def has_sigma(self) -> Mask:
        return np.zeros(self.dimension, dtype=bool) if self.sigma is None else ~np.isnan(self.sigma)

    @property
    def sigma_or_one(self) -> Floats:
        return np.where(self.has_sigma, 1.0 if self.sigma is None else self.sigma, 1.0)

    def searched(self, point: Floats) -> Floats:
        """`point` with logarithms in place of the variables that are searched by them."""
        if not self.log.any():
            return point
        return np.where(self.log, np.log(np.clip(point, _SMALLEST, LARGEST)), point)

    def nearest(self, point: Floats) -> Floats:
        return np.clip(np.where(self.integer, np.rint(point), point), self.low, self.high)

    def start_near(self, point: Floats) -> Floats:
        """The nearest allowed point; but a logarithm with an open lower side has no value nearest to zero."""
        return np.where(self.log & (self.low == _SMALLEST) & (point <= 0), self.middle(), self.nearest(point))

    def admits(self, points: Floats) -> Mask:
        """For each coordinate of finite points, whether it is allowed, give or take float32's rounding."""
        inside = (self.low <= points) & (points <= self.high)
        if inside.all() and not self.integer.any():
            return inside
        size = np.maximum(np.abs(points).max(axis=-1, keepdims=True), 1.0)
        slack = _BOUND_SLACK * np.abs(points) + _CANCELLATION * np.minimum(self.high - self.low, size) * ~self.log
        return np.asarray(np.abs(points - self.nearest(points)) <= slack)

    def middle(self) -> Floats:
        """The middle of the box; on an open side, the point nearest zero whose whole range is allowed.

        For a logarithmic variable that is said of its logarithm.
        """
        low, high, half_range = (
            self.searched(self.low),
            self.searched(self.high),
            SIGMAS_IN_RANGE / 2 * self.sigma_or_one,
        )
        middle = np.where(self.closed, low / 2 + high / 2, np.clip(0.0, low + half_range, high - half_range))
        return self.nearest(np.nan_to_num(np.where(self.log, np.exp(middle), middle)))

    def difference(self, other: "Space") -> str | None:
        """What makes `other` a different space, if anything does. The start and the scale do not count."""
        if self.dimension != other.dimension:
            return f"it has {self.dimension} variables, not {other.dimension}"
        for label, ours, theirs in (
            ("lower bound", self.low, other.low),
            ("upper bound", self.high, other.high),
            ("integrality", self.integer, other.integer),
            ("categorical flag", self.categorical, other.categorical),
            ("log flag", self.log, other.log),
            ("name", np.array(self.names or other.names or ()), np.array(other.names or self.names or ())),
        ):
            for index in np.flatnonzero(ours != theirs)[:1]:
                return f"the {label} of variable {index} is {ours[index]}, not {theirs[index]}"
        return None


def read_space(
    bounds: Any, x0: Any, sigma: Any, integrality: Any, categorical: Any, names: Any, log: Any = None
) -> Space:
    if bounds is None and x0 is None:
        raise ValueError("give bounds, x0 or both: the number of variables comes from them")
    start = None if x0 is None else np.atleast_1d(checks.floats(x0, "x0"))
    if start is not None and start.ndim != 1:
        raise ValueError(f"x0 has shape {start.shape}; give a flat sequence with one number for each variable")
    low, high = read_bounds(bounds, 1 if start is None else len(start))
    dimension = len(low)
    unordered = checks.mask(categorical, "categorical", dimension)
    integer = checks.mask(integrality, "integrality", dimension) | unordered
    _require_bounds(~(np.isnan(low) | np.isnan(high)), low, high, "use None or inf for an open side, not NaN")
    _require_bounds(low <= high, low, high, "put the lower bound first")
    _require_bounds((low < np.inf) & (high > -np.inf), low, high, "it must contain a finite number")
    _require_bounds(~unordered | (np.isfinite(low) & np.isfinite(high)), low, high, "a categorical needs both bounds")
    logarithmic = checks.mask(log, "log", dimension)
    _require_bounds(~(logarithmic & unordered), low, high, "a categorical has no order, so it cannot have log=True")
    positive = (high > 0) & ((low >= 0) | (low == -np.inf))
    _require_bounds(~logarithmic | positive, low, high, "log=True needs positive values; 0 or None is an open side")
    low = np.where(logarithmic, np.clip(low, _SMALLEST, high), low)
    _require_bounds(~integer | (np.ceil(low) <= high), low, high, "widen it to contain an integer")
    low, high = np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high)
    scales = None if sigma is None else _read_sigma(sigma, dimension)
    space = Space(low, high, integer, unordered, start, scales, _read_names(names, dimension), logarithmic)
    if start is not None:
        if len(start) != dimension:
            raise ValueError(f"x0 has length {len(start)} but bounds has {dimension}; give each one entry a variable")
        checks.require(np.isfinite(start), start, "x0", "give finite numbers")
        checks.require(~integer | (start == np.rint(start)), start, "x0", "that variable takes whole numbers")
        checks.require(~logarithmic | (start > 0), start, "x0", "that variable has log=True, so give a positive number")
        for index in np.flatnonzero(~space.admits(start))[:1]:
            raise ValueError(
                f"x0[{index}] is {start[index]}, outside its bounds ({low[index]}, {high[index]}); "
                "move it inside or widen the bounds"
            )
        start[:] = space.nearest(start)
    return space


def _read_sigma(given: Any, dimension: int) -> Floats:
    """An entry of None is not given, and becomes NaN."""
    entries = np.array(given, dtype=object)
    absent = np.equal(entries, np.array(None))
    sigma = checks.per_variable(np.where(absent, 1.0, entries), "sigma", dimension)
    checks.require(np.isfinite(sigma) & (sigma > 0), sigma, "sigma", "give a positive, finite number")
    return np.where(absent, np.nan, sigma)


def read_bounds(bounds: Any, start_length: int) -> tuple[Floats, Floats]:
    if bounds is None or (hasattr(bounds, "lb") and hasattr(bounds, "ub")):
        sides: Any = (None, None) if bounds is None else (bounds.lb, bounds.ub)
        # As in SciPy, scalar sides stand for every variable of x0.
        dimension = max(np.size(side) for side in sides)
        dimension = _checked_dimension(start_length if dimension == 1 else dimension)
        pairs = np.column_stack([np.broadcast_to(np.asarray(side, dtype=object), dimension) for side in sides])
    elif np.iterable(bounds) and not isinstance(bounds, str | dict | set):
        rows: Any = bounds if hasattr(bounds, "__len__") else list(bounds)
        _checked_dimension(len(rows))
        pairs = np.array(rows, dtype=object)
    else:
        raise TypeError(f"bounds is {bounds!r:.60}; give a sequence of (low, high) pairs or a scipy.optimize.Bounds")
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        odd = next((index for index, pair in enumerate(pairs) if np.shape(pair) != (2,)), 0)
        raise ValueError(
            f"bounds[{odd}] is not a (low, high) pair; give one pair for each variable, such as [(0, 1)] * 3"
        )
    is_open = np.array([[side is None for side in pair] for pair in pairs])
    table = checks.floats(np.where(is_open, [-np.inf, np.inf], pairs), "bounds")
    return table[:, 0].copy(), table[:, 1].copy()


def _checked_dimension(dimension: int) -> int:
    if not 1 <= dimension <= MAX_DIMENSION:
        raise ValueError(f"bounds and x0 describe {dimension:,} variables; give between 1 and {MAX_DIMENSION:,}")
    return dimension


def _require_bounds(holds: Mask, low: Floats, high: Floats, remedy: str) -> None:
    for index in np.flatnonzero(~holds)[:1]:
        raise ValueError(f"bounds[{index}] is ({low[index]}, {high[index]}); {remedy}")


def _read_names(names: Any, dimension: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str | set) or not isinstance(names, Iterable):
        raise TypeError(f"names is {names!r:.60}; give a sequence with one name for each variable")
    labels = tuple(map(str, names))
    if len(labels) != dimension:
        raise ValueError(f"names has length {len(labels)}; give one name for each of {dimension} variables")
    name, count = Counter(labels).most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"names[{labels.index(name)}] is {name!r}, which occurs {count} times; make the names distinct"
        )
    return labels
