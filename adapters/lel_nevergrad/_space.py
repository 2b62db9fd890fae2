"""Translates between Nevergrad's candidates and LEL's points.

A dump holds points in these coordinates, so their order and meaning must stay as they are. Dumps of
release 0.1.0 hold a `Log` in standardized coordinates, and are read with `logs_by_value=False`.
"""

import math
from collections import Counter

import nevergrad as ng
import numpy as np

from lel_nevergrad._leaves import ChoiceLeaf, Floats, Leaf, describe

# Relative error that a value may gather on its way through a leaf's transforms and back.
_ROUND_TRIP = 1e-9


class Space:
    """A parametrization laid flat, in the order of its standardized data. Building one draws no random number."""

    def __init__(self, parametrization: ng.p.Parameter, *, logs_by_value: bool = True) -> None:
        self._parametrization = parametrization
        initial = parametrization.spawn_child()
        with ng.p.helpers.deterministic_sampling(initial):
            named = _named_leaves(initial, logs_by_value)
            self._leaves = [leaf for _, leaf in named]
            start = self.read(initial)
        sizes = [len(leaf.low) for leaf in self._leaves]
        self._parts = [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]
        self.names = _distinct([entry for name, leaf in named for entry in _entry_names(name, leaf.shape)])
        self.low = np.concatenate([leaf.low for leaf in self._leaves])
        self.high = np.concatenate([leaf.high for leaf in self._leaves])
        self.sigma = [None if math.isnan(each) else each for leaf in self._leaves for each in leaf.sigma.tolist()]
        self._error_scale = np.concatenate([leaf.error_scale + np.zeros(len(leaf.low)) for leaf in self._leaves])
        self.log = np.repeat([leaf.log for leaf in self._leaves], sizes)
        self.integer = np.repeat([leaf.integer for leaf in self._leaves], sizes)
        self.categorical = np.repeat([leaf.categorical for leaf in self._leaves], sizes)
        for index in np.flatnonzero(self.low > self.high)[:1]:
            raise ValueError(
                f"{self.names[index]} has integer casting, but its range holds no integer; widen its bounds"
            )
        self.start = self.clip(start)

    def starts_in_the_middle(self) -> bool:
        """Whether every bounded variable has the initial value that Nevergrad gives it when the user names none."""
        closed = np.isfinite(self.low) & np.isfinite(self.high) & ~(self.log & (self.low == 0))
        low, high, start, log = (each[closed] for each in (self.low, self.high, self.start, self.log))
        middle = np.where(log, np.sqrt(np.abs(low)) * np.sqrt(np.abs(high)), low / 2 + high / 2)
        slack = _ROUND_TRIP * np.where(log, middle, high / 2 - low / 2) + self.integer[closed] / 2
        first_option = self.categorical[closed] & (start == low)
        return bool(closed.any() and ((np.abs(start - middle) <= slack) | first_option).all())

    def candidate(self, point: Floats) -> ng.p.Parameter:
        candidate = self._parametrization.spawn_child()
        for leaf, data, part in zip(self._leaves, ng.p.helpers.list_data(candidate), self._parts, strict=True):
            leaf.write(data, point[part])
        return candidate

    def read(self, candidate: ng.p.Parameter) -> Floats:
        """The point at which a candidate stands now, as a new array."""
        pairs = zip(self._leaves, ng.p.helpers.list_data(candidate), strict=True)
        return np.concatenate([leaf.read(data) for leaf, data in pairs])

    def clip(self, point: Floats) -> Floats:
        return np.asarray(point.clip(self.low, self.high))

    def same(self, point: Floats, other: Floats) -> bool:
        """Whether two points differ by no more than the rounding of a round trip."""
        return bool((np.abs(point - other) <= _ROUND_TRIP * (np.abs(point) + self._error_scale)).all())


def _named_leaves(parametrization: ng.p.Parameter, logs_by_value: bool) -> list[tuple[str, Leaf]]:
    parameters = ng.p.helpers.flatten(parametrization, with_containers=False)
    choices = {id(item.indices): (name, item) for name, item in parameters if isinstance(item, ng.p.BaseChoice)}
    leaves: list[tuple[str, Leaf]] = []
    for name, item in parameters:
        if id(item) in choices:
            choice_name, choice = choices[id(item)]
            leaves.append((choice_name, ChoiceLeaf(choice)))
        elif isinstance(item, ng.p.Data):
            leaves.append((name, describe(item, logs_by_value)))
    return leaves


def _entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    if not name:  # the leaf is the whole parametrization
        return [f"x{index}" for index in range(math.prod(shape))]
    return [f"{name}[{','.join(map(str, index))}]" if index else name for index in np.ndindex(shape)]


def _distinct(names: list[str]) -> list[str]:
    """Keys are free text, so "a.b" may be both a key and a path."""
    counts = Counter(names)
    return [name if counts[name] == 1 else f"{name}#{index}" for index, name in enumerate(names)]
