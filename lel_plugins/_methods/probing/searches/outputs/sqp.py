"""Proposes the steps of a descent under constraints: sequential quadratic programming in a box-shaped trust region.

The Hessian is the Lagrangian's, and a step is judged by the objective plus each violation times a penalty a little
above its multiplier (Powell, 1978). A trial that curvature has carried off the constraints is projected back at one
evaluation a time, which corrects the step to second order and gives feasible points long before convergence.
"""

from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, eye_array

from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._methods.probing.searches.outputs.programme import ACCURACY, Linearised, solve
from lel_plugins._methods.probing.searches.outputs.quadratic import Quadratic
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._methods.probing.searches.outputs.steps import Step, Stepper
from lel_plugins._methods.probing.searches.outputs.subproblem import Steering, convexified
from lel_plugins._types import Floats, Indices

# As a share of each variable's scale.
_FIRST_RADIUS = 0.1
# Steps aim inside each inequality by this share of its change over the variables' scales, and this many of its errors.
_MARGIN, _MARGIN_ERRORS = 1e-11, 4.0
# A constraint is taken to be no further off than this many steps, which keeps the subproblem well scaled.
_FAR = 1e3
# A penalty is this many times its multiplier, and at least this share of the mean of those.
_PENALTY, _LEAST_PENALTY = 1.5, 0.1
# The violation is at a local minimum if a step well within the radius gains less than this share of its penalty.
_STUCK = 1e-4
# As a share of the scales: a start this near to feasibility has probably been rounded off it.
_NEXT_TO_NOTHING = 1e-6
# A feasible trial is projected only if it gains less than this share of its prediction.
_GOOD = 0.75
# Projections go on while each shrinks the distance by this factor. They number a third of the evaluations of a
# Jacobian, within these limits.
_CONTRACTION, _PROJECTIONS = 0.5, (2, 8)


