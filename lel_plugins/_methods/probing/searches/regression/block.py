"""The quadratic model of one block of variables, and the mirrored samples that it is fitted to.

Half the difference of a pair f(c + u), f(c - u) is the slope along u whatever the curvature, and their sum shows the
curvature whatever the slope. The moves u are orthogonal in the metric of the model, so each evaluation informs every
variable and raises the value by about as much as any other. All lengths here are shares of the variables' widths.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from lel_plugins._methods.probing.searches.regression.hessian import Hessian
from lel_plugins._methods.probing.searches.regression.least_squares import Equations, root_mean_square
from lel_plugins._methods.probing.searches.regression.width import Width
from lel_plugins._types import Floats, Indices

# The first spread of samples that move all variables, and the widest. One block of many needs more to be seen.
_FIRST_SPREAD, WIDEST = 0.05, 0.2
# The first round moves one variable at a time, by this many spreads, since their scales may be far apart. Among so
# many variables that there are several blocks, one alone would be lost in the noise.
_FIRST_MOVE = 2.5
# The pairs beyond one a variable show the misfit: so many, and one more for this many variables.
_EXTRA_PAIRS, _VARIABLES_PER_EXTRA = 4, 12
# A variable's spread is at most the room to its bound over this.
_SPREADS_OF_ROOM = 2.0
# Making room at a bound may raise the value by this many times a variable's share of the rise.
_PRICE_OF_ROOM = 6.0
# No pair counts as less noisy than this share of the typical one.
_LEAST_NOISE = 0.3
# A slope that no pair measured comes out as 0 rather than wild.
_RIDGE = 0.01


class Pairs(NamedTuple):
    """What a round found about `centre`. The outputs are the objective and then each constraint."""

    centre: Floats
    whitening: Floats
    moves: Floats  # shape (pairs, variables)
    rises: Floats  # shape (pairs, 2, outputs): over the centre, with each move added and subtracted
    noises: Floats  # shape (pairs, 2), of the weighted sum of the outputs
    centre_noise: float


@dataclass
class Slopes:
    centre: Floats
    jacobian: Floats  # shape (variables, outputs)
    root: Floats  # root root' is the covariance of the weighted sum's gradient


class Block:
    def __init__(self, variables: Indices, share: float) -> None:
        """The block holds this `share` of all variables."""
        size = len(variables)
        self.variables = variables
        self.pairs = size + _EXTRA_PAIRS + size // _VARIABLES_PER_EXTRA
        self.hessian, self.width = Hessian(size), Width()
        self.spreads = np.full(size, min(_FIRST_SPREAD / np.sqrt(share), WIDEST))  # along the Hessian's axes
        self.alone = share == 1
        self.slopes: Slopes | None = None

    def gradient_at(self, x: Floats, weights: Floats) -> Floats:
        if self.slopes is None:
            return np.zeros(len(x))
        return self.slopes.jacobian @ weights + self.hessian.matrix @ (x - self.slopes.centre)

    def slope_variances(self) -> Floats:
        """Of the gradient, along each of the Hessian's axes."""
        assert self.slopes is not None
        return np.asarray(np.square(self.hessian.axes.T @ self.slopes.root).sum(axis=1))

    def constraint_slopes(self) -> Floats:
        assert self.slopes is not None
        return self.slopes.jacobian[:, 1:].T

    def room_needed(self, pressure: Floats) -> Floats:
        """How far from its bound each variable's centre must be, given the slope that presses it there."""
        squares, curvatures = self.hessian.axes**2, self.hessian.curvatures
        price = _PRICE_OF_ROOM * np.mean(self.spreads**2 * curvatures) / 2
        linear = pressure / price
        affordable = 2 / (linear + np.hypot(linear, np.sqrt(2 * (squares @ curvatures) / price)))
        return np.asarray(np.minimum(affordable, _SPREADS_OF_ROOM * np.sqrt(squares @ self.spreads**2)))

    def whitening(self, room: Floats) -> Floats:
        """The triangle that takes moves to unit spread. Bounds narrow them as a barrier would (Dikin, 1967)."""
        rows = np.vstack([(self.hessian.axes / self.spreads).T, np.diag(_SPREADS_OF_ROOM / room)])
        return np.asarray(np.linalg.qr(rows, mode="r"))

    def draw(self, whitening: Floats, room: Floats, rng: np.random.Generator) -> Floats:
        """One round's moves, a row each."""
        size = len(self.variables)
        frame = np.linalg.qr(rng.standard_normal((self.pairs, size)))[0] * np.sqrt(self.pairs)
        if self.slopes is None and self.alone:
            frame[:size] = np.sqrt(size) * np.eye(size)
            frame *= min(_FIRST_MOVE / np.sqrt(size), 1)
        moves = solve_triangular(whitening, frame.T).T
        # Shortened rather than clipped, which would turn a move along a valley into one up its side.
        return np.asarray(moves / np.abs(moves / room).max(axis=1, keepdims=True).clip(1))

    def learn(self, pairs: Pairs, weights: Floats, led: bool) -> None:
        """Model the sum of the outputs with these `weights`.

        `led` says that the move from the last centre followed the gradient, and not its noise.
        """
        moves, last = pairs.moves, self.slopes
        odd, noises = (pairs.rises[:, 0] - pairs.rises[:, 1]) / 2, np.hypot(*pairs.noises.T) / 2
        noise, freedom = root_mean_square(noises), max(len(moves) - len(self.variables), 0)
        trust = 1 / np.hypot(noises / noise, _LEAST_NOISE)[:, None]
        trust /= root_mean_square(trust[:, 0] * noises / noise)
        design = trust * (moves @ pairs.whitening.T)
        values, vectors = np.linalg.eigh(design.T @ design)
        root = vectors / np.sqrt(np.maximum(values, _RIDGE * values[-1]))
        whitened = root @ (root.T @ (design.T @ (trust * odd)))
        residual = root_mean_square((trust * odd - design @ whitened) @ weights) * (len(odd) / max(freedom, 1)) ** 0.5
        error = max(residual, noise)
        self.slopes = Slopes(pairs.centre, pairs.whitening.T @ whitened, error * pairs.whitening.T @ root)

        columns = moves.T.copy()
        if last is not None and led:
            error = float(np.hypot(error, root_mean_square(moves @ last.root) * np.sqrt(len(columns))))
            step, changes = (pairs.centre - last.centre)[:, None], (odd - moves @ last.jacobian) @ weights
            self.hessian.add(Equations(columns, step, changes, error, 0.0, secant=True))
        sums = pairs.rises.sum(axis=1) @ weights
        mirrored = Equations(columns, columns, sums, 2 * noise, 2 * pairs.centre_noise, secant=False)
        self.hessian.add(mirrored)
        self.hessian.update()
        self.width.rounds.append((root_mean_square(moves), mirrored.size / 2, residual, noise, freedom))
