"""Restarts one interval and keeps the rest, so that escapes from local minima add up over intervals."""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._operator import Base, Probe, Round, Searcher
from lel_plugins._search.descent import Descent
from lel_plugins._search.model import Model
from lel_plugins._search.noise import Noise
from lel_plugins._types import Floats, Indices

# The spreads of a kick, as shares of the range: from the next basin to anywhere.
_KICKS = (0.05, 0.1, 0.2, 0.4)
# A descent is given up when it is this many of its latest gains above the base, or after this many steps.
_HOPELESS_GAINS, _MOST_STEPS = 30.0, 60
# Within this share of the range it has fallen back into the basin that it left.
_SAME_BASIN = 0.01


def kicked(domain: Domain, x: Floats, variables: Indices, rng: np.random.Generator) -> Floats:
    """New values for `variables`, at one of several distances from the old ones."""
    spread = np.maximum(rng.choice(_KICKS) * domain.width[variables], domain.level_at(x[variables], variables))
    steps = domain.inward(x[variables], spread * rng.normal(size=len(variables)), variables)
    return domain.snap(x[variables] + steps, variables)


class Restart(Searcher):
    """Descends with `model` from `start`, which differs from the base only in `variables`."""

    purpose = "restart"

    def __init__(
        self, model: Model, base: Base, variables: Indices, start: Floats, noise: Noise, rng: np.random.Generator
    ) -> None:
        super().__init__(base, variables)
        self.model = model
        self.start = start
        self.noise = noise
        self.rng = rng
        self.round: Round[int] = Round()
        self.descent: Descent | None = None
        self.steps = 0

    def offer(self) -> Probe | None:
        if self.descent is None:
            if not self.round.results:
                return None if self.round.open else self.round.probe(0, self.start)
            if not self.base.known:
                return None
            start = Base(self.start, self.round.results[0])
            if start.value == np.inf or not len(self.model.variables):
                self._finish(start)
                return None
            self.descent = Descent(self.model, start, start.value, self.noise, 1, self.rng)
        while (probe := self.descent.offer()) is None and self.descent.done:
            self.steps += 1
            if self._is_decided(self.descent):
                self._finish(self.descent.best)
                return None
            self.descent.resume(1)
        return probe

    def spare(self) -> Probe | None:
        return None if self.descent is None else self.descent.spare()

    def _is_decided(self, descent: Descent) -> bool:
        excess = descent.best.value - self.base.value
        distance = np.abs((descent.best.x - self.base.x) / self.model.domain.width).max()
        hopeless = self.steps > 2 and excess > _HOPELESS_GAINS * sum(self.model.gains[-2:])
        return descent.stalled or excess < 0 or hopeless or distance < _SAME_BASIN or self.steps >= _MOST_STEPS

    def _finish(self, end: Base) -> None:
        if end.value < self.base.value:
            self.best = end
        self.done = True
