"""Optuna's parameters as the coordinates of a box.

A *value* is a parameter in Optuna's internal form, a float; for a categorical, the index of the choice.
A *coordinate* is what LEL sees: the value, or its index on a grid.
"""

import math
import re
import sys
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial

Point = NDArray[np.float64]
Values = dict[str, float]


class Scale(StrEnum):
    LINEAR = "linear"
    LOG = "log"
    CHOICE = "choice"
    FRACTION = "fraction"  # the range differs from trial to trial, so the value is a place in it, from 0 to 1


class Range(NamedTuple):
    """The values of one parameter. Those of an integer are Python's, which stay exact beyond 2**53."""

    scale: Scale
    low: float
    high: float
    step: float = 0  # 0: continuous

    @classmethod
    def of(cls, distribution: BaseDistribution) -> "Range":
        if isinstance(distribution, CategoricalDistribution):
            return cls(Scale.CHOICE, 0, len(distribution.choices) - 1, 1)
        if not isinstance(distribution, FloatDistribution | IntDistribution):
            raise TypeError(f"{distribution!r} is not a FloatDistribution, IntDistribution or CategoricalDistribution")
        low, high, step = distribution.low, distribution.high, distribution.step or 0
        if isinstance(distribution, IntDistribution) and high - low > 2 * (margin := math.ulp(max(-low, high))):
            # Optuna stores a value as a float, and 2**63 - 1 would come back as 2**63.
            inwards = step * math.ceil(margin / step)
            low, high = low + inwards * (float(low) < low), high - inwards * (float(high) > high)
        return cls(Scale.LOG if distribution.log else Scale.LINEAR, low, high, step)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.coordinate(self.low), self.coordinate(self.high)

    @property
    def middle(self) -> float:
        """The value that LEL asks first."""
        low, high = np.log(self.bounds) if self.scale is Scale.LOG else self.bounds
        return self.value(float(np.exp(low / 2 + high / 2) if self.scale is Scale.LOG else low / 2 + high / 2))

    def sigma(self, fraction: float) -> float:
        """That fraction of the range, as LEL takes it."""
        low, high = map(math.log, self.bounds) if self.scale is Scale.LOG else self.bounds
        return min(fraction * 2 * (high / 2 - low / 2), sys.float_info.max) or 1.0

    def coordinate(self, value: float) -> float:
        return float(round((value - self._origin) / self.step)) if self.step else value

    def value(self, coordinate: float) -> float:
        lowest, highest = self.bounds
        coordinate = round(coordinate) if self.step else coordinate
        if not lowest < coordinate < highest:
            return self.low if coordinate <= lowest else self.high
        return self._origin + coordinate * self.step if self.step else coordinate

    def nearest(self, value: float) -> float:
        return self.value(self.coordinate(min(max(value, self.low), self.high)))

    def holds(self, value: float) -> bool:
        return abs(float(self.nearest(value)) - value) <= self.step * _GRID_TOLERANCE

    def at_fraction(self, fraction: float) -> float:
        lowest, highest = self._cells()
        place = lowest * (1 - fraction) + highest * fraction
        return self.value(math.exp(place) if self.scale is Scale.LOG else place)

    def fraction_of(self, value: float) -> float:
        lowest, highest = self._cells()
        place = (math.log if self.scale is Scale.LOG else self.coordinate)(self.nearest(value))
        half_width = highest / 2 - lowest / 2  # the whole width can overflow
        return (place / 2 - lowest / 2) / half_width if half_width else 0.5

    @property
    def _origin(self) -> float:
        """Where a grid is counted from. It is next to zero, so that small values in a huge range keep their digits."""
        rest = self.low % self.step
        return rest if _GRID_TOLERANCE < rest / self.step < 1 - _GRID_TOLERANCE or isinstance(rest, int) else 0 * rest

    def _cells(self) -> tuple[float, float]:
        """The ends of the scale, widened so that those of a grid get whole cells."""
        (lowest, highest), half = self.bounds, 0.5 if self.step else 0.0
        if self.scale is Scale.LOG:
            return math.log(lowest - half), math.log(highest + half)
        return lowest - half, highest + half


MOVING = Range(Scale.FRACTION, 0.0, 1.0)
_GRID_TOLERANCE = 1e-8  # of a step, as in Optuna's own check


class Space:
    """Named ranges in a fixed order. `start` holds values for some of the names; the others start in the middle."""

    def __init__(self, ranges: Mapping[str, Range], start: Values) -> None:
        self.ranges = dict(ranges)
        self.moving = {name for name, each in ranges.items() if each == MOVING}
        self._start = {name: each.middle for name, each in ranges.items()} | start

    def point(self, values: Values) -> Point:
        """The coordinates of `values`, with those of the start for the names that it lacks."""
        values = self._start | values
        return np.array([each.coordinate(values[name]) for name, each in self.ranges.items()], dtype=float)

    def values(self, point: list[float]) -> Values:
        pairs = zip(self.ranges.items(), point, strict=True)
        return {name: each.value(coordinate) if each.step else coordinate for (name, each), coordinate in pairs}

    def fitted(self, name: str, point: list[float], distribution: BaseDistribution) -> Any:
        """What to suggest for one parameter of `point`, whose range may not be that of `distribution`."""
        actual, value = Range.of(distribution), self.ranges[name].value(point[list(self.ranges).index(name)])
        return distribution.to_external_repr((actual.at_fraction if name in self.moving else actual.nearest)(value))

    def holds(self, trial: FrozenTrial) -> bool:
        values = values_in(trial, self.ranges).items()
        return bool(values) and all(name in self.ranges and self.ranges[name].holds(value) for name, value in values)

    def was_evaluated(self, point: Point, trial: FrozenTrial) -> bool:
        """Whether `trial` ran at `point`, in all the parameters that it used."""
        values = self.values(point.tolist())
        for name in self.moving & trial.params.keys():
            values[name] = Range.of(trial.distributions[name]).at_fraction(values[name])
        return all(value_in(trial, name) == float(values[name]) for name in trial.params if name in values)


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts x2 before x10. Not every storage keeps the order in which names were suggested."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))], name


def value_in(trial: FrozenTrial, name: str) -> float:
    return float(trial.distributions[name].to_internal_repr(trial.params[name]))


def values_in(trial: FrozenTrial, ranges: Mapping[str, Range]) -> Values:
    """The trial's values, as fractions where `ranges` says that the range moves."""
    values = {name: value_in(trial, name) for name in trial.params}
    moving = (name for name in values if ranges.get(name) == MOVING)
    return values | {name: Range.of(trial.distributions[name]).fraction_of(values[name]) for name in moving}
