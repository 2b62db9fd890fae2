"""One class for each way in which a leaf of a parametrization becomes LEL's variables.

Nevergrad's standardized space hides what LEL needs to know: it blurs integers into plateaus, spreads a choice over
random weights and bends a box into an open space. So a leaf is searched by its values wherever that is possible.
Nevergrad has no public way to tell the kinds of leaf apart, and `describe` reads its layers.
"""

from typing import Any, TypeAlias

import nevergrad as ng
import numpy as np
from nevergrad.parametrization import _datalayers
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]

# A softmax with this lead picks another option about once in 1e13 draws, so copies of a candidate keep its choice.
_DECISIVE_WEIGHT = 30.0
# arctan, tanh and gaussian bounds lie at infinity, so the search stops this share of the range short of them.
_SQUASH_MARGIN = 1e-9
# A bound mapped through a logarithm and back can land outside itself; this relative step inward covers that.
_ROUNDING_MARGIN = 1e-12
# A bound this many sigmas away is a squashed one seen in standardized space, and tells nothing of the scale.
_OPEN_BEYOND = 1e9
# The exponent of a `Log` with an open side, unless the user gives one.
_DEFAULT_BASE = 2.0


class Leaf:
    """An array or scalar searched by its own values. Every array here is flat, with one entry for each variable."""

    integer = False
    categorical = False
    log = False
    # Writing a value and reading it back errs in proportion to its size plus this.
    error_scale: float | Floats = 0.0

    def __init__(self, data: ng.p.Data) -> None:
        self.shape: tuple[int, ...] = np.shape(data.value)
        self.integer = bool(data.integer)
        self.low, self.high = self._filled(-np.inf), self._filled(np.inf)
        layers = _datalayers.BoundLayer.filter_from(data)
        for lower, upper in (layer.bounds for layer in layers):
            self.low = np.maximum(self.low, self._filled(-np.inf if lower is None else lower))
            self.high = np.minimum(self.high, self._filled(np.inf if upper is None else upper))
        if any(map(_squashes, layers)):
            self.error_scale = self.high - self.low
        margin = _SQUASH_MARGIN * self.error_scale
        self._writable = (self.low + margin, self.high - margin)
        self.low, self.high = (np.ceil(self.low), np.floor(self.high)) if self.integer else self._writable
        self.sigma = self._chosen_sigma(data)

    def read(self, data: ng.p.Data) -> Floats:
        return np.array(data.value, dtype=np.float64).ravel()

    def write(self, data: ng.p.Data, values: Floats) -> None:
        # A new array: the leaf keeps the very one it is given, and hands it to the objective.
        values = np.minimum(np.maximum(values, self._writable[0]), self._writable[1])
        data.value = float(values[0]) if isinstance(data, ng.p.Scalar) else values.reshape(self.shape)

    def _chosen_sigma(self, data: ng.p.Data) -> Floats:
        """NaN where sigma is what Nevergrad sets by itself: 1, or a sixth of the range, which may be infinite."""
        sigma = self._filled(data.sigma.value)
        default = np.isclose(sigma, 1.0) | ~np.isfinite(sigma)
        for lower, upper in (layer.bounds for layer in _datalayers.BoundLayer.filter_from(data)):
            if lower is not None and upper is not None:
                default |= np.isclose(sigma, self._filled(upper / 6 - lower / 6), atol=0.0)
        return np.where(default, np.nan, sigma)

    def _bounds_from_inside(self, data: ng.p.Data) -> list[Floats]:
        """The bounds that the leaf has, each moved a hair inward."""
        bounds = [self._filled(bound) for bound in data.bounds if bound is not None]
        inner = np.mean([*bounds, self._filled(data.value)], axis=0)
        return [bound + np.sign(inner - bound) * np.abs(bound) * _ROUNDING_MARGIN for bound in bounds]

    def _filled(self, values: Any) -> Floats:
        return np.broadcast_to(np.asarray(values, dtype=np.float64), self.shape or (1,)).flatten()


class ChoiceLeaf(Leaf):
    """The index of a `Choice` or `TransitionChoice`, one for each repetition."""

    integer = True

    def __init__(self, choice: ng.p.BaseChoice) -> None:
        repetitions = len(choice.indices.value)
        self.shape = () if repetitions == 1 else (repetitions,)
        self._options = len(choice)
        self._softmax = isinstance(choice, ng.p.Choice)
        self.categorical = self._softmax or choice._ref is not None  # only ordered=False sets _ref
        self.low, self.high, self.sigma = self._filled(0), self._filled(self._options - 1), self._filled(np.nan)

    def write(self, data: ng.p.Data, values: Floats) -> None:
        if self._options == 1:
            return
        indices = values.astype(np.int64)
        data.value = indices
        if self._softmax:
            # Setting the value leaves the weights nearly even.
            data.set_standardized_data(_DECISIVE_WEIGHT * (indices[:, None] == np.arange(self._options)).ravel())


