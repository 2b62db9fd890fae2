"""Chooses the edges of a fitted Hessian by stepwise regression (Efroymson, 1960).

A pair is an edge when its squared t-score exceeds a price plus twice the log odds against it. The odds are read off
the graph so far, separately for pairs whose ends share few or many of their partners. A grid then stays sparse,
while a dense group draws in its last, weak edges.
"""

import numpy as np

from lel_plugins._methods.probing.searches.regression.least_squares import Fit
from lel_plugins._types import Floats, Indices, Mask

# What one more unknown costs at even odds, and how much of that an edge is spared once it is in.
_PRICE = _HYSTERESIS = 3.0
# Pairs fall into this many classes by the share of their partners that they have in common.
_CLASSES = 5
# Before any is found, there is taken to be one edge for this many variables.
_VARIABLES_PER_EDGE = 8
# Each pass examines this many candidates a variable, and the second number besides.
_CANDIDATES, _MORE_CANDIDATES = 2, 20
# It also examines this many a variable among the pairs that share a partner.
_NEARBY = 6
# The unknowns may use up this share of the equations. More than the second number would make a fit too slow.
_FILL, MOST_ENTRIES = 0.7, 900
# Where less than this share of a feature is new, round-off decides its score.
_COLLINEAR = 1e-11


def select(fit: Fit, pattern: Mask, kept: Mask, least_variance: float) -> Mask:
    """The symmetric `pattern` after one pass forwards and one backwards. The entries in `kept` stay.

    Residuals of less than `least_variance` are the fit's own round-off, which no edge is let in to explain.
    """
    thresholds, rows = _thresholds(pattern), len(fit.residuals)
    freedom = max(rows - len(fit.coefficients), (1 - _FILL) * rows)
    variance = max(float(fit.residuals @ fit.residuals) / freedom, least_variance)
    chosen = pattern.copy()
    entering = _entering(fit, _candidates(fit, pattern, thresholds * variance), thresholds, variance, freedom)
    leaving = _leaving(fit, np.where(kept, -np.inf, thresholds - _HYSTERESIS)[*fit.entries] * variance)
    for (first, second), present in ((entering, True), (leaving, False)):
        chosen[first, second] = chosen[second, first] = present
    return chosen


def _thresholds(pattern: Mask) -> Floats:
    size = len(pattern)
    links = pattern - np.eye(size)
    shared, degrees = links @ links, links.sum(axis=1)
    either = degrees[:, None] + degrees - 2 * links - shared
    classes = np.ceil((_CLASSES - 1) * shared / (either + 1)).astype(np.intp)
    upper = np.triu_indices(size, 1)
    pairs, edges = (np.bincount(classes[upper], weights, _CLASSES) for weights in (None, links[upper]))
    odds = (pairs - edges + 1) / (edges + 1 + size / _VARIABLES_PER_EDGE * (np.arange(_CLASSES) == 0))
    return np.asarray(_PRICE + 2 * np.log(odds)[classes])


def _candidates(fit: Fit, pattern: Mask, limits: Floats) -> Indices:
    """The absent pairs that correlate best with the residuals, which two matrix products show for all at once."""
    absent = np.array(np.nonzero(np.triu(~pattern)))
    pulls = (fit.left * fit.centred(fit.residuals.copy())) @ fit.right.T
    norms = np.square(fit.left) @ np.square(fit.right).T
    promise = (pulls + pulls.T) ** 2 / (norms + norms.T) - limits
    absent = np.take(absent, np.argsort(-promise[*absent]), axis=1)
    # A false edge can stand in for a true one beside it, which then hardly shows in the residuals.
    nearby = (pattern.astype(float) @ pattern)[*absent] > 0
    best = np.arange(len(nearby)) < _CANDIDATES * len(pattern) + _MORE_CANDIDATES
    return np.compress(best | (nearby & (np.cumsum(nearby) <= _NEARBY * len(pattern))), absent, axis=1)


def _entering(fit: Fit, candidates: Indices, thresholds: Floats, variance: float, freedom: float) -> Indices:
    """Forward selection, as a pivoted Cholesky factorisation of what is new in the candidates' features."""
    room = min(min(int(_FILL * len(fit.residuals)), MOST_ENTRIES) - len(fit.coefficients), candidates.shape[1])
    if room <= 0:
        return candidates[:, :0]
    features, prior = fit.features_of(candidates), fit.prior_precision(fit.entries, candidates)
    overlap = fit.root @ (fit.features @ features.T + prior)
    gram = features @ features.T + fit.prior_precision(candidates, candidates)
    least = _COLLINEAR * gram.diagonal()
    gram -= overlap.T @ overlap
    pull = features @ fit.residuals + fit.prior_pull(candidates) - fit.coefficients @ prior
    limits, novelty, squares = thresholds[*candidates], gram.diagonal().copy(), variance * freedom
    factor, chosen = np.zeros((room, len(pull))), []
    for count in range(room):
        gains = pull**2 / np.maximum(novelty, least)
        margins = np.where(novelty > least, gains * (freedom - count) / squares - limits, -np.inf)
        best = int(margins.argmax())
        if not margins[best] > 0:
            break
        chosen.append(best)
        factor[count] = (gram[best] - factor[:count, best] @ factor[:count]) / np.sqrt(novelty[best])
        pull = pull - factor[count] * pull[best] / np.sqrt(novelty[best])
        novelty = novelty - factor[count] ** 2
        squares = max(squares - gains[best], squares / 10)
    return candidates[:, chosen]


def _leaving(fit: Fit, limits: Floats) -> Indices:
    """Backward elimination, one at a time, since two entries that stand in for each other both look needless."""
    errors = fit.standard_errors()
    weak = np.flatnonzero((fit.coefficients / errors) ** 2 < limits)
    root = fit.root[:, weak] / errors[weak]
    scores, covariance, limits = (fit.coefficients / errors)[weak], root.T @ root, limits[weak]
    gone = np.zeros(len(weak), dtype=bool)
    for _ in weak:
        margins = np.where(gone, np.inf, scores**2 / covariance.diagonal().clip(_COLLINEAR) - limits)
        worst = int(margins.argmin())
        if not margins[worst] < 0:
            break
        gone[worst] = True
        share = covariance[worst] / max(covariance[worst, worst], _COLLINEAR)
        scores, covariance = scores - share * scores[worst], covariance - np.outer(share, covariance[worst])
    return fit.entries[:, weak[gone]]
