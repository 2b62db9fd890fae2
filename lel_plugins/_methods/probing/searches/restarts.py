"""Restarts one interval and keeps the rest, so that escapes from local minima add up over intervals.

This is iterated local search: perturb, descend, and keep the result if it is better.
"""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.activity import Change, Job, Search
from lel_plugins._methods.probing.line import Interval, Line
from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.model.descent import Descent
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.state import Regime
from lel_plugins._operator import Base, Probe, Round, Searcher
from lel_plugins._types import Floats, Indices

# The spreads of a perturbation, as shares of the range: from the next basin to anywhere.
_SPREADS = (0.05, 0.1, 0.2, 0.4)
# A descent is given up when it is this many of its latest gains above the base, or after this many steps.
_HOPELESS_GAINS, _MOST_STEPS = 30.0, 60
# Within this share of the range it has fallen back into the basin that it left.
_SAME_BASIN = 0.01
# The half-widths of a restarted interval. A component that the largest would nearly cover restarts whole.
_HALF_WIDTHS = (2, 3, 4)
# A first restart takes about this many evaluations for each variable that it moves.
_FIRST_COST = 10


def perturbed(domain: Domain, x: Floats, variables: Indices, rng: np.random.Generator) -> Floats:
    """New values for `variables`, at one of several distances from the old ones."""
    spread = np.maximum(rng.choice(_SPREADS) * domain.width[variables], domain.level_at(x[variables], variables))
    steps = domain.inward(x[variables], spread * rng.normal(size=len(variables)), variables)
    return domain.snap(x[variables] + steps, variables)


def span(line: Line, variables: Indices) -> Interval:
    positions = line.position[variables]
    return int(positions.min()), int(positions.max()) + 1


class Restart(Searcher):
    """Descends with `model` from `start`, which differs from the base only in `variables`."""

    purpose = "restart"
    most_steps = _MOST_STEPS

    def __init__(
        self, model: Model, base: Base, variables: Indices, start: Floats, noise: Noise, rng: np.random.Generator
    ) -> None:
        super().__init__(base, variables)
        self.model = model
        self.start = start
        self.end = Base(start)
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
        return descent.stalled or excess < 0 or hopeless or distance < _SAME_BASIN or self.steps >= self.most_steps

    def _finish(self, end: Base) -> None:
        self.end = end
        if end.value < self.base.value:
            self.best = end
        self.done = True


class Restarts(Search):
    def adapt(self, change: Change) -> None:
        if change.new_line:
            self.anchors: list[int] = []

    def first_cost(self) -> int:
        return _FIRST_COST * (self.state.domain.dimension if self.state.line.graph is None else 2 * max(_HALF_WIDTHS))

    def weight(self, regime: Regime) -> float:
        weight = regime.escape_weight(smooth=0.04, stalled=0.5, rugged=0.2)
        return weight * self.state.settings.restarts * self.state.coupled_share

    def start(self) -> Job | None:
        state, base = self.state, self.state.incumbent.base
        if not self.anchors:
            self.anchors = state.some_by_priority(np.flatnonzero(state.line.coupled & state.graded)).tolist()
        if (planned := self._perturb()) is None:
            return None
        variables, start = planned
        restart = Restart(state.model_of(variables), base, variables, start, state.diagnosis.noise, state.rng)
        return Job(self, restart, span(state.line, variables))

    def _perturb(self) -> tuple[Indices, Floats] | None:
        line, rng, base = self.state.line, self.state.rng, self.state.incumbent.base
        if (anchor := line.pop_free(self.anchors)) is None:
            return None
        interval = whole = line.component(int(line.component_of[anchor]))
        if whole[1] - whole[0] > 2 * (max(_HALF_WIDTHS) + 1):
            interval = line.extrude(int(line.position[anchor]), int(rng.choice(_HALF_WIDTHS)), rng)
        variables = moved = line.variables(interval)
        self.anchors = np.array(self.anchors)[~np.isin(self.anchors, moved)].tolist()
        if line.graph is None:
            # No interval of a dense problem can settle alone. Half of its restarts perturb everything.
            variables = line.variables(whole)
            moved = variables if rng.random() < 0.5 else moved
        if not line.free(variables).all():
            return None
        moved = moved[self.state.graded[moved]]
        return variables, base.moved(moved, perturbed(self.state.domain, base.x, moved, rng))