class ConstrainedStepper(Stepper):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.multipliers = np.zeros(len(self.weights))
        self.penalties = np.zeros(len(self.weights))
        self.left = np.zeros(len(self.weights))  # what the last step could not remove of each violation
        self.steering = Steering()

    def first_radii(self) -> Floats:
        return np.array([_FIRST_RADIUS])

    def gains(self, before: Floats, after: Floats) -> Floats:
        violations = self.model.sampler.layout.violations
        return np.asarray(super().gains(before, after) + self.penalties @ (violations(before) - violations(after)))

    def lengths(self, move: Floats) -> Floats:
        return np.array([np.abs(move / self.scale).max()])

    def must_restore(self, at: Sample) -> bool:
        return self.steering.consistent and not self.model.sampler.layout.is_feasible(at.outputs)

    def plan(self, at: Sample, radii: Floats) -> Step:
        model, layout, radius = self.model, self.model.sampler.layout, float(radii[0])
        self.scale = model.sampler.scales_at(at.x)
        low, high = self._room(at.x)
        rows, norms, constraints = self._linearise(at, model.slopes, radius, 0.0)
        met = np.abs(self.left[rows]) <= 100 * _margin(radius) * norms
        active = np.flatnonzero((constraints.equal | (self.multipliers[rows] > 0)) & met)
        held = np.flatnonzero((low >= 0) | (high <= 0))

        def pose(factor: float) -> Quadratic:
            self.weights = layout.cost_slopes(at.outputs) + factor * self.multipliers
            return self._quadratic(at.outputs, radius * np.sqrt(len(at.x)) / 2)

        box = np.maximum(low, -radius), np.minimum(high, radius)
        step, multipliers, factor = self.steering.solve(
            lambda factor: convexified(pose(factor), constraints, active, held),
            *box,
            constraints,
            100 * _margin(radius),
            float(np.linalg.norm(self._gradient(at.outputs))),
        )
        quadratic = pose(factor)
        self.multipliers = np.zeros(layout.size)
        self.multipliers[rows] = multipliers / norms
        x = self._arrive(at.x, step, low, high)
        expected = at.outputs + model.change(x - at.x)
        self.left = np.sign(expected) * layout.violations(expected) * (not self.steering.consistent)
        relief = layout.violations(at.outputs) - layout.violations(expected)
        gain = -float(quadratic.values(step).sum())
        self._set_penalties(gain, relief)
        predicted, lengths = gain + float(self.penalties @ relief), self.lengths(x - at.x)
        if predicted < _STUCK * (self.penalties @ np.abs(self.left)) and lengths[0] < radius / 2:
            predicted = 0.0
        return Step(x, np.array([predicted]), lengths)

    def correct(self, at: Sample, step: Step, trials: list[Sample], radii: Floats) -> Floats | None:
        """The last trial, projected on the constraints, while that is needed and working."""
        model, layout, trial = self.model, self.model.sampler.layout, trials[-1]
        if len(trials) > np.clip(model.whole.cost // 3, *_PROJECTIONS):
            return None
        distance = self._distance(trial)
        before = self._distance(trials[-2]) if len(trials) > 1 else float(step.lengths[0])
        contraction = distance / before if before else np.inf
        poor = len(trials) == 1 and self.gains(at.outputs, trial.outputs)[0] < _GOOD * step.predicted[0]
        needed = (self.steering.consistent and not layout.is_feasible(trial.outputs)) or (
            poor and distance > 10 * _margin(step.lengths[0])
        )
        # To first order, a projection trades each constraint's value for its multiplier's worth of the objective.
        hoped = super().gains(at.outputs, trial.outputs)[0] - self.multipliers @ (trial.outputs - self.left)
        hopeful = hoped + self.penalties @ (layout.violations(at.outputs) - np.abs(self.left)) > 0 or self.must_restore(
            at
        )
        if not (needed and hopeful and contraction < _CONTRACTION):
            return None
        slopes = model.slopes
        for start, end in pairwise([at, *trials]):
            slopes = model.slopes_after(start, end, slopes)
        radius = min(10 * np.sqrt(len(at.x)) * distance, step.lengths[0]) + 100 * _MARGIN
        return self._project(trial, slopes, radius, min(2 * contraction, _CONTRACTION))

    def scores(self, at: Sample, trials: list[Sample]) -> Floats:
        """A feasible trial is preferred unless it gains less than half as much."""
        gains, layout = super().scores(at, trials), self.model.sampler.layout
        feasible = np.array([[layout.is_feasible(trial.outputs)] for trial in trials])
        return np.where(feasible & (gains > 0), 2 * gains, gains)

    def nudge(self, at: Sample) -> Floats | None:
        """A feasible point right beside `at`, if that misses by next to nothing."""
        self.scale = self.model.sampler.scales_at(at.x)
        distance = self._distance(at)
        if self.model.sampler.layout.is_feasible(at.outputs) or distance > _NEXT_TO_NOTHING:
            return None
        return self._project(at, self.model.slopes, 100 * (distance + _MARGIN), _CONTRACTION)

    def errors(self, at: Sample, trial: Sample) -> Floats:
        """A constraint that was not expected to be active has no multiplier, but its penalty counts all the same."""
        violations, misfit = self.model.sampler.layout.violations, self.model.misfit(at, trial)
        surprises = np.abs(violations(trial.outputs) - violations(trial.outputs - misfit))
        return np.where(self.weights == 0, self.penalties * surprises, super().errors(at, trial))

    def _distance(self, trial: Sample) -> float:
        """From the farthest constraint that is violated or ought to be active."""
        norms, outputs = self.model.row_norms(self.scale), trial.outputs - self.left
        gaps = np.where(self.multipliers > 0, np.abs(outputs), self.model.sampler.layout.violations(outputs))
        return float((gaps / norms)[norms > 0].max(initial=0.0))

    def _project(self, trial: Sample, slopes: Floats, radius: float, overshoot: float) -> Floats | None:
        """The nearest point that meets the linearised constraints, with the active ones and bounds kept active."""
        rows, _, constraints = self._linearise(Sample(trial.x, trial.outputs - self.left), slopes, radius, overshoot)
        low, high = self._room(trial.x)
        free, size = (low < 0) & (high > 0), len(low)
        if not free.any():
            return None
        nearest = Quadratic(np.zeros(size), csr_array(eye_array(size)), csr_array((0, size)))
        box = np.maximum(low, -radius) * free, np.minimum(high, radius) * free
        constraints = constraints._replace(equal=constraints.equal | (self.multipliers[rows] > 0))
        move = solve(nearest, *box, constraints, 100 * radius)[0]
        return self._arrive(trial.x, move, low, high) if move.any() else None

    def _linearise(
        self, at: Sample, slopes: Floats, radius: float, overshoot: float
    ) -> tuple[Indices, Floats, Linearised]:
        """The constraints within reach, and the norms of their slopes. It aims inside by `overshoot` times each gap."""
        model, layout = self.model, self.model.sampler.layout
        slopes = slopes * self.scale[model.columns]
        norms, most_change = np.sqrt(model.row_sums(slopes**2)), radius * model.row_sums(np.abs(slopes))
        gaps = np.abs(at.outputs) * ((at.outputs > 0) | (self.multipliers > 0))
        margins = _margin(radius) * norms + _MARGIN_ERRORS * model.errors(at) + overshoot * gaps
        values = at.outputs + layout.inequality * margins
        rows = np.flatnonzero((norms > 0) & (layout.equality | (layout.inequality & (values + most_change > 0))))
        matrix = csr_array(model.matrix(slopes / norms[model.rows])[rows])
        values = np.clip(values, -_FAR * most_change, _FAR * most_change)
        return rows, norms[rows], Linearised(matrix, values[rows] / norms[rows], layout.equality[rows])

    def _set_penalties(self, gain: float, relief: Floats) -> None:
        norms, sizes = self.model.row_norms(self.scale), np.abs(self.multipliers)
        forces = (sizes * norms)[sizes > 0]
        usual = forces.mean() if len(forces) else self.steering.price / 100
        least = np.where((norms > 0) & self.model.sampler.layout.constraint, _LEAST_PENALTY * usual / norms, 0.0)
        wanted = np.maximum(_PENALTY * sizes, least)
        self.penalties = np.maximum(wanted, np.sqrt(self.penalties * wanted))
        # A step that buys feasibility with a worse objective must still be a gain.
        if 0 < (relieved := float(self.penalties @ relief)) < -_PENALTY * gain:
            self.penalties *= -_PENALTY * gain / relieved


def _margin(radius: float) -> float:
    return _MARGIN + 10 * ACCURACY * radius
