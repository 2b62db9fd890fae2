"""Measures each variable's scale: the distance over which it changes the objective.

Two steps of length h along a variable give a parabola, with a first-order part |g| h and a second-order part
|H| h^2 / 2. If the second swamps the first the step was too long, and if the second is lost in the noise it was too
short. The step is corrected until neither holds, much as Gill, Murray, Saunders and Wright (1983) choose difference
intervals. The scale is then the distance over which that parabola changes the value by a reference amount D:

    distance(D) = min(sqrt(2 D / |H|), 2 D / |g|)
"""

import logging
import math

import numpy as np

from lel_plugins._domain import DWARFING, SCALES_IN_BOX, Domain
from lel_plugins._methods.probing.activity import Activity, Change, Job
from lel_plugins._methods.probing.diagnosis import Diagnosis
from lel_plugins._methods.probing.noise import output_rounding
from lel_plugins._methods.probing.state import State
from lel_plugins._operator import Base, Operator, Probe, Round
from lel_plugins._types import Floats, Indices, Mask

logger = logging.getLogger(__name__)

# The first step as a share of the scale: far above round-off, and short enough that few starts are nearer the optimum.
_FIRST_STEP, _LONGEST_FIRST_STEP = 1e-3, 0.3
# A wrong step is corrected by this factor, then by its square, and so on. Bisection ends within this factor.
_CORRECTION = 100.0
# These cover 20 orders of magnitude upward and more downward. An idle variable is not pushed further than that.
_MOST_ROUNDS, _MOST_LENGTHENINGS = 7, 3
# Two curvatures within this share of each other belong to one parabola, whose vertex is the start itself.
_SAME_CURVATURE = 0.3
# A change must exceed this share of the value, and this many times the scatter or the rounding of the values.
_LEAST_CHANGE, _NOISE_LEVELS = 1e-12, 5.0
# The start is evaluated this often again. Two values can agree by luck, so if they scatter at all it takes the second.
_REPEATS, _NOISY_REPEATS = 2, 6
# Around a start that fails, the search reaches this much further: across zero, if the scale came from its size.
_WIDENING = 3.0
# Over a scale the value changes by no more than this many times itself, and no less than the inverse.
_MOST_CHANGE = 100.0
# A scale spans the distance over which the variable gains as much as most do, and usually this many times that.
_USUAL_DISTANCES = 4.0
# An optimum of exactly 0 at exactly 0 looks like an ever finer scale, so scales below an ordinary width, in the
# user's units, are corrected only this often.
_MOST_CHECKS, _ORDINARY_WIDTH = 2, 6.0


