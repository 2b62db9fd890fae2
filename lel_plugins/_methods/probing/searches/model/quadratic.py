"""A quadratic model of one interval, and the rule for when to measure its curvature again.

    m(p) = f + g p + p H p / 2,  where H has the sparsity of the graph (Colson and Toint, 2005)

Measuring H costs an evaluation a variable and one an edge, so secant updates stand in until they have cost as much.
"""

import math

import numpy as np

from lel_plugins._domain import WIDE_STEP, Domain
from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.model.curvature import Curvature
from lel_plugins._methods.probing.searches.model.kinks import KinkWatch
from lel_plugins._methods.probing.searches.model.stencil import Stencil, difference_steps
from lel_plugins._methods.probing.searches.model.valley import Path, along_valley
from lel_plugins._operator import Base
from lel_plugins._structure.evidence import WideDifferences
from lel_plugins._types import Floats, Indices, Mask

# Curvature that costs no more than this many gradients is measured at once.
_CHEAP = 5.0
# Otherwise it is first measured, and later measured again, after these multiples of its cost went on secant steps.
_FIRST_PATIENCE, _PATIENCE = 0.5, 1.5
# BFGS finishes a dense quadratic in about twice the Hessian's cost, so that is measured only once it has not.
_DENSE_PATIENCE = 2.0
# It is not measured while secant steps would close this many digits for the same evaluations.
_QUICK_DIGITS = 4.0
# A dense Hessian of more variables than this would cost over 100,000 evaluations.
_LARGEST_DENSE = 450
# Enough of the latest gains to judge the pace of a descent by.
_MOST_GAINS = 400

# No first trial moves a variable by more than this share of its range.
_LONGEST_MOVE = 0.5
# That is also the first trust radius of a measured model, unless it is not convex.
_NONCONVEX_RADIUS = 0.05
# After a step of at least this share of the one proposed, the trust radius is this many times the move or more.
_NEARLY_FULL, _GROWTH = 0.6, 3.0
# After a shorter one it is this many times the move, but no less than this share of what it was.
_SLACK, _MOST_SHRINKING = 1.5, 0.125
# Curvature that would change the slope by less than this share across the whole range is none.
_LINEAR = 0.1
# No curvature is taken to be below this share of the variable's own slope, or this share of the steepest.
_FLATTEST, _FLATTEST_OF_ALL = 1e-2, 1e-12
_TINY = float(np.finfo(float).tiny)
# Each pass holds more variables at their bounds; a few passes settle nearly all.
_BOUND_PASSES = 4


