"""The search space as a method sees it."""

from dataclasses import dataclass

import numpy as np

from lel_plugins._types import Floats, Indices, Mask

# A step of this many roundings, by the caller or to the nearest float, is still taken to within a percent.
_ROUNDINGS_PER_STEP = 100
# As a share of the range: a longer step is no longer local.
WIDE_STEP = 0.1
# A range this many times a variable's size says where the optimum may be, not how fast the value changes.
DWARFING = 300.0
# A box of up to this many measured scales is searched whole, since the user may expect several basins in it.
SCALES_IN_BOX = 100.0
# Widths stay within this factor of their unit, so that their squares neither overflow nor vanish.
UNIT_RANGE = 1e100
# The floats next to 0 are too close to it to survive a change of units; this share of the scale does.
_LEAST_MAGNITUDE = 1e-20
_ALL = slice(None)


@dataclass
class Domain:
    """The variables that are not fixed, or their logarithms, each divided by a power of two near its first scale.

    Dividing by a power of two is exact: a step taken here is the very step that the objective sees.
    Every field has shape (d,).
    """

    low: Floats  # -inf on an open side
    high: Floats  # inf on an open side
    start: Floats  # x0, or the middle of the box
    width: Floats  # the range to search, of which wide steps are shares; `rescale` and `follow` correct it
    unit: Floats  # the power of two: a point times this is in the user's units, or is their logarithm
    level: Floats  # the finest spacing of an integer or categorical variable; 0 for a continuous one
    categorical: Mask  # levels without an order
    resolution: Floats  # how far the caller's rounding has been seen to move a point; the engine raises it
    logarithmic: Mask  # whole numbers among these lie on an uneven grid
    guessed: Mask  # neither the box nor sigma gave the width, which may be wrong by orders of magnitude
    stated_width: Floats  # the range that the box and sigma alone suggest, for a method that measures no scale

    def __post_init__(self) -> None:
        self.scale = self.width.copy()  # of which short steps are shares: the width, unless measured to be less
        self.measured_at = self.start.copy()
        self._uneven = self.logarithmic & (self.level > 0)
        self._any_uneven = bool(self._uneven.any())

    @property
    def dimension(self) -> int:
        return len(self.start)

    def rescale(self, variables: Indices, at: Floats, width: Floats, scale: Floats) -> None:
        """Take the widths and scales that were measured where `variables` had the values `at`."""
        least = np.maximum(self.level_at(at, variables), 1 / UNIT_RANGE)
        self.width[variables], self.scale[variables] = np.clip([width, scale], least, UNIT_RANGE)
        self.measured_at[variables] = at

    def follow(self, values: Floats, variables: Indices) -> None:
        """A variable that has travelled further than its scale is on a larger one than was thought."""
        travelled = np.minimum(np.abs(values - self.measured_at[variables]), UNIT_RANGE)
        for lengths in (self.width, self.scale):
            lengths[variables] = np.maximum(lengths[variables], travelled)

    def snap(self, values: Floats, variables: Indices | slice = _ALL) -> Floats:
        """The nearest allowed values of `variables`, which run along the last axis."""
        level = self.level[variables]
        if level.any():
            snapped = np.where(level > 0, np.rint(values / np.where(level > 0, level, 1.0)) * level, values)
            values = self._where_uneven(np.log(self._whole(values, variables)), snapped, variables)
        return np.minimum(np.maximum(values, self.low[variables]), self.high[variables])

    def level_at(self, values: Floats, variables: Indices | slice = _ALL) -> Floats:
        """The distance from `values` to the next level above; 0 for a continuous variable."""
        return self._where_uneven(np.log1p(1 / self._whole(values, variables)), self.level[variables], variables)

    def level_counts(self, variables: Indices | slice = _ALL) -> Floats:
        """How many values each variable can take; inf for a continuous or an open one."""
        low, high, level = self.low[variables], self.high[variables], self.level[variables]
        even = np.divide(high - low, level, out=np.full(len(level), np.inf), where=level > 0)
        return np.where(self._uneven[variables], self._whole(high, variables) - self._whole(low, variables), even) + 1

    def nth_level(self, index: Indices, variables: Indices | slice = _ALL) -> Floats:
        """The values that lie `index` levels above the lower bounds of discrete variables."""
        low = self.low[variables]
        even = low + self.level[variables] * index
        return self._where_uneven(np.log(self._whole(low, variables) + index), even, variables)

    def some_levels(self, variable: int, most: int, rng: np.random.Generator) -> list[float]:
        """A bounded discrete variable's values in a random order, or a sample of them."""
        count = round(self.level_counts(np.array([variable]))[0])
        chosen = rng.choice(count, min(count, most), replace=False)
        return [float(level) for level in self.nth_level(chosen, np.full(len(chosen), variable))]

    def graded(self) -> Mask:
        """The variables along which slope and curvature mean something: ordered, with three values or more."""
        return ~self.categorical & (self.level_counts() >= 3)

    def inward(self, x: Floats, steps: Floats, variables: Indices | slice = _ALL) -> Floats:
        """`steps` from `x`, each turned round if it would leave the box."""
        outside = (x + steps > self.high[variables]) | (x + steps < self.low[variables])
        return np.where(outside, -steps, steps)

    def random_direction(self, rng: np.random.Generator) -> Floats:
        """A half to one, either way, in every continuous variable; nothing in the others."""
        shares = rng.uniform(0.5, 1, self.dimension) * rng.choice([-1, 1], self.dimension)
        return np.asarray(shares * (self.level == 0))

    def shortest_step(self, values: Floats, variables: Indices | slice = _ALL) -> Floats:
        """The least move from `values` that survives both the variable's grid and rounding."""
        rounding = np.maximum(self.resolution[variables], np.spacing(self.magnitude(values, variables)))
        return np.asarray(np.maximum(self.level_at(values, variables), _ROUNDINGS_PER_STEP * rounding))

    def magnitude(self, values: Floats, variables: Indices | slice = _ALL) -> Floats:
        """The size of `values`, to which their round-off is proportional. A factor of e is a logarithm's least."""
        return np.maximum(np.abs(values), self.logarithmic[variables] / self.unit[variables])

    def twin(self, point: Floats, count: int) -> Floats:
        """A point with the same value to round-off, which is evaluated where `point` would be answered from memory."""
        twin = point.copy()
        for variable in np.flatnonzero(self.level == 0)[:1]:
            nudge = count * np.spacing(np.maximum(self.magnitude(point), _LEAST_MAGNITUDE * self.scale)[variable])
            twin[variable] += nudge if point[variable] + nudge <= self.high[variable] else -nudge
        return twin

    def _whole(self, values: Floats, variables: Indices | slice) -> Floats:
        """The whole numbers nearest to the exponentials of `values`. Only those on an uneven grid mean anything."""
        if not self._any_uneven:
            return np.ones(1)
        logarithms = np.minimum(values, self.high[variables]) * self.unit[variables]
        return np.maximum(np.rint(np.exp(np.where(self._uneven[variables], logarithms, 0.0))), 1.0)

    def _where_uneven(self, logarithms: Floats, others: Floats, variables: Indices | slice) -> Floats:
        return (
            np.where(self._uneven[variables], logarithms / self.unit[variables], others) if self._any_uneven else others
        )
