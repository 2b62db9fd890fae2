"""Finds a good step along a descent direction by fitting parabolas (Nocedal and Wright, section 3.5).

With the slope s at 0 and a rise r at the step t, the vertex lies at -s t^2 / (2 (r - s t)).
"""

import math

from lel_plugins._domain import Domain
from lel_plugins._methods.probing.searches.model.valley import Path
from lel_plugins._operator import Base, Probe, Round, Searcher
from lel_plugins._types import Floats, Indices

# A direction that has gained nothing after this many ever shorter steps is wrong, not merely long.
_MOST_RETREATS = 7
_MOST_TRIALS = 14
# One parabola is trusted to shorten or lengthen a step by no more than these factors.
_SHORTEST, _SHORTER, _LONGEST = 0.1, 0.5, 4.0
# Where there are kinks: a gain below this share of the slope's promise has passed one; steps shrink by this factor.
_BENT, _KINK_RETREAT = 0.9, 0.25
# What idle workers try, as multiples of the first step.
_SPARE_STEPS = (0.5, 1.5, 0.25, 0.75, 2.5, 0.1, 1.2, 4.0, 0.03, 0.01, 8.0, 0.002)


def next_step(trials: dict[float, float], slope: float) -> float:
    """Where a parabola puts the minimum. `trials` maps steps to rises, and holds 0 and at least one more."""
    steps = sorted(trials)
    best = min(steps, key=trials.__getitem__)
    if best == 0 or len(steps) == 2:
        step = steps[1]
        bend = trials[step] - slope * step
        vertex = -0.5 * step * (slope * step / bend) if bend > 0 else math.inf
        if best == 0:
            return min(max(vertex, _SHORTEST * step), _SHORTER * step)
        return min(vertex, _LONGEST * step)
    middle = min(steps.index(best), len(steps) - 2)
    left, centre, right = steps[middle - 1 : middle + 2]
    if trials[right] == math.inf:
        return (centre + right) / 2
    first = (trials[centre] - trials[left]) / (centre - left)
    bend = ((trials[right] - trials[centre]) / (right - centre) - first) / (right - left)
    return min((left + centre) / 2 - first / (2 * bend), _LONGEST * best) if bend > 0 else _LONGEST * best


class LineSearch(Searcher):
    """Stops once the next step would differ from the best by less than the share `tolerance`."""

    def __init__(
        self,
        domain: Domain,
        base: Base,
        variables: Indices,
        path: Path,
        slope: float,
        tolerance: float,
        noise: float,
    ) -> None:
        super().__init__(base, variables)
        self.domain = domain
        self.path = path
        self.slope = slope
        self.tolerance = tolerance
        self.noise = noise
        self.round: Round[float] = Round()
        self.points: dict[float, Floats] = {}
        self.step = 0.0
        self.seen = 0
        self.spares = 0

    def offer(self) -> Probe | None:
        if not self.points:
            return self._try(1.0)
        if len(self.round.results) == self.seen:
            return None
        self.seen = len(self.round.results)
        trials = {0.0: 0.0} | {step: value - self.base.value for step, value in self.round.results.items()}
        step, settled = self._propose(trials)
        if self.step:
            self.best = Base(self.points[self.step], self.round.results[self.step])
        if not settled and step > 0 and step not in self.points:
            return self._try(step)
        # Stragglers are not worth waiting for once there is a step to take.
        self.done = not self.round.open or (self.step > 0 and self.seen > 2)
        self.round.essential = not self.done
        return None

    def _propose(self, trials: dict[float, float]) -> tuple[float, bool]:
        """Choose `step` among the trials. Returns the next one to try, and whether that is needless."""
        self.step = min(trials, key=trials.__getitem__)
        step = next_step(trials, self.slope)
        if self.step == max(trials) and self._is_clipped(self.step):
            # The bounds bend the path, so a parabola sees a minimum where it only grows less steep.
            step = _LONGEST * self.step
        if self.step:
            return step, abs(step - self.step) < self.tolerance * self.step or self.seen >= _MOST_TRIALS + self.spares
        return step, -self.slope * step < self.noise or self.seen >= _MOST_RETREATS + self.spares

    def _is_clipped(self, step: float) -> bool:
        values = self.base.x[self.variables] + self.path.at(step)
        return bool(((values < self.domain.low[self.variables]) | (values > self.domain.high[self.variables])).any())

    def met_a_failure(self) -> bool:
        """Whether the next longer step than the one taken was one where the objective fails."""
        longer = [step for step in self.round.results if step > self.step]
        return bool(longer) and self.round.results[min(longer)] == math.inf

    def spare(self) -> Probe | None:
        while self.spares < len(_SPARE_STEPS):
            step = _SPARE_STEPS[self.spares]
            self.spares += 1
            if step not in self.points:
                return self._try(step)
        return None

    def _try(self, step: float) -> Probe:
        values = self.domain.snap(self.base.x[self.variables] + self.path.at(step), self.variables)
        self.points[step] = self.base.moved(self.variables, values)
        return self.round.probe(step, self.points[step])


class KinkSearch(LineSearch):
    """Takes any gain that lies beyond a kink: only the slope on its far side can teach the model about it."""

    def _propose(self, trials: dict[float, float]) -> tuple[float, bool]:
        gaining = [step for step, rise in trials.items() if rise < 0]
        beyond = [step for step in gaining if trials[step] > _BENT * self.slope * step]
        self.step = min(beyond or gaining or [0.0], key=trials.__getitem__)
        too_long = min((step for step, rise in trials.items() if step > self.step and rise >= 0), default=math.inf)
        step = min((self.step + too_long) / 2, _LONGEST * self.step) if self.step else _KINK_RETREAT * too_long
        return step, bool(beyond) or -self.slope * step < self.noise or self.seen >= _MOST_TRIALS + self.spares
