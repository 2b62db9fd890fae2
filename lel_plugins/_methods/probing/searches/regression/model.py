"""The state of the regression search between rounds: where it stands, what it knows there, and how far it trusts that.

The variables are split into blocks, each with a quadratic model of its own, so that the work for an evaluation does not
grow with the dimension. Limited-memory BFGS makes up for the couplings between blocks. Points here are in shares of the
widths that the variables had when the search began.
"""

import math
from collections import deque

import numpy as np
from scipy.sparse import block_diag, csr_array

from lel_plugins._domain import Domain
from lel_plugins._methods.contract import Outcome
from lel_plugins._methods.probing.noise_law import NoiseLaw
from lel_plugins._methods.probing.searches.regression.block import WIDEST, Block, Pairs
from lel_plugins._methods.probing.searches.regression.constraints import Constraints
from lel_plugins._methods.probing.searches.regression.step import damped_step, likeliest_signal
from lel_plugins._structure.graph import graph_from_edges, subgraph
from lel_plugins._types import Floats, Indices, Mask, Sparse

# Up to this many variables are one block. Beyond, blocks shrink in proportion, down to the second size.
_LARGEST_BLOCK, _SMALLEST_BLOCK = 200, 40
# As shares of the range: the first and the largest trust radius.
_FIRST_RADIUS, _LARGEST_RADIUS = 0.25, 0.5
# A spread of this many spacings of the floats is still taken exactly enough.
_FLOATS_PER_SPREAD = 1e3
# A step that was at least this share signal, and not noise, shows the curvature along it.
_LED = 0.8
_SECANT_PAIRS = 8
# An error in the next step of this share of the last step's gain will not be noticed.
_BEARABLE = 0.02
# At rest the steps shrink this much more slowly than a Kalman filter's would, since its curvature may be too large.
_SETTLING = 0.4
# A signal of this many times the noise halves the count of the rounds at rest.
_STIRRING = 3.0
# The average reaches back over about one in this many of the rounds at rest.
_RECENCY = 3.0
# A round spoilt by failures counts as this many at rest.
_SPOILT = 5.0


