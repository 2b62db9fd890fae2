"""Recognises a huge constant, such as 1e10 or 999999, that an objective returns in place of a crash.

A value is taken for such a sentinel if it is both out of place and a constant:

- Out of place: it is far above every ordinary value and near no other huge one. Or it is far above the best value at a
  point right beside the best one, which no continuous function is.
- A constant: it is a number that people type, or it keeps coming back to the last bit.

Only that very number counts as a failure. A steep penalty varies, and a plateau has ordinary values at its rim.
"""

import math
from dataclasses import dataclass, field

import numpy as np

# The least value that people return for a crash. Smaller constants are plateaus.
_LEAST_SENTINEL = 9999.0
# "Far above", and the factor within which two huge values vouch for each other.
_FAR, _NEAR = 100.0, 10.0
# The least factor that is a leap between neighbours.
_LEAP = 2.0
# "Right beside": this share of each variable's scale, which holds the steps of finite differences.
BESIDE = 1e-4
# Two points of a symmetric objective can share a value by chance.
_RECURRENCES = 3
# Objectives have a few error codes at most. The limit also bounds how often the search can start again.
_MOST_SENTINELS = 8
_TYPE_LIMITS = frozenset(
    [float(2**bits - less) for bits in (15, 16, 31, 32, 53, 63, 64) for less in (0, 1)]
    + [float(np.finfo(kind).max) for kind in (np.float16, np.float32, np.float64)]
)


@dataclass
class Sentinels:
    values: set[float] = field(default_factory=set)  # the present verdict
    ceiling: float = 0.0  # the largest size of an ordinary value
    quiet: float = 0.0  # a value up to this size changes nothing, and need not be seen
    outliers: dict[float, int] = field(default_factory=dict)  # the values far above it, and how often each came
    jumps: dict[float, int] = field(default_factory=dict)  # the same for those beside the best point
    proven: set[float] = field(default_factory=set)  # by a jump, which no later value can explain away
    passed: set[float] = field(default_factory=set)  # suspects that the search has taken at face value

    def see(self, value: float, *, jumped: bool) -> bool:
        """Takes each told value. Returns whether the search has used one that is now known to be a sentinel."""
        if value == math.inf or value in self.proven or (abs(value) <= self.ceiling and not jumped):
            return False
        seen_before = value in self.jumps or (value <= self.ceiling and value not in self.values)
        if jumped:
            self._see_jump(value)
        if value < _LEAST_SENTINEL:
            self.ceiling = max(self.ceiling, abs(value))
        elif value not in self.proven:
            self.outliers[value] = self.outliers.get(value, 0) + 1
        self._absorb_outliers()
        self.quiet = min(self.ceiling, _LEAST_SENTINEL - 1)
        isolated = {each for each, count in self.outliers.items() if self.ceiling > 0 and _is_constant(each, count)}
        before, self.values = self.values, self.proven | isolated
        late = any(each in self.passed or (each == value and seen_before) for each in self.values - before)
        self.passed = self.outliers.keys() - self.values
        return late

    def _see_jump(self, value: float) -> None:
        self.jumps[value] = self.jumps.pop(value, 0) + 1
        if _is_constant(value, self.jumps[value]) and len(self.proven) < _MOST_SENTINELS:
            self.proven.add(value)
            self.outliers.pop(value, None)
        if len(self.jumps) > _MOST_SENTINELS:
            del self.jumps[next(iter(self.jumps))]

    def _absorb_outliers(self) -> None:
        """An outlier near another, or not far above the ceiling, is ordinary, and so is all below it."""
        ladder = sorted(self.outliers)
        for rung, value in enumerate(ladder):
            crowded = (rung > 0 and value < _NEAR * ladder[rung - 1]) or len(ladder) - rung > _MOST_SENTINELS
            if crowded or value < _FAR * self.ceiling:
                self.ceiling = max(self.ceiling, value)
        self.outliers = {value: count for value, count in self.outliers.items() if value > self.ceiling}


def is_leap(value: float, best: float) -> bool:
    """Whether `value` would be out of place right beside a point of the value `best`."""
    if not _LEAST_SENTINEL <= value < math.inf or value < _LEAP * abs(best):
        return False
    # Coarse, noisy scores take round values too, but hardly these.
    return value >= _FAR * abs(best) or value in _TYPE_LIMITS or set(_digits(value)) == {"9"}


def _is_constant(value: float, count: int) -> bool:
    """Whether it has recurred, or is a type's limit, one significant digit or all nines."""
    return count >= _RECURRENCES or value in _TYPE_LIMITS or len(digits := _digits(value)) == 1 or set(digits) == {"9"}


def _digits(value: float) -> str:
    """The fewest significant digits that spell it, in single precision if that can hold it."""
    single = np.float32(value)
    return np.format_float_scientific(single if float(single) == value else value).split("e")[0].replace(".", "")
