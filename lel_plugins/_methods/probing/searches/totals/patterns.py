"""Separates the slopes at a few stations into a part of low rank and a sparse one.

A *station* is the incumbent with one variable moved far. If f = s(x) + g(W x), the slope of variable i at station j is

    c_i + sum over the totals l of W_li A_lj,        unless s links i to the variable that j has moved.

So nearly all rows of slopes lie in the span of the same few patterns A_l, and the others do once a station or two are
left out. The patterns are found by random sample consensus (Fischler and Bolles, 1981). Throughout, `slopes` has a row
for each variable and a column for each station, and `errors` bounds the length of each row's error.
"""

from typing import NamedTuple

import numpy as np

from lel_plugins._methods.probing.searches.totals.neutral import independent_columns
from lel_plugins._types import Floats, Indices, Mask

# Only rows that vary by this many errors are evidence: weaker ones would fit a pattern by chance.
_CLEARLY = 1e3
# Enough draws to meet three clean rows in a row where a third are clean, and enough rows to judge each draw by.
_DRAWS, _JUDGES = 200, 100
# A station with this leverage fits any slope, so a link to its variable would pass for a weight.
_UNCHECKED = 0.99
# For a first hint, only one with this leverage has a pattern to itself, and even that counts if so many rows repeat it.
_ISOLATED, _CROWD = 0.9999, 3
# The bases that are tried in search of the one with the fewest weights.
_BASES = 30


class Consensus(NamedTuple):
    patterns: Floats  # orthonormal rows, each with a mean of 0
    rows: Indices  # those in their span


class Fit(NamedTuple):
    loadings: Floats  # shape (d, k): each row in terms of the patterns
    cleaned: Floats  # the rows as they would be without their links
    links: Mask  # shape (d, stations): what had to be left out; all of a row that is unexplained
    unexplained: Mask  # the rows that fit only once a station is taken on trust
    scatter: float  # the root mean square of what remains
    weakest: int  # a station that an unexplained row would need another one like


def centred(slopes: Floats) -> Floats:
    return np.asarray(slopes - slopes.mean(axis=1, keepdims=True))


def row_errors(slopes: Floats, rounding: Floats, truncation: float) -> Floats:
    return np.asarray(rounding + truncation * np.linalg.norm(centred(slopes), axis=1))


def varying(slopes: Floats, errors: Floats) -> Mask:
    return np.asarray(np.linalg.norm(centred(slopes), axis=1) > _CLEARLY * errors)


def find_consensus(slopes: Floats, errors: Floats, rng: np.random.Generator, checked: bool = True) -> Consensus | None:
    """The few patterns that span the most rows. Unless `checked`, they are only a hint that there are totals."""
    rows, stations = rng.permutation(np.flatnonzero(varying(slopes, errors)))[:_JUDGES], slopes.shape[1]
    scaled = centred(slopes[rows]) / errors[rows, None]
    left, leverage = np.tile(scaled, (_DRAWS, 1, 1)), np.full((_DRAWS, stations), 1 / stations)
    outside = np.ones((_DRAWS, len(rows)), dtype=bool)
    most, found = 0, None
    for rank in range(1, min(stations - 1, len(rows))):
        if not outside.any():
            break
        drawn = left[np.arange(_DRAWS), (rng.random(outside.shape) * outside).argmax(axis=1)]
        drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
        left -= left @ drawn[:, :, None] * drawn[:, None]
        leverage += drawn**2
        outside = ~(np.linalg.norm(left, axis=2) <= 1)
        surplus = np.count_nonzero(~outside, axis=1) - rank
        plausible = leverage.max(axis=1) < (_UNCHECKED if checked else _ISOLATED)
        surplus *= plausible | ((surplus >= _CROWD) & (rank == 1 and not checked))
        if surplus.max() > most:
            most, inside = surplus.max(), ~outside[surplus.argmax()]
            found = Consensus(np.linalg.svd(scaled[inside], full_matrices=False)[2][:rank], rows[inside])
    return found


def fit_rows(slopes: Floats, errors: Floats, patterns: Floats) -> Fit:
    """Explains each row by the patterns, leaving out its greatest studentised residual until they fit."""
    size, stations = slopes.shape
    design, means = np.vstack([np.full(stations, stations**-0.5), patterns]), slopes.mean(axis=1, keepdims=True)
    slopes = slopes - means
    # For each row, the projection that leaves its residuals. The diagonal is 1 less each station's leverage.
    leaving = np.tile(np.eye(stations) - design.T @ design, (size, 1, 1))
    links = np.zeros((size, stations), dtype=bool)
    while True:
        residuals, freedom = np.einsum("ijk,ik->ij", leaving, slopes), np.einsum("ijj->ij", leaving)
        checked = (links | (freedom > 1 - _UNCHECKED)).all(axis=1) & ~links.all(axis=1)
        rows = np.flatnonzero(checked & (np.linalg.norm(residuals, axis=1) > errors))
        if not len(rows):
            break
        worst = (np.abs(residuals) / np.sqrt(np.where(links, np.inf, freedom)))[rows].argmax(axis=1)
        column = leaving[rows, worst] / np.sqrt(freedom[rows, worst])[:, None]
        leaving[rows] -= column[:, :, None] * column[:, None]
        links[rows, worst] = True
    weakest = int(np.where(links, np.inf, freedom)[checked.argmin()].argmin())
    loadings = np.einsum("ijk,ik->ij", np.linalg.pinv(design.T * ~(links & checked[:, None])[:, :, None]), slopes)
    cleaned = means + np.where(links & checked[:, None], loadings @ design, slopes)
    scatter = np.sqrt(np.mean((residuals * checked[:, None]) ** 2) * stations)
    return Fit(loadings[:, 1:], cleaned, links | ~checked[:, None], ~checked, float(scatter), weakest)


def sparsest_weights(loadings: Floats, errors: Floats, rng: np.random.Generator) -> Floats:
    """Any combinations of the totals fit as well as they do. Those with the fewest variables are likeliest meant."""
    bases = []
    for _ in range(_BASES):
        leading = loadings[independent_columns(loadings.T * rng.random(len(loadings)) ** 4)]
        weights = np.linalg.lstsq(leading.T, loadings.T, rcond=None)[0]
        bases.append(weights * (np.abs(weights) * np.linalg.norm(leading, axis=1)[:, None] > errors))
    weights = min(bases, key=np.count_nonzero)
    return np.asarray(weights[np.argsort((weights != 0).argmax(axis=1), kind="stable")])
