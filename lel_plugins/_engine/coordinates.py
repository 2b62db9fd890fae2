"""The way from the user's `Space` to a method's `Domain`, and back."""

import numpy as np

from lel_plugins._domain import DWARFING, Domain
from lel_plugins._engine.space import LARGEST, SIGMAS_IN_RANGE, Space
from lel_plugins._types import Floats, Mask

# Far from zero, a narrower range would leave too few floating-point numbers to search.
_LEAST_RELATIVE_RANGE = 2.0**-30
# A start is taken to be right to within its own size, to either side.
_SIZES_IN_RANGE = 2.0
# Around a start of 0, a box wider than the first is checked by measurement, and the second is written for "no limit".
_DOUBTFUL_BOX, _NO_LIMIT = 1e4, 1e15
# Widths stay within this factor of their unit, so that their squares neither overflow nor vanish.
UNIT_RANGE = 1e100


def domain_of(space: Space, start: Floats) -> Domain:
    free = space.free
    low, high, centre = (space.searched(each) for each in (space.low, space.high, start))
    stated = _stated_width(space, high - low, centre)
    width, guessed = _first_width(space, stated, high - low, centre)
    unit = np.ldexp(1.0, np.frexp(width)[1] - 1)
    finest = np.where(space.log, np.log1p(1 / np.minimum(space.high, 2.0**53)), 1.0)
    return Domain(
        low=(low / unit)[free],
        high=(high / unit)[free],
        start=(centre / unit)[free],
        width=(width / unit)[free],
        unit=unit[free],
        level=np.where(space.integer, finest / unit, 0.0)[free],
        categorical=space.categorical[free],
        resolution=np.zeros(len(free)),
        logarithmic=space.log[free],
        guessed=guessed[free],
        stated_width=np.minimum(stated / unit, UNIT_RANGE)[free],
    )


def _stated_width(space: Space, span: Floats, centre: Floats) -> Floats:
    """Six sigma where that is given or a side is open, and otherwise the box."""
    width = SIGMAS_IN_RANGE * space.sigma_or_one
    two_levels = np.where(space.log, 2 * np.log1p(np.exp(-centre)), 2.0)
    width = np.maximum(width, np.where(space.integer, two_levels, 0.0))
    width = np.maximum(width, _LEAST_RELATIVE_RANGE * np.abs(centre))
    whole = space.categorical | (space.closed & ~space.has_sigma)
    return np.minimum(np.where(whole, span, np.minimum(span, width)), LARGEST)


def _first_width(space: Space, stated: Floats, span: Floats, centre: Floats) -> tuple[Floats, Mask]:
    """The size of the start takes the place of a box that is open or dwarfs it. A start of 0 has no size."""
    size = np.maximum(np.abs(centre), space.integer * (centre != 0))
    sized = size * UNIT_RANGE > np.minimum(span, 1.0)
    dwarfed = np.where(sized, span / DWARFING > size, span > _DOUBTFUL_BOX)
    unstated = ~(space.has_sigma | space.categorical | space.log)
    replaced = unstated & (dwarfed | ~space.closed)
    guess = np.where(
        sized, np.minimum(_SIZES_IN_RANGE * size, LARGEST), np.where(span < _NO_LIMIT, span, SIGMAS_IN_RANGE)
    )
    return np.where(replaced, guess, stated), replaced | (unstated & (span > _NO_LIMIT))


class Coordinates:
    """Converts between the user's points and a method's. It runs at every ask, so the usual case is kept short."""

    def __init__(self, space: Space, domain: Domain, start: Floats | None = None) -> None:
        self._space, self._domain, self._free = space, domain, space.free
        self._none_fixed = domain.dimension == space.dimension
        self._integers = np.flatnonzero(space.integer)
        self._low, self._high = np.maximum(space.low, -LARGEST), np.minimum(space.high, LARGEST)
        self._zeros, self._all_true = np.zeros(space.dimension), np.ones(space.dimension, dtype=bool).tobytes()
        self._logs = self._free[domain.logarithmic]
        # exp(log(x)) can miss x, and the start and the bounds are asked exactly as they were given.
        exact = [each for each in (space.low, space.high, space.x0, start) if each is not None]
        self._exact = [(space.searched(each)[self._logs], each[self._logs]) for each in exact]

    def to_user(self, point: Floats) -> Floats | None:
        """A new array holding an allowed point without negative zeros, or None if `point` is not finite."""
        if self._none_fixed:
            x = point * self._domain.unit
        else:
            x = self._low.copy()
            x[self._free] = point * self._domain.unit
        if len(self._logs):
            x[self._logs] = self._exponentials(x[self._logs])
        if len(self._integers):
            x[self._integers] = np.rint(x[self._integers])
        # Comparing bytes takes a third of the time of `all`. NaN fails both tests.
        if not (x >= self._low).tobytes() == (x <= self._high).tobytes() == self._all_true:
            if not np.isfinite(point).all():
                return None
            x = np.clip(x, self._low, self._high)
        x += self._zeros  # -0.0 + 0.0 is 0.0
        return x

    def to_method(self, x: Floats) -> Floats:
        return self._domain.snap(np.nan_to_num(self._space.searched(x)[self._free] / self._domain.unit))

    def width(self, x: Floats) -> Floats:
        """Each variable's present scale near `x`, in the user's units. A fixed variable's size stands in for one."""
        width = np.abs(self._space.low)
        width[self._free] = self._domain.width * self._stretch(x)
        return np.clip(width, np.finfo(np.float64).tiny, LARGEST)

    @np.errstate(all="ignore")
    def range_searched(self, best: Floats | None) -> tuple[Floats, Floats]:
        """The box, or where the scale is smaller, that much around the start and `best`. Logarithms stay logarithms."""
        space, domain = self._space, self._domain
        ends = [domain.start, domain.start if best is None else self.to_method(best)]
        margin = domain.width * np.where(space.closed[self._free], 1.0, 0.5)
        low, high = space.searched(self._low).copy(), space.searched(self._high).copy()
        low[self._free] = np.maximum(low[self._free], (np.min(ends, axis=0) - margin) * domain.unit)
        high[self._free] = np.minimum(high[self._free], (np.max(ends, axis=0) + margin) * domain.unit)
        return low, high

    def lengths_to_method(self, lengths: Floats, x: Floats) -> Floats:
        """Short distances near `x`, as a method sees them."""
        return lengths[self._free] / self._stretch(x)

    def _stretch(self, x: Floats) -> Floats:
        inside = np.maximum(x, self._low)[self._free]
        return self._domain.unit * np.where(self._domain.logarithmic, inside, 1.0)

    def _exponentials(self, logarithms: Floats) -> Floats:
        values = np.exp(logarithms)
        for known, value in self._exact:
            values = np.where(logarithms == known, value, values)
        return values
