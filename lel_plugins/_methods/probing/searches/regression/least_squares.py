"""Weighted least squares for the entries of a Hessian, from equations of the form u' H v = y.

A mirrored pair about c gives one with u = v: f(c + u) + f(c - u) - 2 f(c) = u' H u. After the centre has moved by v,
each pair gives another, the secant equation: the slope along u has changed by u' H v.

The prior says that H is the last model B to within its own size: it adds |B^(-1/2) (H - B) B^(-1/2)|^2 to the sum of
squares, the measure of change that BFGS uses. It decides only what the data leave open.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri

from lel_plugins._types import Floats, Indices

# Each round makes a batch's misfit count this much more, so that of two that disagree the newer wins.
_AGEING = 1.15
# Added to the unit diagonal of the normal equations for each unknown, which is more than round-off takes away.
_JITTER = 1e-14


@dataclass(eq=False)
class Equations:
    """One batch: `left`[:, k]' H `right`[:, k] = `values`[k]. A secant batch has one column in `right`."""

    left: Floats
    right: Floats
    values: Floats
    noise: float  # the standard deviation of each value
    shared_noise: float  # and of an error that they all have in common
    secant: bool
    misfit: float = 0.1  # the error beyond the noise, as a share of `size`; each fit corrects it

    def __post_init__(self) -> None:
        self.size = max(root_mean_square(self.values), self.noise)


def root_mean_square(values: Floats) -> float:
    return float(np.hypot.reduce(values, axis=None, initial=0.0) / np.sqrt(values.size))


def expected_errors(batches: list[Equations]) -> Floats:
    """The standard deviation of an equation of each batch, the oldest first."""
    ages = np.cumsum([not batch.secant for batch in batches[::-1]])[::-1]
    noises, misfits = np.array([(batch.noise, batch.misfit * batch.size) for batch in batches]).T
    return np.asarray(np.hypot(noises, misfits * _AGEING**ages))


class Fit:
    """The posterior of `entries`, of shape (2, m), in multiples of `unit`. `inverse` is that of B, in the same.

    The equations are scaled so that their errors are independent and of unit variance. A diagonal entry's
    coefficient is half the entry, which gives all features one form.
    """

    def __init__(self, batches: list[Equations], entries: Indices, inverse: Floats, unit: float) -> None:
        self.entries, self.inverse = entries, inverse
        self.counts = np.array([len(batch.values) for batch in batches])
        self.starts = np.cumsum(self.counts) - self.counts
        self.errors = expected_errors(batches)
        shared = np.array([batch.shared_noise for batch in batches]) / self.errors
        self.centring = (1 - 1 / np.sqrt(1 + self.counts * shared**2)) / self.counts
        errors = np.repeat(self.errors, self.counts)
        self.left = np.hstack([batch.left for batch in batches]) * (unit / errors)
        self.right = np.hstack([np.broadcast_to(batch.right, batch.left.shape) for batch in batches])
        values = self.centred(np.concatenate([batch.values for batch in batches]) / errors)

        self.features = self.features_of(entries)
        gram = self.features @ self.features.T + self.prior_precision(entries, entries)
        scales = np.sqrt(gram.diagonal())
        gram = gram / scales / scales[:, None] + _JITTER * len(gram) * np.eye(len(gram))
        self.root = dtrtri(cholesky(gram, lower=True), lower=True)[0] / scales  # root' root is the covariance
        self.coefficients = self.root.T @ (self.root @ (self.features @ values + self.prior_pull(entries)))
        self.residuals = values - self.coefficients @ self.features

    def centred(self, rows: Floats) -> Floats:
        """Takes out, in place, as much of each batch's mean as its shared error accounts for."""
        rows -= np.repeat(np.add.reduceat(rows, self.starts, axis=-1) * self.centring, self.counts, axis=-1)
        return rows

    def features_of(self, entries: Indices) -> Floats:
        first, second = entries
        features, mirrored = self.left[first], self.left[second]
        features *= self.right[second]
        mirrored *= self.right[first]
        features += mirrored
        return self.centred(features)

    def prior_precision(self, rows: Indices, columns: Indices) -> Floats:
        first, second = self.inverse[:, columns[0]], self.inverse[:, columns[1]]
        return np.asarray(2 * (first[rows[0]] * second[rows[1]] + second[rows[0]] * first[rows[1]]))

    def prior_pull(self, entries: Indices) -> Floats:
        return np.asarray(2 * self.inverse[*entries])

    def matrix(self) -> Floats:
        half = np.zeros_like(self.inverse)
        half[*self.entries] = self.coefficients
        return np.asarray(half + half.T)

    def standard_errors(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=0))

    def errors_along(self, directions: Floats) -> Floats:
        """The standard error of v' H v, for each column v."""
        first, second = self.entries
        return np.asarray(np.linalg.norm(self.root @ (2 * directions[first] * directions[second]), axis=0))

    def residual_spreads(self) -> tuple[Floats, Floats]:
        """Each batch's error as its residuals show it, and the degrees of freedom behind that."""
        whitened = self.root @ self.features
        freedom = np.add.reduceat(1 - np.einsum("ij,ij->j", whitened, whitened), self.starts).clip(1e-3)
        return self.errors * np.sqrt(np.add.reduceat(self.residuals**2, self.starts) / freedom), freedom
