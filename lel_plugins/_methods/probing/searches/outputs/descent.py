"""A trust-region descent on the models of the outputs: measure the Jacobian, step, and measure again when it pays.

Each block of variables has its own radius and keeps or drops its part of a step, so all blocks advance in the same
evaluations.
"""

import numpy as np

from lel_plugins._methods.probing.searches.outputs.differences import Differences
from lel_plugins._methods.probing.searches.outputs.hessians import SecondDifferences
from lel_plugins._methods.probing.searches.outputs.model import STEPS_APART, Model, Tier
from lel_plugins._methods.probing.searches.outputs.pacing import Pacing
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._methods.probing.searches.outputs.sqp import ConstrainedStepper
from lel_plugins._methods.probing.searches.outputs.steps import Step, Stepper
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats, Indices, Mask, Sparse

# The ratios of gain to prediction below which a radius shrinks, and above which it grows.
_POOR, _GOOD = 0.25, 0.7
# A radius shrinks to between these shares of the step. It grows to twice the step, and stays within the last factor.
_SHRINKING, _MOST_SPARE = (0.2, 0.5), 100.0
# It grows by this factor instead if the ratio was this near to 1. Not so for residuals, whose first radius is long.
_LEAP, _EXACT = 4.0, 0.05
# A block has converged when its next gain is within this many rounding errors of its outputs, or when its step is
# within this many times the relative error of its difference steps.
_ERRORS, _SHORTEST = 10.0, 10.0
# It has also converged when a step of less than this many difference steps fails: its slopes are no better than that.
_RESOLVED = 2.0
# A smooth function seldom defeats a fresh model at a step this short.
_KINK_STEP = 1e-4


