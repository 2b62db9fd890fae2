"""A positive definite Hessian: a measured sparse part, corrected by limited-memory BFGS.

The Newton step solves (H + damping) p = -g inside the two-loop recursion (Nocedal and Wright, algorithm 7.4). A dense H
is made positive by reflecting its eigenvalues, and a sparse one by a shift (their section 3.4).
"""

import math

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf
from scipy.sparse import csc_array, csr_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from lel_plugins._structure.graph import DENSE_SIZE, graph_from_edges
from lel_plugins._types import Floats, Indices, Mask, Sparse

# At this share of all pairs, dense linear algebra is the quicker at any size.
_DENSE_SHARE = 0.1
# Curvatures further apart than this are below what finite differences resolve.
_CONDITION = 1e10
# The shifts tried, in turn, to make a sparse matrix with a unit diagonal positive definite.
_SHIFTS = 1e-8 * 4.0 ** np.arange(24)
# Evaluations cost far more than arithmetic, so the memory is long; it is bounded for the sake of 10,000 variables.
_MOST_PAIRS = 100
# Each pass damps the longest part of a step, and a few bring all within the trust radius.
_DAMPING_PASSES = 8
# The first steps of a descent, in which the curvature changes most.
_EARLY_PAIRS = 8
# A pair at nearly a right angle says nothing about curvature.
_LEAST_COSINE = 1e-8


class Curvature:
    """Held as `root` * correlation * `root`, so that its conditioning does not depend on the units."""

    def __init__(self, diagonal: Floats) -> None:
        self.root = np.sqrt(diagonal)
        self.correlation: Floats | Sparse | None = None
        self.measured = False
        self.convex = True  # as measured, before it was made so
        self.damping = np.zeros(len(diagonal))  # added to the correlation's diagonal
        self.pairs: list[tuple[Floats, Floats]] = []
        self.secant_scale = 1.0  # the secant's estimate of how much flatter than the matrix the function is

    @classmethod
    def from_measurement(
        cls, diagonal: Floats, edges: Indices, couplings: Floats, least: Floats, scales: Floats
    ) -> "Curvature":
        """Negative curvature is turned round, and none is taken to be below `least`."""
        size = len(diagonal)
        first, second = edges
        diagonal, couplings = np.nan_to_num(diagonal, posinf=0, neginf=0), np.nan_to_num(couplings, posinf=0, neginf=0)
        strongest = np.zeros(size)
        np.maximum.at(strongest, edges.ravel(), np.tile(np.abs(couplings) * scales[first] * scales[second], 2))
        self = cls(np.maximum(np.maximum(np.abs(diagonal), least), strongest / scales**2 / _CONDITION**0.5))
        self.measured = True
        if len(couplings):
            own = np.where(diagonal < 0, -1.0, 1.0)
            shared = couplings / self.root[first] / self.root[second]
            if size <= DENSE_SIZE or 2 * len(couplings) > _DENSE_SHARE * size**2:
                matrix = np.diag(own)
                matrix[first, second] = matrix[second, first] = shared
                self.correlation, self.convex = _reflected(matrix)
            else:
                self.correlation, self.convex = _shifted(graph_from_edges(size, first, second, shared))
        self.convex &= bool((diagonal >= 0).all())
        return self

    def damp(self, gradient: Floats, free: Mask, limits: Floats) -> None:
        """Add curvature to the variables whose Newton step would pass `limits`, and leave the others their full step.

        A line search alone would shorten the whole step for the sake of its longest part.
        """
        for _ in range(_DAMPING_PASSES):
            step = self.solve(gradient, free)
            excess = np.abs(step) / limits - 1
            if not excess.max() > 0.5:
                return
            size = np.abs(step * self.root).max()
            curvature = (gradient @ step) / size / size / np.sum((step * self.root / size) ** 2)
            self.damping += np.nan_to_num(curvature * np.maximum(excess, 0), posinf=0)

    @property
    def diagonal(self) -> Floats:
        """Without the secant corrections, which is near enough to choose step lengths by."""
        return np.square(self.root) / self.secant_scale

    def learn(self, step: Floats, change: Floats, rescale: bool) -> None:
        """Take in the `change` of the gradient over `step`."""
        step, change = step * self.root, change / self.root
        bend = step @ change
        if not bend > _LEAST_COSINE * np.linalg.norm(step) * np.linalg.norm(change):
            return
        self.pairs = [*self.pairs[1 - _MOST_PAIRS :], (step / np.sqrt(bend), change / np.sqrt(bend))]
        if rescale and not self.measured:
            # Of the two usual scalings the longer is best near a minimum, and overshoots far from one.
            longer, shorter = float(step @ step / bend), float(bend / (change @ change))
            self.secant_scale = longer if len(self.pairs) > _EARLY_PAIRS else math.sqrt(longer) * math.sqrt(shorter)

    def solve(self, gradient: Floats, free: Mask) -> Floats:
        """The inverse of the Hessian of the `free` variables, times their gradient; zero for the others."""
        pairs = self.pairs if free.all() else _restricted(self.pairs, free)
        vector = (gradient / self.root)[free]
        weights = []
        for step, change in reversed(pairs):
            weights.append(step @ vector)
            vector -= weights[-1] * change
        vector = self.secant_scale * self._solve_measured(vector, free)
        for step, change in pairs:
            vector += (weights.pop() - change @ vector) * step
        solution = np.zeros(len(free))
        solution[free] = vector
        return solution / self.root

    def _solve_measured(self, vector: Floats, free: Mask) -> Floats:
        damping = self.damping[free]
        if self.correlation is None or not len(vector):
            return vector / (1 + damping)
        matrix = self.correlation if free.all() else self.correlation[free][:, free]
        if isinstance(matrix, np.ndarray):
            _, solution, failed = dposv(matrix + np.diag(damping), vector)
            return vector if failed else np.asarray(solution)
        matrix = matrix + diags_array(damping)
        factor = _positive_factor(matrix)
        return vector if factor is None else np.asarray(factor.solve(vector), dtype=np.float64)


def _restricted(pairs: list[tuple[Floats, Floats]], free: Mask) -> list[tuple[Floats, Floats]]:
    if not pairs:
        return pairs
    steps, changes = np.array(pairs)[:, :, free].swapaxes(0, 1)
    bends = np.sum(steps * changes, axis=1)
    # The pairs are scaled to a bend of 1; one that bent mostly in the held variables misleads about the rest.
    kept = bends > 0.5
    scale = np.sqrt(bends[kept])[:, None]
    return list(zip(steps[kept] / scale, changes[kept] / scale, strict=True))


def _reflected(matrix: Floats) -> tuple[Floats, bool]:
    if not dpotrf(matrix)[1]:
        return matrix, True
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(np.abs(values), 1 / _CONDITION)) @ vectors.T), False


def _shifted(couplings: Sparse) -> tuple[Sparse | None, bool]:
    for shift in (0.0, *_SHIFTS):
        if _positive_factor(couplings + diags_array(np.full(couplings.shape[0], 1 + shift))) is not None:
            # Twice the least shift that works, or the matrix would be all but singular.
            return csr_array(couplings + diags_array(np.full(couplings.shape[0], 1 + 2 * shift))), not shift
    return None, False


def _positive_factor(matrix: Sparse) -> "SuperLU[np.float64] | None":
    """SciPy has no sparse Cholesky, but an LU without pivoting has the same signs on its diagonal."""
    try:
        factor = splu(csc_array(matrix), "COLAMD", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return factor if (factor.U.diagonal() > 0).all() else None
