"""Poses the subproblem of an SQP step so that it is convex, and so that its violations cost enough."""

from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from lel_plugins._methods.probing.searches.outputs.programme import Linearised, solve
from lel_plugins._methods.probing.searches.outputs.quadratic import Factoriser, Quadratic
from lel_plugins._types import Floats, Indices

# The price of a violation rises by this factor, at most so many times a step, while that removes this share of them.
_RISE, _MOST_RISES, _USEFUL = 10.0, 4, 0.1
# The price doubles at this share of the largest violation, so that none is sacrificed to remove the others.
_DOUBLING = 0.1
# The fair price falls by at most this factor a step.
_FALL = 100.0
# Beside the Hessian's norm: the curvature given to active constraints, and the least shift of the diagonal.
_STIFFNESS, _LEAST_SHIFT = 10.0, 2.0**-40
# A shift that only just suffices would leave a direction of no curvature.
_SHIFT_MARGIN = 1.2


class Steering:
    """Raises the price of violations until they vanish or stop shrinking (Byrd, Nocedal and Waltz, 2008)."""

    def __init__(self) -> None:
        self.price = 0.0
        self.fair_price = 0.0  # well above the multipliers of the last consistent subproblem
        self.consistent = True  # the last step met all of its linearised constraints

    def solve(
        self,
        pose: Callable[[float], Quadratic],
        low: Floats,
        high: Floats,
        constraints: Linearised,
        negligible: float,
        slope: float,
    ) -> tuple[Floats, Floats, float]:
        """The step, its multipliers, and the factor on the last multipliers that `pose` was given for it.

        After an inconsistent subproblem those are in proportion to the price, so their curvature must follow it.
        """
        last, start = self.price, constraints.violations(0 * low)
        doubling = _DOUBLING * max(float(start.max(initial=0.0)), float(high.max()), float(-low.min()))
        self.price = min(max(self.price, self.fair_price), _RISE**_MOST_RISES * self.fair_price)
        factor = 1.0 if self.consistent else self.price / last
        quadratic = pose(factor)
        if not self.price:
            self.price = self.fair_price = _RISE * slope or 1.0
        step, multipliers = solve(quadratic, low, high, constraints, self.price, doubling)
        violations = constraints.violations(step)
        for _ in range(_MOST_RISES):
            if violations.max(initial=0.0) <= negligible:
                break
            raised = factor if self.consistent else _RISE * factor
            dearer = solve(
                quadratic if self.consistent else pose(raised), low, high, constraints, _RISE * self.price, doubling
            )
            left = constraints.violations(dearer[0])
            removable = min(violations.sum(), max(start.sum() - left.sum(), negligible))
            if violations.sum() - left.sum() <= _USEFUL * removable:
                break
            (step, multipliers), violations, self.price, factor = dearer, left, _RISE * self.price, raised
        self.consistent = bool(violations.max(initial=0.0) <= negligible)
        if self.consistent:
            largest = float(np.abs(multipliers).max(initial=0.0))
            self.price = self.fair_price = max(_RISE * max(largest, slope), self.fair_price / _FALL)
        return step, multipliers, factor


def convexified(quadratic: Quadratic, constraints: Linearised, active: Indices, held: Indices) -> Quadratic:
    """Positive definite, and where possible unchanged along the `active` constraints and the bounds of `held`.

    The Lagrangian's Hessian need only be positive there. Adding rho |A s + c|^2 for those constraints makes it so in
    all directions, without moving the solution. What that does not cure is cured by a shift of the diagonal.
    """
    size, largest = len(quadratic.gradient), float(quadratic.row_sizes().max())
    least = np.full(size, _LEAST_SHIFT * largest)
    if not largest or Factoriser(quadratic, in_one_block=True).is_definite(least):
        return quadratic.shifted(least)
    rows = csr_array(vstack([constraints.slopes[active], csr_array(eye_array(size))[held]]))
    violated = np.where(constraints.equal, constraints.values, np.maximum(constraints.values, 0.0))[active]
    rho, gaps = _STIFFNESS * largest, np.r_[violated, np.zeros(len(held))]
    gradient, hessian = quadratic.gradient + rho * (rows.T @ gaps), quadratic.hessian + rho * (rows.T @ rows)
    augmented = Quadratic(gradient, csr_array(hessian), quadratic.factor)
    factoriser, doublings = Factoriser(augmented, in_one_block=True), range(1 - int(np.log2(_LEAST_SHIFT)))
    needed = bisect_left(doublings, True, key=lambda count: factoriser.is_definite(2.0**count * least))
    return augmented.shifted(_SHIFT_MARGIN * 2.0**needed * least)
