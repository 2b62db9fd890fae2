"""The quadratic g's + s'Hs / 2 + |F s|^2 / 2 that a step minimises, and its factorisations.

F holds dense rows beside a sparse H. They stay apart, since F'F would fill the whole matrix.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.sparse import block_array, csc_array, csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu

from lel_plugins._types import Floats, Indices, Mask, Sparse

# A matrix that is filled beyond this share, or has at most this many rows, is factorised faster as a dense one.
DENSE_FILL, SMALL = 0.1, 100


class Quadratic(NamedTuple):
    gradient: Floats
    hessian: Sparse
    factor: Sparse

    def times(self, step: Floats) -> Floats:
        return np.asarray(self.hessian @ step + self.factor.T @ (self.factor @ step))

    def values(self, step: Floats) -> Floats:
        """Each variable's share of the value."""
        return step * (self.gradient + self.times(step) / 2)

    def shifted(self, shifts: Floats) -> "Quadratic":
        return self._replace(hessian=csr_array(self.hessian + diags_array(shifts)))

    def restricted(self, variables: Indices) -> "Quadratic":
        if len(variables) == len(self.gradient):
            return self
        hessian = csr_array(self.hessian[variables][:, variables])
        return Quadratic(self.gradient[variables], hessian, csr_array(self.factor[:, variables]))

    def row_sizes(self) -> Floats:
        """Gershgorin's bounds on the eigenvalues, row by row."""
        factor = abs(self.factor)
        return np.asarray(abs(self.hessian).sum(axis=1) + factor.T @ factor.sum(axis=1))


class Factoriser:
    """Factorises the Hessian of a quadratic with one shift of its diagonal after another."""

    def __init__(self, quadratic: Quadratic, in_one_block: bool) -> None:
        hessian, factor = quadratic.hessian, quadratic.factor
        self.size, self.extra = hessian.shape[0], factor.shape[0]
        self.dense: Floats | None = None
        if in_one_block and (self.size <= SMALL or hessian.nnz > DENSE_FILL * self.size**2):
            self.dense = hessian.toarray() + factor.toarray().T @ factor.toarray()
            return
        matrix = hessian
        if self.extra:
            matrix = csr_array(
                block_array([[hessian, csr_array(factor.T)], [factor, csr_array(-eye_array(self.extra))]])
            )
        # Every diagonal entry gets a place, so that a shift is one assignment.
        self.diagonal = matrix.diagonal()
        self.sparse = csc_array(matrix + diags_array(1 + 2 * np.abs(self.diagonal)))
        self.sparse.sort_indices()
        columns = np.repeat(np.arange(len(self.diagonal)), np.diff(self.sparse.indptr))
        self.places = np.flatnonzero(self.sparse.indices == columns)

    def is_definite(self, shifts: Floats) -> bool:
        return not self.factorise(shifts)[1].any()

    def factorise(self, shifts: Floats) -> tuple[Callable[[Floats], Floats], Mask]:
        """A solver for the shifted matrix, and the variables whose block of it is not positive definite."""
        try:
            if self.dense is not None:
                cholesky = cho_factor(self.dense + np.diag(shifts), check_finite=False)
                return lambda b: cho_solve(cholesky, b, check_finite=False), np.zeros(self.size, dtype=bool)
            padding = np.zeros(self.extra)
            self.sparse.data[self.places] = self.diagonal + np.concatenate([shifts, padding])
            # With diagonal pivots only this is LDL', and the signs of the pivots are those of the eigenvalues.
            lu = splu(self.sparse, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except (LinAlgError, RuntimeError):
            return np.zeros_like, np.ones(self.size, dtype=bool)
        negative = ~(lu.U.diagonal() > 0)[lu.perm_c] | (lu.perm_r != lu.perm_c)
        indefinite = np.full(self.size, negative.sum() != self.extra) if self.extra else negative
        return lambda b: lu.solve(np.concatenate([b, padding]))[: self.size], indefinite
