"""The model search's quadratic model, confined to neutral moves.

With C the pivots' offsets, the neutral move of variable i is z_i = e_i - C_i. Differences along these give z_i H z_j,
and mixed with a pivot's plain move z_i H e_p. Neither holds any of the totals' curvature, and together they give the
sparse part's Hessian H. The step is the Newton step subject to W p = 0 (Nocedal and Wright, section 16.2):

    p = -(1 - U W) H^-1 g,    U = H^-1 W' (W H^-1 W')^-1

The columns of U change one total each, and leave the best neutral move as it was.
"""

import numpy as np

from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.model.curvature import Curvature
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.searches.model.stencil import Derivatives, Stencil
from lel_plugins._methods.probing.searches.totals.neutral import Totals, independent_columns
from lel_plugins._operator import Base
from lel_plugins._structure.graph import edges_of
from lel_plugins._types import Floats, Mask, Sparse


class NeutralStencil(Stencil):
    """The stencil `plain` on all variables, with the step of each but the pivots made neutral."""

    def __init__(self, totals: Totals, graph: Sparse, plain: Stencil) -> None:
        self.totals, domain = totals, totals.domain
        self.pivots = totals.pivots(plain.base.x, 1 / (1 + np.diff(graph.indptr)))
        self.offsets = totals.offsets(self.pivots)
        # Strangers to the pivots: their mixed differences with them show the pivots' own curvature alone.
        self.strangers = independent_columns(self.offsets * domain.width * (graph[self.pivots].sum(axis=0) == 0))
        extra = np.array(np.meshgrid(self.strangers, self.pivots, indexing="ij")).reshape(2, -1)
        edges = np.hstack([plain.edges, extra]) if plain.with_curvature else None
        super().__init__(domain, plain.base, plain.variables, plain.steps, edges)

    def point(self, index: int) -> Floats:
        point = super().point(index)
        point[self.pivots] -= self.offsets @ (point - self.base.x)
        return self.totals.domain.snap(point)

    def derivatives(self, assumed_diagonal: Floats) -> Derivatives:
        """Those of the sparse part. The gradient is known only up to multiples of the weights."""
        along = assumed_diagonal + assumed_diagonal[self.pivots] @ self.offsets**2
        gradient, diagonal, couplings = super().derivatives(along)
        gradient[self.pivots] = 0.0
        # The multiples that leave least of it are the multipliers, which tell who presses against a bound.
        counted = self.totals.interior(self.base.x) & np.isfinite(gradient)
        weights, width = self.totals.weights, self.totals.domain.width
        gradient -= np.linalg.lstsq((weights * width).T[counted], (gradient * width)[counted], rcond=None)[0] @ weights
        if self.with_curvature:
            diagonal, couplings = self._unmixed(diagonal, np.nan_to_num(couplings, posinf=0, neginf=0))
        return Derivatives(gradient, diagonal, couplings)

    def _unmixed(self, diagonal: Floats, couplings: Floats) -> tuple[Floats, Floats]:
        pivots, offsets, count = self.pivots, self.offsets.T, len(self.pivots)
        own = np.linalg.lstsq(-offsets[self.strangers], couplings[-(count**2) :].reshape(count, count), rcond=None)[0]
        column = np.full(len(diagonal), -1)
        column[pivots] = np.arange(count)
        # The diagonal entries are treated as edges from a variable to itself.
        first, second = np.hstack([np.tile(self.variables, (2, 1)), self.edges[:, : -(count**2)]])
        entries = np.r_[diagonal, couplings[: -(count**2)]]
        first, second = np.where(column[first] >= 0, [second, first], [first, second])
        touching, carried = column[second] >= 0, offsets @ own
        ends = first[touching], column[second[touching]]
        columns = np.zeros(offsets.shape)  # those of H that belong to the pivots
        columns[ends] = entries[touching] + carried[ends]
        columns[pivots] = own
        entries += np.sum(offsets[first] * columns[second] + offsets[second] * (columns - carried)[first], axis=1)
        entries[touching] = columns[ends]
        self.edges = self.edges[:, : -(count**2)]
        return entries[: len(diagonal)], entries[len(diagonal) :]


class NeutralCurvature(Curvature):
    """Its steps are neutral. What secant pairs hold of the weights' multiples has no effect on them."""

    def __init__(self, plain: Curvature, weights: Floats) -> None:
        vars(self).update(vars(plain))
        self.weights = weights

    def solve(self, gradient: Floats, free: Mask) -> Floats:
        step, *responses = (Curvature.solve(self, vector, free) for vector in (gradient, *self.weights))
        return np.asarray(step - self._normalised(np.array(responses).T) @ (self.weights @ step))

    def directions(self, free: Mask) -> Floats:
        """U, from the measured part alone, since secant pairs say nothing about moves that change a total."""
        responses = np.zeros(self.weights.shape)
        responses[:, free] = [self._solve_measured(row[free], free) for row in self.weights / self.root]
        return self._normalised((responses / self.root).T)

    def _normalised(self, responses: Floats) -> Floats:
        responses = np.nan_to_num(responses / np.abs(responses).max(axis=0), posinf=0, neginf=0)
        return np.asarray(responses @ np.linalg.pinv(self.weights @ responses))


class NeutralModel(Model):
    def __init__(self, totals: Totals, graph: Sparse) -> None:
        self.totals, self.graph = totals, graph
        self.directions = np.zeros(totals.weights.T.shape)
        super().__init__(totals.domain, np.arange(graph.shape[0]), np.array(edges_of(graph)[:2]))

    @property
    def curvature(self) -> NeutralCurvature | None:
        return self._curvature

    @curvature.setter
    def curvature(self, plain: Curvature | None) -> None:
        self._curvature = None if plain is None else NeutralCurvature(plain, self.totals.weights)

    def stencil(self, base: Base, value: float, noise: Noise, rng: np.random.Generator) -> Stencil:
        return NeutralStencil(self.totals, self.graph, super().stencil(base, value, noise, rng))

    def update(self, stencil: Stencil) -> None:
        # A secant must be neutral. The rest of the move since the last gradient has not changed that gradient.
        self.x = self.x + self.directions @ (self.totals.weights @ (stencil.base.x - self.x))
        super().update(stencil)

    def aim(self, x: Floats) -> Floats:
        """The moves from `x` that change one total each by 1."""
        assert self.curvature is not None
        self.directions = self.curvature.directions(self.totals.interior(x))
        return self.directions
