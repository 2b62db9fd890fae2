"""Finds the part of a long component where a descent's gain lies, so that only that part is measured and moved."""

import math

import numpy as np

from lel_plugins._methods.probing.line import Interval
from lel_plugins._methods.probing.searches.model.descent import Descent
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.state import LINE_COST, State
from lel_plugins._types import Indices

# The half-widths of the intervals that compete.
_HALF_WIDTHS = (4, 8, 16, 32)
# An interval must promise this many times the whole's gain an evaluation, since it cannot make distant moves.
_MARGIN = 1.5
# Beside one that is running, the whole cannot start anyway, and this many times will do for an idle worker.
_BUSY_MARGIN = 0.2
# Of those that promise this share of the best, the longest is taken: it is likelier to end at barriers.
_RIVAL = 0.62
# An interval that gains less than this share of its promise may have been cut in the wrong place.
_DISAPPOINTING = 0.4
# While each turn on the whole gains less than this share of the one before, it is converging and is left to.
_CONVERGING = 0.05
# The whole is tried again after this many times its cost went on intervals, in case its last turn was a poor one.
_LONGEST_AWAY = 10
# A variable with this share of the largest part in a step has changed its partners' slopes.
_MOVER = 0.1
# An escape is local if it moves no more than this share of the component.
_LOCAL = 0.25
# After an escape, about this share of its gain again lies at the bottom of the new basin, and so on outward.
LEFT_TO_DESCENT = 0.1


class Intervals:
    """The choice of intervals in one component. `cost` is that of a step, for each variable."""

    def __init__(self, state: State, whole: Interval, cost: float, steps: int) -> None:
        self.state, self.line = state, state.line
        self.whole = whole
        self.graded = state.graded[state.line.variables(whole)]
        self.cost = cost
        self.steps = steps
        self.importance = np.zeros(whole[1] - whole[0])  # each position's part in the gain of a recent step
        self.whole_rate = math.inf  # the gain an evaluation of the last turn on the whole
        self.away = 0  # evaluations since then
        self.converging = True
        self.disappointed = False  # so the same place gets a second try, wider and across the barriers
        self.trust_radius = math.nan  # handed on from one interval's model to the next

    def choose(self, busy: bool, rng: np.random.Generator) -> tuple[Interval, Model] | None:
        """The most promising interval that collides with none and its model, or None if the whole promises more."""
        importance = self.importance * self.graded * self.line.free(self.line.variables(self.whole))
        overdue = self.away > _LONGEST_AWAY * self.cost * self.steps * len(importance)
        if self.converging or overdue or not importance.max() > 0:
            return None
        anchor = self.whole[0] + int(importance.argmax())
        half_widths = [half for half in _HALF_WIDTHS if 4 * half <= len(importance)]
        half_widths = half_widths[self.disappointed :] or half_widths
        grown = [self.line.extrude(anchor, half, rng, not self.disappointed) for half in half_widths]
        promises = [self._promise(interval) for interval in grown]
        if not max(promises) > (_BUSY_MARGIN if busy else _MARGIN) * self.whole_rate:
            return None
        rivals = [
            interval for interval, promise in zip(grown, promises, strict=True) if promise >= _RIVAL * max(promises)
        ]
        chosen = max(rivals, key=lambda interval: interval[1] - interval[0])
        model = self.state.model_of(self.line.variables(chosen))
        model.trust_radius = self.trust_radius
        return chosen, model

    def learn(self, descent: Descent, interval: Interval, rate: float, evaluations: int) -> None:
        self.away = 0 if interval == self.whole else self.away + evaluations
        if interval == self.whole:
            self.converging = descent.stalled or rate < _CONVERGING * self.whole_rate < math.inf
            self.whole_rate, self.disappointed = rate, False
        else:
            promise = self._promise(interval)
            merit = min(rate / promise, 1 / _DISAPPOINTING) if promise else 1.0
            self.line.learn_barriers(interval, merit)
            self.disappointed = merit < _DISAPPOINTING and not self.disappointed
        self.trust_radius = descent.model.trust_radius
        if not self.disappointed:
            self._note_importance(descent, interval)

    def disturb(self, positions: Indices, gain: float) -> None:
        """Another operator has moved these positions. If they are few, the search resumes around them."""
        self.converging = gain == math.inf or len(positions) > _LOCAL * len(self.importance)
        self.whole_rate = math.inf if self.converging else LEFT_TO_DESCENT * gain / len(self.importance)
        self.importance[positions - self.whole[0]] = 0.0 if self.converging else gain / len(positions)

    def _promise(self, interval: Interval) -> float:
        """The gain an evaluation that the latest steps suggest for an interval."""
        start, stop = interval[0] - self.whole[0], interval[1] - self.whole[0]
        return float(self.importance[start:stop].sum() / (self.cost * (stop - start) + LINE_COST))

    def _note_importance(self, descent: Descent, interval: Interval) -> None:
        """Spread a step's worth of gain over the variables that made it, and pass some on to their partners outside."""
        first = self.whole[0]
        self.importance[interval[0] - first : interval[1] - first] = 0
        parts = ((descent.best.x - descent.base.x)[descent.variables] / descent.model.width) ** 2
        if not 0 < parts.sum() < math.inf:
            return
        gain = (descent.base.value - descent.best.value) / self.steps
        if not descent.steps_left:
            self.importance[self.line.position[descent.variables] - first] = parts / parts.sum() * gain
        around = self.line.position[self.line.surroundings(descent.variables[parts > _MOVER * parts.max()])]
        outside = around[(around < interval[0]) | (around >= interval[1])] - first
        self.importance[outside] = np.maximum(self.importance[outside], gain / max(len(outside), 1))