class Model:
    """`variables` are in an order that keeps partners together. The others stay as they are in `point`."""

    def __init__(
        self, domain: Domain, variables: Indices, point: Floats, constraints: Constraints, law: NoiseLaw
    ) -> None:
        self.domain, self.variables, self.constraints, self.law = domain, variables, constraints, law
        self.unit = 2.0 ** np.floor(np.log2(domain.width[variables]))
        self.low, self.high = domain.low[variables] / self.unit, domain.high[variables] / self.unit
        size = max(_LARGEST_BLOCK**2 // max(len(variables), _LARGEST_BLOCK), _SMALLEST_BLOCK)
        places = np.array_split(np.arange(len(variables)), math.ceil(len(variables) / size))
        self.blocks = [Block(members, len(members) / len(variables)) for members in places]
        self.move_to(point)

    def move_to(self, point: Floats) -> None:
        """Go on from another point, with the curvature learned so far."""
        self.origin, self.position = point, point[self.variables] / self.unit
        self.last_position = self.average = self.position
        self.kept = 0.0  # the weight that the average gives to itself as it was a round ago
        self.value = -math.inf  # expected at the position; so low at first that no other point seems better
        self.gradient = np.zeros(len(self.variables))  # of the Lagrangian, as last measured
        self.secants: deque[tuple[Floats, Floats]] = deque(maxlen=_SECANT_PAIRS)
        self.radius = _FIRST_RADIUS * self.range
        self.signal = 0.0  # the gain that is thought to be left along an axis
        self.resting = 0.0  # about how many rounds have found more noise than signal
        self.led = False

    @property
    def range(self) -> float:
        return float((self.domain.width[self.variables] / self.unit).max())

    def point(self, position: Floats) -> Floats:
        point = self.origin.copy()
        point[self.variables] = position.clip(self.low, self.high) * self.unit
        return point

    def noise(self, readings: Floats) -> Floats:
        """Of the Lagrangian."""
        return np.asarray(np.hypot(self.law.at(readings[..., 0]), self.constraints.noise))

    def restored(self, point: Floats, outcome: Outcome) -> Floats | None:
        position, reading = point[self.variables] / self.unit, self.constraints.read(outcome)
        if reading is None or not self.constraints.slopes.size:
            return None
        return self.point(position + self.constraints.correction(reading, self.low - position, self.high - position))

    def include(self, graph: Sparse) -> None:
        for block in self.blocks:
            block.hessian.include(subgraph(graph, self.variables[block.variables]).toarray() > 0)

    def graph(self) -> Sparse:
        """The edges that stand out from the noise, weighted by their curvature."""
        edges = []
        for block in self.blocks:
            ends = np.nonzero(block.hessian.confirmed)
            edges.append((*self.variables[block.variables][np.array(ends)], block.hessian.confirmed[ends]))
        return graph_from_edges(self.domain.dimension, *map(np.concatenate, zip(*edges, strict=True)))

    def centre_and_room(self) -> tuple[Floats, Floats]:
        """Where to sample, which is the position unless a bound is too near, and how far each variable may move."""
        half = np.minimum(self.high - self.low, self.domain.width[self.variables] / self.unit) / 2
        gradient = self._measured_gradient()
        pressure = np.where(self.position - self.low < self.high - self.position, gradient, -gradient).clip(0)
        needed = np.concatenate([block.room_needed(pressure[block.variables]) for block in self.blocks])
        needed = np.minimum(np.maximum(needed, self._least_spreads()), half / 2)
        centre = self.position.clip(self.low + needed, self.high - needed)
        return centre, np.minimum(np.minimum(centre - self.low, self.high - centre), half)

    def plan(self, samples: list[Pairs], reading: Floats) -> tuple[Floats, float]:
        """Learn from a round. Returns the step from the position, which gave `reading`, and the gain expected."""
        for block, pairs in zip(self.blocks, samples, strict=True):
            block.learn(pairs, self.constraints.weights, self.led)
        gradient, moved = self._measured_gradient(), self.position - self.last_position
        if not self.led:
            self.secants.clear()
        elif len(self.blocks) > 1 and not self.constraints and moved @ (gradient - self.gradient) > 0:
            self.secants.append((moved, gradient - self.gradient))
        self.gradient = gradient

        curvatures = np.concatenate([block.hessian.curvatures for block in self.blocks])
        noises = np.concatenate([block.slope_variances() for block in self.blocks]) / curvatures
        # Only the part of the gradient that bounds and constraints let the step follow is signal.
        newton, multipliers, damped = self._solve(gradient, curvatures, reading)
        promises = (self._along_axes(newton) * damped) ** 2 / curvatures
        held = np.count_nonzero(multipliers) + np.count_nonzero(self._on_bounds(self.position + newton))
        found = likeliest_signal(promises, noises * max(1 - held / len(newton), 1 / len(newton)))
        noise, signal = float(1 / np.mean(1 / noises)), max(found, self.signal)
        self.signal = signal / (1 + _SETTLING * signal / noise)
        self.resting = (self.resting + 1) / (1 + found / noise / _STIRRING)
        self.led = signal > _LED * (signal + noise)

        step, damped = self._secant_step(curvatures * (1 + noises / signal), reading)
        self.constraints.multipliers += (multipliers - self.constraints.multipliers) / (1 + self.resting / 2)
        return step, float(damped @ self._along_axes(step) ** 2 / 2)

    def advance(self, step: Floats, share: float | None, value: float, gain: float) -> None:
        """Move by `share` of the step, as a line search chose, or by all of it. `value` is expected there."""
        if share is not None:
            length, spread = float(np.abs(step).max()), max(block.width.rounds[-1][0] for block in self.blocks)
            if share >= 1:
                self.radius = min(max(self.radius, 2 * share * length), _LARGEST_RADIUS * self.range)
            elif share < 0.5:
                self.radius = max(1.5 * share * length, self.radius / 4, spread / 2)
            self.led &= share > 0
            step = share * step
        self.last_position, self.position = self.position, (self.position + step).clip(self.low, self.high)
        # At rest the position wanders about the optimum, and its average lies closer (Polyak and Juditsky, 1992).
        self.value, self.kept = value, self.resting / (self.resting + _RECENCY)
        held = self._on_bounds(self.position) & (self.position == self.last_position)
        self.average = self.position + self.kept * (self.average - self.position) * ~held
        self.domain.follow(self.position * self.unit, self.variables)
        bearable, least = _BEARABLE * min(gain, abs(value)) / len(self.blocks), self._least_spreads()
        for block in self.blocks:
            spreads = block.width.spreads(
                block.hessian.curvatures, self.law, value, bearable, self.resting, WIDEST * self.range
            )
            block.spreads = np.maximum(spreads, np.sqrt(least[block.variables] ** 2 @ block.hessian.axes**2))

    def retreat(self, share: float) -> None:
        """Too many evaluations have failed: go back by `share` of the last step, and sample closer."""
        self.position, self.led = self.position + share * (self.last_position - self.position), False
        self.radius, self.resting = self.radius / 2, self.resting + _SPOILT
        for block in self.blocks:
            block.spreads = np.maximum(block.spreads / 2, self._least_spreads()[block.variables].min())

    def _least_spreads(self) -> Floats:
        x = self.position * self.unit
        floats = np.spacing(np.maximum(self.domain.magnitude(x, self.variables), 1e-20 * self.unit))
        return np.maximum(_FLOATS_PER_SPREAD * floats, self.domain.shortest_step(x, self.variables)) / self.unit

    def _on_bounds(self, position: Floats) -> Mask:
        return np.asarray((position <= self.low) | (position >= self.high))

    def _measured_gradient(self) -> Floats:
        weights = self.constraints.weights
        return np.concatenate([block.gradient_at(self.position[block.variables], weights) for block in self.blocks])

    def _along_axes(self, vectors: Floats) -> Floats:
        return np.concatenate([vectors[..., block.variables] @ block.hessian.axes for block in self.blocks], axis=-1)

    def _secant_step(self, curvatures: Floats, reading: Floats) -> tuple[Floats, Floats]:
        """The two loops of limited-memory BFGS, round the blocks' own step."""
        gradient, weights = self.gradient.copy(), []
        for move, change in reversed(self.secants):
            weights.append(move @ gradient / (move @ change))
            gradient -= weights[-1] * change
        step, _, damped = self._solve(gradient, curvatures, reading)
        free = ~self._on_bounds(self.position + step)
        for move, change in self.secants:
            step -= (weights.pop() + change @ step / (move @ change)) * move * free
        return step, damped

    def _solve(self, gradient: Floats, curvatures: Floats, reading: Floats) -> tuple[Floats, Floats, Floats]:
        """The step within the trust region, its multipliers, and the curvatures as they were damped for it."""
        low, high, constraints = self.low - self.position, self.high - self.position, self.constraints
        step, damped = np.zeros(len(gradient)), curvatures.copy()
        for block in self.blocks:
            own = block.variables
            step[own], damped[own] = damped_step(
                block.hessian.axes, curvatures[own], gradient[own], low[own], high[own], self.radius
            )
        if not constraints:
            return step, constraints.multipliers, damped
        slopes = np.hstack([block.constraint_slopes() for block in self.blocks])
        matrices: list[Floats] = [(b.hessian.axes * damped[b.variables]) @ b.hessian.axes.T for b in self.blocks]
        softness = np.sum(self._along_axes(slopes) ** 2 / damped, axis=1)
        constraints.linearise(slopes, csr_array(block_diag(matrices)), softness)
        own_gradient = gradient - constraints.multipliers @ slopes
        return *constraints.step(own_gradient, reading, low.clip(-self.radius), high.clip(None, self.radius)), damped
