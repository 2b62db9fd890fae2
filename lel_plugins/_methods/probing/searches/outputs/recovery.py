"""Recovers the sparse rows of a Jacobian from its products with fewer random directions than there are variables.

An output that reads k variables changes by b = A j along the directions A, where j has k entries that are not zero.
Orthogonal matching pursuit (Tropp and Gilbert, 2007) adds the column of A that best matches what is left of b until
only rounding or noise remains. It may pick wrong columns on the way; they end with a coefficient of zero. A chance
fit is ruled out by counting: k columns of d leave a share r of b unexplained with probability about C(d, k) r^(T - k),
for T directions.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from lel_plugins._types import Floats, Indices, Mask

# The logarithm of the accepted probability that a fit, or one entry of it, is due to chance.
_LOG_CHANCE = np.log(1e-4)
# Directions beyond the number of columns picked, which are what tests the fit.
_SPARE_DIRECTIONS = 3
# The error of an output is known from few samples, so a misfit may be this many times larger,
# if this many spare directions show no further entry in it.
_ERROR_SLACK, _SLACK_DIRECTIONS = 10.0, 8


class Recovered(NamedTuple):
    found: Mask  # for each output
    rows: Indices  # the entries of the rows that were found
    columns: Indices
    values: Floats


def recover(directions: Floats, changes: Floats, errors: Floats, preferences: Floats) -> Recovered:
    """`directions` has shape (T, d), `changes` (outputs, T), and `errors` gives the error of each output's changes.

    A column's match is multiplied by its number in `preferences`, so that a second try can take another path.
    """
    count, size = directions.shape
    lengths = np.linalg.norm(directions, axis=0)
    atoms = np.ascontiguousarray((directions / lengths).T)
    # Single precision is enough to pick a column, at half the time.
    quick = (atoms.T * preferences).astype(np.float32)
    norms = np.linalg.norm(changes, axis=1)
    found = norms <= 2 * errors * np.sqrt(count)  # these outputs are constant, as far as can be seen
    rows = np.flatnonzero(~found)
    left, floor = changes[rows] / norms[rows, None], errors[rows] / norms[rows]
    most = min(count - _SPARE_DIRECTIONS, 3 * count // 4)
    basis, picks = np.zeros((len(rows), 0, count)), np.zeros((len(rows), 0), dtype=np.intp)
    entries = [(rows[:0], rows[:0], np.zeros(0))]
    for picked in range(most + 1):
        if not len(rows):
            break
        misfit = np.linalg.norm(left, axis=1) + np.finfo(float).tiny
        pick = np.abs((left / misfit[:, None]).astype(np.float32) @ quick).argmax(axis=1)
        new = atoms[pick] - np.einsum("mk,mkt->mt", np.einsum("mkt,mt->mk", basis, atoms[pick]), basis)
        new /= np.linalg.norm(new, axis=1, keepdims=True) + np.finfo(float).tiny
        after = left - new * np.sum(new * left, axis=1, keepdims=True)
        free = count - picked
        error = misfit / np.sqrt(free)
        unlikely = _log_chance(misfit, picked, count, size) < _LOG_CHANCE
        next_counts = np.log(size) + (free - 1) * np.log(np.linalg.norm(after, axis=1) / misfit) < _LOG_CHANCE
        ended = unlikely & (
            (error <= floor) | ((error <= _ERROR_SLACK * floor) & ~next_counts & (free >= _SLACK_DIRECTIONS))
        )
        if ended.any():
            done = rows[ended]
            values, kept = _prune(atoms[picks[ended]], changes[done], floor[ended] / 2, size)
            columns = picks[ended][kept]
            entries.append((np.broadcast_to(done[:, None], kept.shape)[kept], columns, values[kept] / lengths[columns]))
            found[done] = True
        going = ~ended
        rows, left, floor = rows[going], after[going], floor[going]
        basis = np.concatenate([basis[going], new[going, None]], axis=1)
        picks = np.c_[picks[going], pick[going]]
    return Recovered(found, *map(np.concatenate, zip(*entries, strict=True)))


def _prune(atoms: Floats, changes: Floats, floor: Floats, size: int) -> tuple[Floats, Mask]:
    """The coefficients of each row's atoms, and which are kept: the largest, as many as make chance least likely."""
    rows, picked, count = atoms.shape
    columns, changes = atoms.transpose(0, 2, 1), changes[:, :, None]
    order = np.argsort(-np.abs(np.linalg.pinv(columns) @ changes)[:, :, 0], axis=1, kind="stable")
    basis = np.linalg.qr(np.take_along_axis(columns, order[:, None, :], axis=2))[0]
    left = changes - np.cumsum(basis * (basis * changes).sum(axis=1, keepdims=True), axis=2)
    counts = np.arange(1, picked + 1)
    misfits = np.linalg.norm(left, axis=1) / np.linalg.norm(changes, axis=1)
    chances = _log_chance(np.maximum(misfits, floor[:, None] * np.sqrt(count - counts)), counts, count, size)
    kept = np.zeros((rows, picked), dtype=bool)
    np.put_along_axis(kept, order, counts <= 1 + chances.argmin(axis=1)[:, None], axis=1)
    return np.asarray(np.linalg.pinv(columns * kept[:, None, :]) @ changes)[:, :, 0], kept


def _log_chance(misfit: Floats, picked: Indices | int, count: int, size: int) -> Floats:
    choices = gammaln(size + 1) - gammaln(picked + 1) - gammaln(size - picked + 1)
    return np.asarray(choices + (count - picked) * np.log(misfit))
