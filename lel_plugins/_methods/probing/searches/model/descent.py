"""Newton and secant steps on one interval."""

import numpy as np

from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.model.line_search import KinkSearch, LineSearch
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.searches.model.stencil import Stencil
from lel_plugins._operator import Base, Probe, Searcher

# A gain of fewer noise levels than this cannot be told from none.
_SIGNIFICANT = 3.0
# A turn ends early when a step adds less than this share to its gain, since other intervals may now offer more.
_SPENT = 0.01
# A move within this share of the one planned was bent by no bound and no grid.
_STRAIGHT = 1e-3
# The costlier a gradient, the more a precise line search is worth: the tolerance is this over the interval's size.
_TOLERANCE_BY_SIZE, _LOOSEST, _TIGHTEST = 3.0, 0.3, 0.05


class Descent(Searcher):
    """Takes up to `steps` steps, each a stencil and then a line search. `value` is the base's, or a guess at it."""

    purpose = "model search"

    def __init__(
        self, model: Model, base: Base, value: float, noise: Noise, steps: int, rng: np.random.Generator
    ) -> None:
        super().__init__(base, model.variables)
        self.model = model
        self.noise = noise
        self.steps_left = steps
        self.rng = rng
        self.stalled = False
        self.blocked = False  # the latest step was cut short by failures
        self.last_gain = 0.0
        self.last_move = np.zeros(len(self.variables))
        self.remeasured = False  # since the last step that gained
        self._measure(value)

    def offer(self) -> Probe | None:
        while not self.done:
            probe = self.stage.offer()
            if not self.stage.done:
                return probe
            if isinstance(self.stage, Stencil):
                self.model.update(self.stage)
                self._search()
            else:
                self._after_search(self.stage)
        return None

    def spare(self) -> Probe | None:
        return self.stage.spare()

    def resume(self, steps: int) -> None:
        self.steps_left, self.done = steps, False
        self._measure(self.best.value)

    def _measure(self, value: float) -> None:
        self.stage: Stencil | LineSearch = self.model.stencil(self.best, value, self.noise, self.rng)

    def _search(self, hold_integers: bool = False) -> None:
        domain, noise = self.model.domain, self.noise.at(self.best.value)
        self.integers_held = hold_integers
        path, slope = self.model.newton_step(hold_integers)
        if not _SIGNIFICANT * noise < -slope / 2 < np.inf:
            self._recover()
            return
        tolerance = min(max(_TOLERANCE_BY_SIZE / len(self.variables), _TIGHTEST), _LOOSEST)
        kind = KinkSearch if self.model.kinks.kinked else LineSearch
        self.stage = kind(domain, self.best, self.variables, path, slope, tolerance, noise)

    def _after_search(self, search: LineSearch) -> None:
        self.blocked = search.met_a_failure()
        gain = self.best.value - search.best.value
        if gain > self.noise.at(self.best.value):
            self.last_gain, self.last_move = gain, (search.best.x - self.best.x)[self.variables]
            self.best = search.best
            planned = search.step * search.path.tangent
            bend = np.abs(self.last_move - planned) / self.model.width
            straight = bool(bend.max() < _STRAIGHT * np.abs(planned / self.model.width).max())
            self.model.record(gain, len(search.points), self.last_move, search.step, straight)
            self.steps_left -= 1
            self.remeasured = False
            if self.steps_left and gain > _SPENT * (self.base.value - self.best.value):
                self._measure(self.best.value)
            else:
                self.done = True
        elif not self.integers_held and search.path.at(1.0)[self.model.domain.level[self.variables] > 0].any():
            self._search(hold_integers=True)
        else:
            self._recover(searched=True)

    def _recover(self, searched: bool = False) -> None:
        """No step was found, or one was `searched` in vain: doubt the curvature, then the smoothness, then give up."""
        model = self.model
        if not self.remeasured and model.doubt_curvature():
            self.remeasured = True
            self._measure(self.best.value)
        elif searched and not model.kinks.kinked:
            self.remeasured = True
            model.assume_kinks()
            self._search()
        else:
            self.stalled = self.done = True
