"""Bends a Newton step along a curved valley, at no cost in evaluations.

Let u measure progress along the last step. Minimising the model across the valley, with u held, gives a point on its
floor: one for here, with the floor's tangent, and one from the gradient at the last point. The path is the parabola

    s(u) = correction + u tangent + u^2 bend

through both. The tensor method of Schnabel and Chow (1991) also takes higher-order terms from the last point.
"""

from typing import NamedTuple

import numpy as np

from lel_plugins._methods.probing.searches.model.curvature import Curvature
from lel_plugins._types import Floats, Mask

# A bend longer than this share of the step was not learned from a valley.
_SHARPEST = 0.5


class Path(NamedTuple):
    """A step of 1 goes to the sum of the three. Longer ones only go further along the floor."""

    correction: Floats | float
    tangent: Floats
    bend: Floats | float = 0.0

    def at(self, step: float) -> Floats:
        return min(step, 1.0) * self.correction + step * (self.tangent + step * self.bend)


def along_valley(curvature: Curvature, step: Floats, back: Floats, gradient_there: Floats, free: Mask) -> Path | None:
    """The path that `step` starts. The last point lies at `back`, and has `gradient_there`."""
    root = curvature.root
    length = float(np.linalg.norm(back * root))
    progress = back * root / length * root / length * free
    tangent = curvature.solve(progress, free)
    tangent /= progress @ tangent

    def across(move: Floats) -> Floats:
        return move - tangent * (progress @ move)

    correction, forward = across(step), float(progress @ step)
    bend = forward**2 * (back * free - across(curvature.solve(gradient_there, free)) - correction - tangent)
    if forward < 0 and np.linalg.norm(bend * root) < _SHARPEST * np.linalg.norm(step * root):
        return Path(correction, forward * tangent, bend)
    return None
