"""One turn of the descent: a Newton step that keeps the totals, and then a search of their levels."""

from dataclasses import replace

import numpy as np

from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.model.descent import Descent
from lel_plugins._methods.probing.searches.model.line_search import LineSearch
from lel_plugins._methods.probing.searches.totals.levels import LevelSearch
from lel_plugins._methods.probing.searches.totals.model import NeutralModel
from lel_plugins._operator import Base, Probe, Searcher

# A search of the levels that gains fewer noise levels than this has gained nothing.
_SIGNIFICANT = 10.0
# The first steps of a search of the levels follow the last change, but shrink by no more than this factor a turn.
_SHRINKING = 0.1
# As shares of the heaviest variable's range: the first of these steps, and the least.
FIRST_LENGTH, _LEAST_LENGTH = 0.05, 1e-6


class Turn(Searcher):
    """`value` is the base's or a guess at it. `length` and `steepest` are handed on from the turn before."""

    purpose = "totals"

    def __init__(
        self,
        model: NeutralModel,
        base: Base,
        value: float,
        noise: Noise,
        length: float,
        steepest: float,
        rng: np.random.Generator,
    ) -> None:
        super().__init__(base, model.variables)
        self.model, self.totals, self.length, self.steepest, self.rng = model, model.totals, length, steepest, rng
        # On a kink the rounding of a total is noise, and does not shrink with the value.
        rounding = steepest * float(np.linalg.norm(self.totals.weights * np.spacing(base.x)))
        self.noise = replace(noise, level=rounding, random=True) if rounding > noise.at(value) else noise
        self.descent = Descent(model, base, value, self.noise, 1, rng)
        self.levels: LevelSearch | None = None
        self.searches = 0

    @property
    def stalled(self) -> bool:
        gain = self.base.value - self.best.value
        return self.descent.stalled and not gain > _SIGNIFICANT * self.noise.at(self.best.value)

    def offer(self) -> Probe | None:
        while not self.done:
            stage = self.levels or self.descent
            probe, self.best = stage.offer(), stage.best
            if not stage.done:
                return self._neutral(probe)
            self._search_levels()
        return None

    def spare(self) -> Probe | None:
        return self._neutral(self.descent.spare()) if self.levels is None else None

    def _neutral(self, probe: Probe | None) -> Probe | None:
        """The bounds may have bent a step. The line search keeps this very array, and so sees the correction."""
        if probe is not None and self.levels is None and isinstance(self.descent.stage, LineSearch):
            probe.point[:] = self.totals.restore(probe.point, self.base.x)
        return probe

    def _search_levels(self) -> None:
        count = len(self.totals.weights)
        if self.levels is not None:
            least = max(_SHRINKING * self.length, _LEAST_LENGTH, self.noise.relative**0.5)
            self.length, self.steepest = max(float(np.abs(self.levels.change).max()), least), self.levels.steepest
        # Where kinks meet, the axes decide which of them can be left, so others are tried before the descent ends.
        self.done = self.searches == (2 * count - 1 if self.descent.stalled else 1)
        if self.done:
            return
        mixed = self.searches % 2
        axes = np.linalg.qr(self.rng.normal(size=(count, count)))[0] if mixed else self.rng.permutation(np.eye(count))
        noise, gain = self.noise.at(self.best.value), self.base.value - self.best.value
        self.levels = LevelSearch(self.totals, self.best, self.model.aim(self.best.x), axes, self.length, noise, gain)
        self.searches += 1