class ScaleProbe(Operator):
    """Finds the slope and the curvature along each of `variables`, whatever their scales turn out to be."""

    purpose = "scales"

    def __init__(self, domain: Domain, base: Base, variables: Indices, rng: np.random.Generator) -> None:
        self.domain = domain
        self.base = base
        self.variables = variables
        self.here = base.x[variables]
        size = len(variables)
        # Of uneven lengths, so that no short decimal passes for a rounded value.
        self.steps = _FIRST_STEP * domain.scale[variables] * rng.uniform(0.8, 1.2, size)
        self.too_short, self.too_long = np.zeros(size), np.full(size, np.inf)
        self.slopes, self.curvatures = np.full(size, np.nan), np.full(size, np.nan)
        self.ordinary = np.minimum(domain.stated_width, _ORDINARY_WIDTH / domain.unit)[variables]
        self.tiny = DWARFING * domain.scale[variables] < self.ordinary
        self.on_hilltop = np.zeros(size, dtype=bool)
        self.safe_side = np.zeros(
            size
        )  # 1 or -1 once a step to the other side has failed, which then counts as a bound
        self.resolved = np.zeros(size, dtype=bool)
        self.largest_change = self.scatter = 0.0
        self.rounds = self.issued = 0
        self.repeats = _REPEATS
        self.active = np.arange(size)
        self.places = np.zeros((2, 0))
        self.round: Round[int] = Round()

    @property
    def scatters(self) -> bool:
        return self.scatter > _LEAST_CHANGE * abs(self.base.value)

    def offer(self) -> Probe | None:
        while self.issued == (self.places.size if self.rounds else self.repeats):
            if self.round.open or not self.base.known:
                return None
            values = np.array([self.round.results[key] for key in range(self.issued)])
            if self.base.value == math.inf:
                self.active = self.active[:0]
            elif self.rounds:
                self._judge(values.reshape(2, -1))
            else:
                self._take_scatter(values)
                if self.issued < self.repeats:
                    break
            if not len(self.active) or self.rounds == _MOST_ROUNDS:
                self.done = True
                return None
            self._begin_round()
        key, self.issued = self.issued, self.issued + 1
        if not self.rounds:
            return self.round.probe(key, self.domain.twin(self.base.x, key + 1))
        variable = self.variables[self.active[key % len(self.active)]]
        return self.round.probe(key, self.base.moved(variable, self.places.flat[key]))

    def distance(self, change: float) -> Floats:
        """Over which each variable's parabola changes the value by so much; NaN if it was not seen."""
        slopes, curvatures = np.abs(self.slopes), np.abs(self.curvatures)
        return np.asarray(np.fmin(math.sqrt(2 * change) / np.sqrt(curvatures), 2 * change / slopes))

    def scales(self) -> Floats:
        """The present scales where the steps bear them out or showed nothing, and otherwise the measured ones."""
        slopes, curvatures = np.abs(self.slopes), np.abs(self.curvatures)
        gains = (slopes * (slopes / curvatures) / 2)[self.resolved]
        size = max(abs(self.base.value), self.largest_change)
        # At an inflection a parabola promises a gain without end.
        typical = min(float(np.median(gains)), size) if len(gains) else 0.0
        # Noise hides the slopes, and a scale over which nothing shows through it is of no use.
        typical = max(typical, self.scatter)
        domain, variables = self.domain, self.variables
        present, usual = domain.scale[variables], self.distance(typical)
        most = self.distance(_MOST_CHANGE * max(abs(self.base.value), typical))
        boxed = present == domain.high[variables] - domain.low[variables]
        wrong = self.resolved & (most > 0) & ((present < usual) | (present > most * np.where(boxed, DWARFING, 1.0)))
        # A corrected scale spans as many distances as the others do, so that units leave no trace in the search.
        spans = (present / usual)[self.resolved & ~wrong & (usual > 0)]
        corrected = np.minimum((np.median(spans) if len(spans) else _USUAL_DISTANCES) * usual, most)
        scales = np.where(wrong, np.where(corrected > 0, corrected, most), present)
        if self.scatters:
            # Noise can hide the curvature at every step, and the scale is then at least the longest of them.
            scales = np.where(self.resolved, scales, np.maximum(scales, self.too_short))
        # Near a saddle point no variable alone has much to gain, and its own parabola may reach any distance.
        least = np.where(self.on_hilltop, np.inf, self.distance(abs(self.base.value) / _MOST_CHANGE))
        return np.where(self.resolved & self.tiny, np.minimum(np.fmax(scales, least), self.ordinary), scales)

    def _take_scatter(self, values: Floats) -> None:
        self.scatter = float(np.abs(values[np.isfinite(values)] - self.base.value).max(initial=0.0))
        if self.scatters and self.repeats == _REPEATS:
            self.repeats = _NOISY_REPEATS
        elif self.scatter and self.base.value:
            share = math.sqrt(_NOISE_LEVELS * self.scatter / abs(self.base.value))
            self.steps *= min(max(share, _FIRST_STEP), _LONGEST_FIRST_STEP) / _FIRST_STEP

    def _begin_round(self) -> None:
        """One step to either side, or at a bound two steps to the same side."""
        variables, here = self.variables[self.active], self.here[self.active]
        above, below = self.domain.high[variables] - here, here - self.domain.low[variables]
        side = self.safe_side[self.active]
        above, below = np.where(side < 0, 0.0, above), np.where(side > 0, 0.0, below)
        steps = np.minimum(self.steps[self.active], np.maximum(above, below) / 2)
        self.steps[self.active] = steps = np.maximum(steps, self.domain.shortest_step(here, variables))
        steps = np.where(above >= below, steps, -steps)
        behind = np.where(np.abs(steps) <= np.minimum(above, below), -steps, 2 * steps)
        self.places = self.domain.snap(here + np.array([steps, behind]), variables)
        self.round, self.issued = Round(), 0
        self.rounds += 1

    def _judge(self, values: Floats) -> None:
        active, here, steps = self.active, self.here[self.active], self.steps[self.active]
        rises, moves = values - self.base.value, self.places - here
        curvatures = 2 * (rises[0] / moves[0] - rises[1] / moves[1]) / (moves[0] - moves[1])
        slopes = rises[0] / moves[0] - curvatures * moves[0] / 2
        first, second = np.abs(slopes) * steps, np.abs(curvatures) * steps * steps / 2

        failed = ~np.isfinite(first + second)
        least_change = self._least_change(values)
        short = ~failed & (second <= least_change)
        # Noise grows with the value, so a steep parabola can bury its own slope.
        slopes[first * abs(self.base.value) < least_change * second] = 0.0
        repeated = np.abs(curvatures - self.curvatures[active]) < _SAME_CURVATURE * np.abs(curvatures)
        # A tiny start on a hilltop says nothing of the scale, so a step of ordinary length checks that it still falls.
        checked = self.on_hilltop[active]
        hilltop = np.where(checked, repeated, self.tiny[active] & (curvatures < 0) & ~(short | failed))
        self.on_hilltop[active] = hilltop
        turned = ~checked & (moves[0] * moves[1] < 0) & (np.isfinite(values).sum(axis=0) == 1)
        self.safe_side[active[turned]] = np.sign(np.where(np.isfinite(values[0]), moves[0], moves[1]))[turned]
        long = ~(checked | hilltop | turned) & (failed | (~short & (second > first) & ~repeated))
        short &= ~checked
        self.too_short[active[short]], self.too_long[active[long]] = steps[short], steps[long]
        seen = ~(failed | short | checked)
        self.slopes[active[seen]], self.curvatures[active[seen]] = slopes[seen], curvatures[seen]
        self.resolved[active[seen]] = True
        across = np.abs(slopes) * np.maximum(self.domain.scale[self.variables[active]], steps)
        self.largest_change = max(self.largest_change, float(across[seen & ~long].max(initial=0.0)))
        self.active = active[((short | long) & self._correct_steps(short)) | (hilltop & ~checked) | turned]
        self.steps[active[turned]] = steps[turned]
        self.steps[self.on_hilltop] = self.ordinary[self.on_hilltop] / _CORRECTION

    def _least_change(self, values: Floats) -> float:
        finite = values[np.isfinite(values)][:_MOST_ROUNDS]
        rounding = output_rounding(finite) if len(set(finite.tolist())) > 1 else 0.0
        return _NOISE_LEVELS * self.scatter + max(_LEAST_CHANGE, rounding) * abs(self.base.value)

    def _correct_steps(self, short: Mask) -> Mask:
        """Returns for which of the active variables another step is worth trying."""
        active, domain = self.active, self.domain
        variables, here, steps = self.variables[active], self.here[active], self.steps[active]
        shortest, longest = self.too_short[active], self.too_long[active]
        bracketed = (shortest > 0) & (longest < np.inf)
        factor = _CORRECTION ** min(2 ** (self.rounds - 1), 8)
        # Under noise the first step is long already, and needs less correction.
        longer = math.sqrt(factor) if self.scatters else factor
        corrected = np.where(
            bracketed, np.sqrt(shortest) * np.sqrt(longest), np.where(short, steps * longer, steps / factor)
        )
        self.steps[active] = np.maximum(corrected, domain.shortest_step(here, variables))
        room = np.maximum(domain.high[variables] - here, here - domain.low[variables]) / 2
        may_lengthen = (steps < room) & (self.rounds <= _MOST_LENGTHENINGS)
        return np.where(
            bracketed, longest > _CORRECTION * shortest, np.where(short, may_lengthen, self.steps[active] < steps)
        )


