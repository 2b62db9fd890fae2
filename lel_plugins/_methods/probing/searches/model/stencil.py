"""Finite differences on an interval: one evaluation a slope, one more a curvature, and one an edge.

With noise e and curvature H, the best steps go as sqrt(e / H) for slopes, and as a cube root where curvature is
measured too (Nocedal and Wright, section 8.1). An edge's coupling is (f(x+a+b) - f(x+a) - f(x+b) + f(x)) / (a b).
"""

from typing import NamedTuple

import numpy as np

from lel_plugins._domain import WIDE_STEP, Domain
from lel_plugins._operator import Base, Design
from lel_plugins._types import Floats, Indices

# The factors on those roots that balance noise against truncation.
_SLOPE_STEP, _CURVATURE_STEP = 4.0, 1.2
# As shares of the range. Below these the objective's own arithmetic swallows a step.
_LEAST_SLOPE_STEP, _LEAST_CURVATURE_STEP = 1e-10, 1e-6


class Derivatives(NamedTuple):
    """NaN wherever a probe failed or none was made."""

    gradient: Floats
    diagonal: Floats
    couplings: Floats


def difference_steps(
    domain: Domain,
    x: Floats,
    variables: Indices,
    relative_noise: Floats,
    with_curvature: bool,
    rng: np.random.Generator,
) -> Floats:
    """`relative_noise` is the noise over what curvature does to the value across each variable's range."""
    if with_curvature:
        share = np.maximum(_CURVATURE_STEP * np.cbrt(relative_noise), _LEAST_CURVATURE_STEP)
    else:
        share = np.maximum(_SLOPE_STEP * np.sqrt(relative_noise), _LEAST_SLOPE_STEP)
    least = domain.shortest_step(x[variables], variables)
    steps = np.maximum(np.fmin(share, WIDE_STEP) * domain.scale[variables], least)
    # Random sides, so that neither a kink nor a region that fails is always met from the same one.
    return np.where(rng.random(len(steps)) < 0.5, steps, -steps)


class Stencil(Design):
    """Steps along each of `variables`; for curvature a second time, and along both ends of each edge.

    `edges`, of shape (2, m), holds positions in `variables`. None asks for slopes alone.
    """

    def __init__(self, domain: Domain, base: Base, variables: Indices, steps: Floats, edges: Indices | None) -> None:
        self.base = base
        self.variables = variables
        self.with_curvature = edges is not None
        self.edges = np.zeros((2, 0), dtype=np.intp) if edges is None else edges
        # A whole level is too long a step for a one-sided slope.
        self.twice = np.flatnonzero(self.with_curvature | (domain.level[variables] > 0))
        here = base.x[variables]
        self.near = domain.snap(here + domain.inward(here, steps, variables), variables)
        self.steps = self.near - here
        behind = here - self.steps
        inside = (domain.low[variables] <= behind) & (behind <= domain.high[variables])
        self.far = domain.snap(np.where(inside, behind, here + 2 * self.steps), variables)[self.twice]
        super().__init__(len(variables) + len(self.twice) + self.edges.shape[1], base)

    def point(self, index: int) -> Floats:
        if (second := index - len(self.variables)) < 0:
            return self.base.moved(self.variables[index], self.near[index])
        if second < len(self.twice):
            return self.base.moved(self.variables[self.twice[second]], self.far[second])
        ends = self.edges[:, second - len(self.twice)]
        return self.base.moved(self.variables[ends], self.near[ends])

    def derivatives(self, assumed_diagonal: Floats) -> Derivatives:
        """`assumed_diagonal` removes the bias of the one-sided slopes."""
        rises = self.values() - self.base.value
        rises[~np.isfinite(rises)] = np.nan
        singles, doubles = len(self.variables), len(self.variables) + len(self.twice)
        slopes = rises[:singles] / self.steps
        far_steps = self.far - self.base.x[self.variables[self.twice]]
        diagonal = np.full(singles, np.nan)
        turn = slopes[self.twice] - rises[singles:doubles] / far_steps
        diagonal[self.twice] = 2 * turn / (self.steps[self.twice] - far_steps)
        gradient = slopes - 0.5 * self.steps * np.where(np.isfinite(diagonal), diagonal, assumed_diagonal)
        gradient[np.isinf(gradient)] = np.nan
        first, second = self.edges
        couplings = (rises[doubles:] - rises[first] - rises[second]) / self.steps[first] / self.steps[second]
        return Derivatives(gradient, diagonal, couplings)