class LogLeaf(Leaf):
    """A `Log`, or an array with an exponent: searched by its own values, on a logarithmic scale."""

    log = True

    def __init__(self, data: ng.p.Data) -> None:
        self.shape, self.integer = np.shape(data.value), bool(data.integer)
        low, high, base = self._filled(-np.inf), self._filled(np.inf), _DEFAULT_BASE
        for layer in _datalayers.Operation.filter_from(data):
            if isinstance(layer, _datalayers.Exponent):
                base = layer._base
                with np.errstate(over="ignore"):
                    low, high = np.sort([base**low, base**high], axis=0)
            else:
                lower, upper = layer.bounds
                low = np.maximum(low, self._filled(-np.inf if lower is None else lower))
                high = np.minimum(high, self._filled(np.inf if upper is None else upper))
        inward, outward = 1 + _ROUNDING_MARGIN, 1 - _ROUNDING_MARGIN
        self.low, self.high = self._writable = (low * inward, high / inward)
        if self.integer:
            self.low, self.high = np.maximum(np.ceil(low * outward), 1.0), np.floor(high / outward)
        # A closed range is searched whole, unless sigma says otherwise; an open one takes its scale from the exponent.
        by_exponent = ((low == 0) | (high == np.inf)) & (base != _DEFAULT_BASE)
        sigma = self._chosen_sigma(data)
        self.sigma = abs(np.log(base)) * np.where(np.isnan(sigma) & by_exponent, 1.0, sigma)


class StandardizedLeaf(Leaf):
    """A leaf whose value is another function of its coordinates, such as an angle: it is searched in those."""

    error_scale = 1.0

    def __init__(self, data: ng.p.Data) -> None:
        self._reference = data
        same_size = np.size(data.value) == data.dimension  # an angle has two coordinates
        self.shape = np.shape(data.value) if same_size else (data.dimension,)
        self.low, self.high, self.sigma = self._filled(-np.inf), self._filled(np.inf), self._filled(1)
        if same_size:
            ends = map(self._coordinates_of, self._bounds_from_inside(data))
            self._close([end for end in ends if end is not None])
        self.sigma[np.isfinite(self.high - self.low)] = np.nan

    def read(self, data: ng.p.Data) -> Floats:
        return np.asarray(data.get_standardized_data(reference=self._reference), dtype=np.float64)

    def write(self, data: ng.p.Data, values: Floats) -> None:
        data.set_standardized_data(values, reference=self._reference)

    def _close(self, ends: list[Floats]) -> None:
        """Use `ends` as bounds. A decreasing function swaps them, so each goes to the side on which it lies."""
        if len(ends) == 2:
            low, high = np.sort(ends, axis=0)
        elif ends:
            probe = self._reference.spawn_child().set_standardized_data(ends[0] + 1)
            # A bound sends a step across it back.
            above = self.read(probe) < ends[0] + 0.5
            low, high = np.where(above, -np.inf, ends[0]), np.where(above, ends[0], np.inf)
        else:
            return
        self.low = np.where(low > -_OPEN_BEYOND, low, -np.inf)
        self.high = np.where(high < _OPEN_BEYOND, high, np.inf)

    def _coordinates_of(self, bound: Floats) -> Floats | None:
        values = bound.reshape(self.shape or (1,))
        probe = self._reference.spawn_child()
        try:
            with np.errstate(all="ignore"):
                probe.value = float(values[0]) if isinstance(probe, ng.p.Scalar) else values
        except ValueError:  # an inner bound is the tighter one, and the leaf enforces it by itself
            return None
        return self.read(probe)


class IntegerRangeLeaf(Leaf):
    """A bounded `StandardizedLeaf` with integer casting. Whole steps serve the search better than its plateaus."""

    integer = True

    def __init__(self, data: ng.p.Data, box: StandardizedLeaf) -> None:
        self.shape, self.sigma = box.shape, box.sigma
        ends = [self.read(data.spawn_child().set_standardized_data(end)) for end in (box.low, box.high)]
        self.low, self.high = np.sort(ends, axis=0)
        self._writable = tuple(np.sort(self._bounds_from_inside(data), axis=0))


def describe(data: ng.p.Data, logs_by_value: bool) -> Leaf:
    """The right kind of leaf for an array or scalar that is not a choice's index."""
    operations = _datalayers.Operation.filter_from(data)
    others = [type(layer) for layer in operations if type(layer) not in (_datalayers.Bound, _datalayers.BoundLayer)]
    squashed = any(map(_squashes, operations))
    if not others and (len(operations) == 1 or not squashed):
        return Leaf(data)
    if others == [_datalayers.Exponent] and not squashed and logs_by_value:
        return LogLeaf(data)
    leaf = StandardizedLeaf(data)
    return IntegerRangeLeaf(data, leaf) if data.integer and np.isfinite(leaf.high - leaf.low).all() else leaf


def _squashes(layer: Any) -> bool:
    return isinstance(layer, _datalayers.Bound) and layer._method not in ("bouncing", "clipping")
