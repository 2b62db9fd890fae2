"""Says when more evaluations will not help, and why a run may never have left its start.

A run has converged when its local search expects to gain no more than the tolerance, and the best value has gained no
more than that over a window of evaluations. The window gives the global searches their chance.
"""

import math
from bisect import bisect_right
from collections.abc import Callable

from lel_plugins._engine.record import Record

# The tolerance of `LEL.converged`: well above the round-off of a long sum.
DEFAULT_TOLERANCE = 1e-10
# The window holds a first scan of every variable, and grows with the run, since late gains are rarer.
_LEAST_WINDOW, _WINDOW_PER_VARIABLE, _WINDOW_SHARE = 50, 20, 1 / 3
# A first step needs a noise estimate, a gradient and a line search.
_FIRST_STEP, _FIRST_STEP_PER_VARIABLE = 12, 2


def has_converged(record: Record, dimension: int, tolerance: float, expected_gain: Callable[[], float]) -> bool:
    window = max(_LEAST_WINDOW + _WINDOW_PER_VARIABLE * dimension, _WINDOW_SHARE * record.evaluations)
    row = bisect_right(record.rows, record.evaluations - window, key=lambda row: row[0]) - 1
    best = record.feasible_value
    if row < 0 or best == math.inf:
        return False
    # As SciPy's ftol, relative to max(|f|, 1); but an objective in tiny units is judged by what the run has gained.
    negligible = tolerance * max(abs(best), min(record.first_feasible_value - best, 1.0))
    return record.rows[row][1] - best <= negligible and expected_gain() <= negligible


def why_no_gain(record: Record, dimension: int) -> str | None:
    """The likely cause, if the first point told is still the best."""
    others = record.evaluations - 1
    if record.best_at != 1 or others == 0 or dimension == 0:
        return None
    if record.ties == others:
        return "every point gave the same value, so the objective may ignore or round its argument, or be flat there"
    if 2 * record.failures > others:
        return f"{record.failures} of the other {others} evaluations failed"
    if 2 * record.infeasible > others:
        return f"{record.infeasible} of the other {others} points broke a constraint"
    if others < _FIRST_STEP + _FIRST_STEP_PER_VARIABLE * dimension:
        return f"{record.evaluations} evaluations are too few for a first step in {dimension} variable(s)"
    return "it may be a minimum already; if it is not, give sigma, or noisy=True if the values scatter"