class Scales(Activity):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.due = np.flatnonzero(state.domain.guessed & state.graded)
        self.first = bool(len(self.due))
        self.doubted = state.domain.level == 0
        self.checks = 0
        self.widened = False

    def review(self) -> None:
        """A wrong scale may be why the descent has stalled, where a variable is tiny beside it or has hardly moved."""
        domain, diagnosis, x = self.state.domain, self.state.diagnosis, self.state.incumbent.base.x
        if diagnosis.scales_in_doubt and self.checks < _MOST_CHECKS and not len(self.due):
            size = np.minimum(domain.magnitude(x), np.abs(x - domain.measured_at))
            self.due = np.flatnonzero(self.doubted & (DWARFING * size < domain.scale))
        diagnosis.scales_in_doubt = False

    def takes_precedence(self) -> bool:
        return self.state.diagnosis.measuring or bool(len(self.due))

    def start(self) -> Job | None:
        state = self.state
        if state.diagnosis.measuring:
            return None
        state.diagnosis.measuring = True
        return Job(self, ScaleProbe(state.domain, state.incumbent.base, self.due, state.rng))

    def _widen_around_failure(self) -> Change | None:
        """A start that fails is not right to within its own size, as the guessed scales assume."""
        domain, variables = self.state.domain, self.due
        if self.widened or not self.first:
            return None
        self.widened = True
        width = np.minimum(_WIDENING * domain.width, domain.high - domain.low)[variables]
        domain.rescale(variables, domain.start[variables], width, width)
        return Change.SCALES

    def finish(self, job: Job) -> Change | None:
        probe, domain, variables = job.operator, self.state.domain, self.due
        assert isinstance(probe, ScaleProbe)
        self.state.diagnosis.measuring = False
        if probe.base.value == np.inf:
            return self._widen_around_failure()
        if self.first:
            self.state.linkage.postpone(job.evaluations)
            if self.state.incumbent.finder is probe:
                # One lucky probe is a lopsided start, and the first descent step will gain more.
                self.state.incumbent.best = probe.base
        old = domain.scale[variables]
        span = domain.high[variables] - domain.low[variables]
        scale = np.minimum(probe.scales(), span)
        # A box that was only ever a limit shrinks too, but not below the range of an ordinary open variable.
        ordinary = np.where(domain.guessed[variables], _ORDINARY_WIDTH / domain.unit[variables], np.inf)
        least_width = np.minimum(domain.width[variables], ordinary)
        if self.first:
            width = scale = np.where(span <= SCALES_IN_BOX * scale, span, scale)
            # Another search may have descended already, and at a minimum of 0 every scale looks tiny.
            width = np.where(probe.here == domain.start[variables], width, np.maximum(width, least_width))
            # Ripples make a scale short, but the box is still the range if crossing it does not swamp the value.
            width = np.where(span <= SCALES_IN_BOX * probe.distance(abs(probe.base.value)), span, width)
            changed = (scale != old) | (width != domain.width[variables])
        else:
            changed = (scale > DWARFING * old) | (DWARFING * scale < old)
            scale = np.where(changed, scale, old)
            width = np.maximum(least_width, scale)
            self.doubted[variables] = changed
            self.checks += bool((changed & (scale * domain.unit[variables] < _ORDINARY_WIDTH)).any())
        domain.rescale(variables[changed], probe.here[changed], width[changed], scale[changed])
        logger.info("Measured the scales of %d variables, and corrected %d", len(variables), changed.sum())
        self.due, self.first = variables[:0], False
        if not changed.any():
            return None
        self.state.diagnosis = Diagnosis(self.state.spec)
        return Change.SCALES
