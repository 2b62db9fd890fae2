"""The Hessian of one block of variables, fitted again after each round to the equations of the latest rounds.

Each batch of equations is weighted by its own residual variance, so batches from where the Hessian was different
fade out, and on a true quadratic none does. The fit is then made positive definite: along each eigenvector, relative
to the last model, the curvature is hypot(fitted value, its standard error). So negative curvature is turned round,
and a direction about which the data say little is taken to be as curved as it may be.
"""

import numpy as np

from lel_plugins._methods.probing.searches.regression.least_squares import Equations, Fit, expected_errors
from lel_plugins._methods.probing.searches.regression.selection import MOST_ENTRIES, select
from lel_plugins._types import Floats, Mask

# The equations kept: so many a variable or an unknown, within these limits.
_ROWS_PER_VARIABLE, _ROWS_PER_ENTRY, _LEAST_ROWS, _MOST_ROWS = 24, 3, 300, 2000
# No batch is trusted beyond this share of its size, which is as far as the normal equations resolve.
_LEAST_MISFIT = 1e-5
# A fit is repeated at once if a batch's error was off by this factor, or if this share of the unknowns has changed.
_REWEIGHED, _RESHAPED = 1.5, 0.05
_MOST_FITS = 3
# Eigenvectors are chosen by the noise too, which spreads the eigenvalues by more than one standard error.
_STANDARD_ERRORS = 1.5
# Curvatures further apart than this are lost in the round-off of the normal equations.
_CONDITION = 1e12
# An edge is confirmed by two fits running that put it this many standard errors from 0.
_CONFIRMING = 4.5
# It is refuted by a fit that drops it or puts it within the first number of 0, where its old value would have
# had the second.
_REFUTING, _EXPECTED = 2.0, 3.0
# A search for edges that changes little makes the next wait a round longer, up to this many.
_LONGEST_WAIT = 3


class Hessian:
    """`matrix` is the fit. The positive definite model has the eigenvectors `axes` and eigenvalues `curvatures`."""

    def __init__(self, size: int) -> None:
        self.batches: list[Equations] = []
        self.pattern = np.eye(size, dtype=bool)
        self.given = self.pattern.copy()  # entries that are known from elsewhere, and never leave
        self.significant = np.zeros((size, size), dtype=bool)  # in the last fit
        self.confirmed = np.zeros((size, size))  # above the diagonal, each confirmed edge as last measured well
        self.errors = np.zeros((size, size))  # of each entry, in the last fit that had it
        self.matrix = np.zeros((size, size))
        self.axes, self.curvatures = np.eye(size), np.ones(size)
        self.wait = self.waited = 0

    def include(self, edges: Mask) -> None:
        """Unless they are too many to fit, and then the strongest are found again."""
        if np.count_nonzero(edges) / 2 + len(edges) <= MOST_ENTRIES:
            self.given |= edges
            self.pattern |= edges

    def add(self, batch: Equations) -> None:
        batch.misfit = next((old.misfit for old in self.batches[::-1] if old.secant == batch.secant), batch.misfit)
        self.batches.append(batch)
        entries = int(np.triu(self.pattern).sum())
        most = min(max(_ROWS_PER_VARIABLE * len(self.axes), _ROWS_PER_ENTRY * entries, _LEAST_ROWS), _MOST_ROWS)
        rows = np.cumsum([len(old.values) for old in self.batches[::-1]])
        self.batches = self.batches[-max(int(np.count_nonzero(rows <= most)), 1) :]

    def update(self) -> None:
        """Fit the batches, of which the newest must be of mirrored pairs."""
        newest = self.batches[-1]
        # The newest batch says how large the curvature is on the whole, so the prior need only say how it is shaped.
        shape = self.curvatures / np.mean(self.curvatures @ (self.axes.T @ newest.left) ** 2)
        root = self.axes / np.sqrt(shape)
        fit = self._fit(root @ root.T, newest.size)
        self._confirm(fit, newest.size)
        matrix = fit.matrix()
        values, vectors = np.linalg.eigh(root.T @ matrix @ root)
        values = np.hypot(values, _STANDARD_ERRORS * fit.errors_along(root @ vectors))
        # From a square root, whose singular values keep twice the digits of the matrix's own eigenvalues.
        self.axes, roots, _ = np.linalg.svd((self.axes * np.sqrt(shape)) @ (vectors * np.sqrt(values)))
        self.curvatures = newest.size * np.maximum(roots**2, roots[0] ** 2 / _CONDITION)
        self.matrix = newest.size * matrix

    def _fit(self, inverse: Floats, unit: float) -> Fit:
        self.waited += 1
        for remaining in reversed(range(_MOST_FITS)):
            fit = Fit(self.batches, np.array(np.nonzero(np.triu(self.pattern))), inverse, unit)
            if not remaining:
                break
            if self._reweigh(fit) and remaining > 1:
                self.wait = 0
            elif self.waited <= self.wait or not self._reshape(fit):
                break
        return fit

    def _reweigh(self, fit: Fit) -> bool:
        """Set each batch's misfit by its residuals. Returns whether the fit's weights were far off."""
        spreads, freedoms = fit.residual_spreads()
        sizes, noises = np.array([(batch.size, batch.noise) for batch in self.batches]).T
        totals, noises = (spreads / sizes) ** 2, (noises / sizes) ** 2
        mirrored = np.array([not batch.secant for batch in self.batches])
        # What a newer batch surely leaves unexplained holds for the older too, or they would outvote it.
        sure = np.sqrt((totals / (1 + 2 * np.sqrt(2 / freedoms)) - noises).clip(0)) * mirrored
        floors = np.maximum.accumulate(sure[::-1])[::-1]
        # Less a standard error, since ageing would make a misfit that is mere luck discredit a sound batch.
        misfits = np.maximum(np.sqrt((totals / (1 + np.sqrt(2 / freedoms)) - noises).clip(0)), floors).clip(
            _LEAST_MISFIT
        )
        for batch, misfit in zip(self.batches, misfits.tolist(), strict=True):
            batch.misfit = misfit
        return bool(np.abs(np.log(expected_errors(self.batches) / fit.errors)).max() > np.log(_REWEIGHED))

    def _reshape(self, fit: Fit) -> bool:
        """Choose the edges anew. Returns whether many have changed."""
        resolved = _LEAST_MISFIT * np.array([batch.size for batch in self.batches]) / fit.errors
        before, self.pattern = self.pattern, select(fit, self.pattern, self.given, float(np.mean(resolved**2)))
        many = np.count_nonzero(self.pattern != before) / 2 > _RESHAPED * len(fit.coefficients)
        self.waited, self.wait = 0, 0 if many else min(self.wait + 1, _LONGEST_WAIT)
        return bool(many)

    def _confirm(self, fit: Fit, unit: float) -> None:
        """A confirmed edge outlasts rounds that are too noisy to show it, but not one that would have and did not."""
        first, second = fit.entries
        sizes, errors = unit * np.abs(fit.coefficients), unit * fit.standard_errors()
        significant, before = (sizes > _CONFIRMING * errors) & (first != second), self.confirmed[first, second]
        refuted = (sizes < _REFUTING * errors) & (before > _EXPECTED * errors)
        confirmed = significant & (self.significant[first, second] | (before > 0))
        self.confirmed[first, second] = np.where(confirmed, sizes, before * ~refuted)
        self.errors[first, second] = errors
        self.confirmed[~self.pattern & (self.confirmed > _EXPECTED * self.errors)] = 0.0
        self.significant[:] = False
        self.significant[first, second] = significant