class Descent(Operator):
    """Ends when all blocks have converged, or early with the `mismatched` rows of an audit or a `pruned` pattern.

    While `pausing` is set it begins no new step, and is `paused` once nothing is out.
    """

    def __init__(self, model: Model, at: Sample, moving: Mask) -> None:
        self.model, self.at = model, at
        self.stepper = (ConstrainedStepper if model.sampler.layout.constrained else Stepper)(model)
        self.pacing = Pacing(model)
        self.radii = self.stepper.first_radii() * moving
        self.earned = self.radii  # as they were before outdated slopes made them shrink
        self.measurement: Differences | SecondDifferences | None = None
        self.ahead: Differences | None = None  # at the trial point, by workers that would be idle
        self.round: Round[int] = Round(detailed=True)
        self.step = Step(at.x, 0 * self.radii, 0 * self.radii)
        self.pending: Floats | None = None  # the next trial point, or the one that is out
        self.trials: list[Sample] = []
        self.pieced = False  # `at` was put together from several trials, and has not been evaluated
        self.pausing = self.paused = False
        self.kinks = 0
        self.pruned: Sparse | None = None
        self.mismatched: Indices = np.zeros(0, dtype=np.intp)

    @property
    def crawling(self) -> bool:
        """Whether noise keeps its steps too short to teach it the curvature of a wide objective."""
        model = self.model
        blind = model.sampler.noisy and (model.sharing & ~model.sampler.layout.constraint).any()
        return bool(blind and (self.radii < STEPS_APART * self._resolution()).all())

    def offer(self) -> Probe | None:
        self.paused = False
        while not self.done and not self.round.open:
            if self.measurement is not None:
                if (probe := self.measurement.offer()) is not None or not self.measurement.done:
                    return probe
                self._take_measurement(self.measurement)
            elif self.round.results:
                self._take_trial(self.model.sampler.collect(self.round)[0])
            elif self.pending is not None:
                self.ahead = None
                return self.model.sampler.probe(self.round, 0, self.pending)
            elif self.pausing:
                self.paused = True
                break
            else:
                self._plan()
        return None

    def spare(self) -> Probe | None:
        """Measure the Jacobian at the trial point before it is known to be accepted."""
        if self.pending is None or not self.round.open:
            return None
        if self.ahead is None:
            self.ahead = Differences(self.model, self.model.narrow, self.at._replace(x=self.pending), audit=True)
        return self.ahead.next_probe()

    def measure(self, tier: Tier, audit: bool = False) -> None:
        audit |= self.pacing.audit_is_due(tier)
        if not audit and self.pacing.hessians_are_due(tier):
            self._begin(SecondDifferences(self.model, self.at))
        else:
            self._begin(Differences(self.model, tier, self.at, audit))

    def _begin(self, measurement: Differences | SecondDifferences) -> None:
        self.measurement = measurement
        self.pacing.note_measurement(measurement)
        self.radii = np.where(self.radii > 0, np.maximum(self.radii, self.earned), 0.0)

    def _take_measurement(self, measurement: Differences | SecondDifferences) -> None:
        self.measurement = None
        if isinstance(measurement, Differences):
            self.mismatched = measurement.mismatched
            if self.model.provisional.any() and measurement.tier is self.model.whole:
                self.pruned = self.model.pruned(self.at, measurement.steps)
            self.done = bool(len(self.mismatched)) or self.pruned is not None or not measurement.succeeded

    def _plan(self) -> None:
        model, at, pacing = self.model, self.at, self.pacing
        if not self.radii.any():
            self._conclude()
            return
        if model.whole.fresh and not model.sampler.corrected and model.sampler.widen(model.effects()):
            self.measure(model.whole, audit=True)
            return
        if not pacing.may_step():
            self.measure(model.narrow)
            return
        step = self.stepper.plan(at, self.radii)
        floor = _ERRORS * model.block_sums(np.abs(self.stepper.weights) * model.rounding(at))
        moving = (step.predicted > floor) | self.stepper.must_restore(at)
        moving &= step.lengths > _SHORTEST * model.sampler.step * self._resolution()
        if (tier := pacing.tier_to_measure(at, float(step.predicted[moving].sum()), bool(moving.any()))) is not None:
            self.measure(tier)
        elif moving.any():
            self.radii = self.radii * (moving | (not model.whole.fresh))
            self.step = step._replace(predicted=step.predicted * moving, lengths=step.lengths * moving)
            self.pending, self.trials = np.where(moving[model.blocks], step.x, at.x), []
        else:
            self._conclude()

    def _resolution(self) -> Floats:
        """The length of each block's difference steps."""
        return self.stepper.lengths(self.model.difference_steps(self.at))

    def _conclude(self) -> None:
        if self.pacing.unaudited:
            self.measure(self.model.narrow, audit=True)
        else:
            self.done = True

    def _take_trial(self, outputs: Floats | None) -> None:
        assert self.pending is not None
        self.pacing.note_trial()
        if outputs is None:
            self.pending = None
        else:
            self.trials.append(Sample(self.pending, outputs))
            self.pending = self.stepper.correct(self.at, self.step, self.trials, self.radii)
        if not self.trials:
            self.radii = self.earned = np.where(self.step.lengths > 0, _SHRINKING[0] * self.step.lengths, self.radii)
        elif self.pending is None:
            self._judge(self.step, self.trials)

    def _judge(self, step: Step, trials: list[Sample]) -> None:
        model, stepper, at = self.model, self.stepper, self.at
        scores = stepper.scores(at, trials)
        accepted = (scores.max(axis=0) > 0) & (step.lengths > 0)
        end = model.piece_together([at, *trials], np.where(accepted, 1 + scores.argmax(axis=0), 0))
        gains = np.where(accepted, stepper.gains(at.outputs, end.outputs), stepper.gains(at.outputs, trials[0].outputs))
        ratios = np.where(step.predicted > 0, gains / step.predicted, np.sign(gains))
        outdated = self.pacing.note_step(at, step, stepper.errors(at, trials[0]), gains * accepted, len(trials))
        self._resize(step, ratios, outdated)
        stepper.review(at, trials[0])
        if accepted.any():
            model.move(at, end)
            # What was evaluated is right even if the pattern is not.
            self.at = next((trial for trial in trials if np.array_equal(trial.x, end.x)), end)
            self.pieced = self.at is end
            if (ahead := self.ahead) is not None and ahead.is_half_out and np.array_equal(ahead.at.x, end.x):
                ahead.at = self.at
                self._begin(ahead)
        elif outdated and model.narrow.fresh:
            self.measure(model.whole)
        elif outdated:
            model.slopes = model.slopes_after(trials[0], at, model.slopes_after(at, trials[0], model.slopes))
        elif self.pacing.suspicious:
            self.measure(model.narrow, audit=True)

    def _resize(self, step: Step, ratios: Floats, outdated: bool) -> None:
        tried = step.lengths > 0
        poor, good = tried & (ratios < _POOR), tried & (ratios > _GOOD)
        # The minimum of the parabola through the gain, were the model's slope right.
        shares = _SHRINKING[1] if outdated else np.clip(1 / (2 - np.minimum(ratios, 0.0)), *_SHRINKING)
        exact = (np.abs(ratios - 1) < _EXACT) & (not self.model.sampler.layout.least_squares)
        grown = np.clip(self.radii, np.where(exact, _LEAP, 2) * step.lengths, _MOST_SPARE * step.lengths)
        self.radii = np.where(poor, shares * step.lengths, np.where(good, grown, self.radii))
        if not outdated:
            if not self.stepper.must_restore(self.at):
                self.radii[poor & (step.lengths < _RESOLVED * self._resolution())] = 0.0
            self.earned = self.radii
            self.kinks += bool((poor & (step.lengths < _KINK_STEP))[step.predicted.argmax()])