class Model:
    """`edges`, of shape (2, m), holds positions in `variables`; None means that any pair may interact."""

    def __init__(self, domain: Domain, variables: Indices, edges: Indices | None) -> None:
        size = len(variables)
        self.domain = domain
        self.variables = variables
        self.width = domain.scale[variables]
        self.edges = edges
        self.cost = size + (size * (size - 1) // 2 if edges is None else edges.shape[1])  # of curvature, beyond slopes
        self.patience = _DENSE_PATIENCE if self.cost > size**2 / 4 else _FIRST_PATIENCE
        self.cheap = self.outdated = self.cost <= _CHEAP * size
        self.x = np.full(size, np.nan)
        self.gradient = np.zeros(size)  # NaN where a probe failed
        self.curvature: Curvature | None = None
        self.hessian_diagonal = np.full(size, np.nan)  # the last diagonal measured, which step lengths go by
        self.wide: tuple[Floats, Floats, Floats] | None = None  # wide steps, their rises, and the couplings
        self.trust_radius = math.nan  # the longest move that the model is trusted with, as a share of the range
        self.gains: list[float] = []  # of each step since the curvature was measured
        self.spent = 0  # on those steps
        self.kinks = KinkWatch()
        self.kinks_in_doubt = True  # the verdict may be withdrawn, once
        self.linear = False  # the last measurement found next to no curvature
        self.last: tuple[Floats, Floats] | None = None  # the way back to the last point, and the gradient there
        self.came_straight = False  # the last step was along its line, bent by no bound and no grid

    @property
    def measured(self) -> bool:
        return self.curvature is not None and self.curvature.measured

    @property
    def fresh(self) -> bool:
        return self.measured and not self.gains and not self.outdated

    def curvature_is_due(self) -> bool:
        if self.kinks.kinked or (self.edges is None and len(self.variables) > _LARGEST_DENSE):
            return False
        if self.outdated:
            return True
        if self.spent < self.patience * self.cost or len(self.gains) < 2:
            return False
        span = max(len(self.gains) // 4, 1)
        digits_a_step = (math.log10(sum(self.gains[-2 * span : -span])) - math.log10(sum(self.gains[-span:]))) / span
        return digits_a_step * self.cost / len(self.variables) < _QUICK_DIGITS

    def doubt_curvature(self) -> bool:
        """Have it measured next, unless it just was or that is too costly. Returns whether it will be."""
        self.outdated = not self.fresh and (self.cheap or self.cost <= self.spent)
        if self.outdated and self.kinks.kinked and self.kinks_in_doubt:
            # Noise can pass for kinks, and a measurement is what gets past noise.
            self.kinks, self.kinks_in_doubt = KinkWatch(), False
        return self.outdated and self.curvature_is_due()

    def start_from(self, wide: WideDifferences) -> None:
        """Take the first curvature from probing's wide steps, if they covered every variable and edge."""
        assert self.edges is not None
        ends = self.variables[self.edges]
        mixed = np.asarray(wide.mixed[ends[0], ends[1]]).ravel() if ends.size else np.zeros(0)
        rises = wide.rises[self.variables]
        if np.isfinite(rises).all() and np.isfinite(mixed).all():
            self.wide = wide.steps[self.variables], rises, mixed / wide.steps[ends[0]] / wide.steps[ends[1]]
            self.outdated = False

    def disturb(self) -> None:
        """Something else has moved the variables, perhaps into another basin."""
        self.came_straight, self.trust_radius = False, math.nan
        self.outdated = self.cheap

    def assume_kinks(self) -> None:
        # BFGS copes with kinks if it starts from long steps and is never rescaled (Lewis and Overton, 2013).
        self.kinks_in_doubt &= not self.linear
        self.kinks, self.linear = KinkWatch(kinked=True), False
        self._forget_curvature()

    def stencil(self, base: Base, value: float, noise: Noise, rng: np.random.Generator) -> Stencil:
        """The probes that bring the model up to date at `base`, where the objective is near `value`."""
        size, with_curvature = len(self.variables), self.curvature_is_due()
        scaled_noise = noise.at(value) / self.domain.scale[self.variables] ** 2
        guess = noise.relative if self.curvature is None else scaled_noise / self.curvature.diagonal
        if with_curvature:
            # The secant's one number for all variables is far too large a curvature for the flat ones.
            guess = np.maximum(guess, noise.relative)
        relative_noise = np.where(np.isnan(self.hessian_diagonal), guess, scaled_noise / self.hessian_diagonal)
        steps = difference_steps(self.domain, base.x, self.variables, relative_noise, with_curvature, rng)
        if not with_curvature:
            return Stencil(self.domain, base, self.variables, steps, None)
        edges = np.array(np.triu_indices(size, 1)) if self.edges is None else self.edges
        return Stencil(self.domain, base, self.variables, steps, edges)

    def update(self, stencil: Stencil) -> None:
        x = stencil.base.x[self.variables]
        assumed = np.where(np.isnan(self.hessian_diagonal), 0.0, self.hessian_diagonal)
        gradient, diagonal, couplings = stencil.derivatives(assumed)
        wide, self.wide = self.wide, None
        if wide is not None:
            steps, rises, couplings = wide
            diagonal = 2 * (rises / steps - gradient) / steps
            gradient = stencil.derivatives(diagonal).gradient
        self.domain.follow(x, self.variables)
        self.width = self.domain.scale[self.variables]
        move, last_gradient, self.x, self.gradient = x - self.x, self.gradient, x, gradient
        self.last = (-move, last_gradient) if self.gains else None
        if self.gains and self.came_straight:
            self._look_for_kinks(float(last_gradient @ move), float(gradient @ move))
        if stencil.with_curvature and not self.kinks.kinked:
            self._take_curvature(diagonal, stencil.edges, couplings)
        elif wide is not None and self.edges is not None:
            self._take_curvature(diagonal, self.edges, couplings)
            self.outdated = self.cheap  # it was made of wide steps, so it serves for one step only
        elif self.curvature is None:
            self._forget_curvature()
        else:
            self.spent += stencil.size
            change = np.where(np.isnan(gradient - last_gradient), 0.0, gradient - last_gradient)
            self.curvature.learn(move, change, rescale=not self.kinks.kinked)

    def newton_step(self, hold_integers: bool) -> tuple[Path, float]:
        """The path that keeps blocked variables where they are, and the slope along it."""
        assert self.curvature is not None
        at_low, at_high = self.x <= self.domain.low[self.variables], self.x >= self.domain.high[self.variables]
        level = self.domain.level_at(self.x, self.variables)
        gradient, held = self._gradient_and_held()
        if hold_integers:
            held |= level > 0
        for _ in range(_BOUND_PASSES):
            step = -self.curvature.solve(gradient, ~held)
            blocked = ~held & ((at_low & (step < 0)) | (at_high & (step > 0)) | (np.abs(step) < level / 2))
            if not blocked.any():
                break
            held |= blocked
            step[blocked] = 0
        share = _LONGEST_MOVE / max(np.abs(step / self.width).max(), _LONGEST_MOVE)
        bent = along_valley(self.curvature, share * step, *self.last, ~held) if self.fresh and self.last else None
        return bent or Path(0.0, share * step), share * float(gradient @ step)

    def record(self, gain: float, evaluations: int, move: Floats, step: float, straight: bool) -> None:
        """Take in a `move` that was `step` times the one proposed."""
        if self.fresh:
            length = float(np.abs(move / self.width).max())
            grown, shrunk = (
                max(self.trust_radius, _GROWTH * length),
                max(_SLACK * length, _MOST_SHRINKING * self.trust_radius),
            )
            self.trust_radius = grown if step > _NEARLY_FULL else shrunk
        self.gains = [*self.gains[1 - _MOST_GAINS :], gain]
        self.spent += evaluations
        self.came_straight = straight

    def _look_for_kinks(self, slope_before: float, slope_after: float) -> None:
        was_kinked = self.kinks.kinked
        self.kinks.see(self.gains[-1], slope_before, slope_after)
        # Only a kink can end a straight step on a function without curvature.
        if self.linear or (self.kinks.kinked and not was_kinked):
            self.assume_kinks()

    def _take_curvature(self, diagonal: Floats, edges: Indices, couplings: Floats) -> None:
        gradient, held = self._gradient_and_held()
        slopes = np.abs(gradient) / self.width
        steepest = np.abs(gradient * self.width).max()
        least = np.maximum(np.maximum(_FLATTEST * slopes, _FLATTEST_OF_ALL * steepest / self.width**2), _TINY)
        self.curvature = Curvature.from_measurement(diagonal, edges, couplings, least, self.width)
        if math.isnan(self.trust_radius):
            self.trust_radius = _LONGEST_MOVE if self.curvature.convex else _NONCONVEX_RADIUS
        level = self.domain.level_at(self.x, self.variables)
        self.curvature.damp(gradient, ~held, np.maximum(self.trust_radius * self.width, level))
        self.linear = 2 * int(np.count_nonzero(np.abs(diagonal) < _LINEAR * slopes)) > len(slopes)
        self.hessian_diagonal = np.full(len(slopes), np.nan) if self.linear else self.curvature.diagonal
        self.gains, self.spent, self.outdated, self.patience = [], 0, False, _PATIENCE

    def _forget_curvature(self) -> None:
        """With none to go by, the first step is a wide one in the steepest variable."""
        steepest = np.fmax.reduce(np.abs(self.gradient * self.width), initial=_TINY)
        self.curvature = Curvature(steepest / WIDE_STEP / self.width**2)

    def _gradient_and_held(self) -> tuple[Floats, Mask]:
        """A variable is held where its probe failed, or where it presses against a bound."""
        failed = np.isnan(self.gradient)
        gradient = np.where(failed, 0.0, self.gradient)
        bound = np.where(gradient > 0, self.domain.low[self.variables], self.domain.high[self.variables])
        return gradient, failed | ((self.x == bound) & (gradient != 0))
