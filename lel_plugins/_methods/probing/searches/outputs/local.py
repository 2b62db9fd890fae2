"""A local search: builds the model of the outputs, descends on it, and repairs its pattern when an audit fails."""

import numpy as np
from scipy.sparse import csr_array

from lel_plugins._methods.probing.searches.outputs.descent import Descent
from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._methods.probing.searches.outputs.sampling import Sample, Sampler
from lel_plugins._methods.probing.searches.outputs.sqp import ConstrainedStepper
from lel_plugins._methods.probing.searches.outputs.survey import Survey
from lel_plugins._methods.probing.searches.outputs.sweep import Sweep
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats, Indices, Mask, Sparse

# After this many surveys that found nothing new, failed audits are put down to kinks and no longer heeded.
_MOST_FRUITLESS = 2


class LocalSearch(Operator):
    """Searches the blocks that are `moving`, from `x`. It ends `at` a point, which is None if the start failed.

    Without a `model` it makes one, and ends without one if the outputs have no useful slopes.
    """

    def __init__(
        self,
        sampler: Sampler,
        model: Model | None,
        x: Floats,
        outputs: Floats | None = None,
        moving: Mask | None = None,
    ) -> None:
        self.sampler, self.model, self.moving = sampler, model, moving
        self.at = None if outputs is None else Sample(x, outputs)
        self.unevaluated = x if outputs is None else None
        self.nudged: Floats | None = None  # evaluated for the sake of the user, who may stop at any time
        self.round: Round[int] = Round(detailed=True)
        self.stage: Survey | Sweep | Descent | None = None
        self.finishing = moving is not None and not moving.any()
        self.pausing = False
        self.suspects: Indices = np.zeros(0, dtype=np.intp)  # the rows that failed the last audit
        self.step_before = sampler.step
        self.fruitless = 0

    @property
    def paused(self) -> bool:
        return isinstance(self.stage, Descent) and self.stage.paused

    @property
    def kinks(self) -> int:
        return self.stage.kinks if isinstance(self.stage, Descent) else 0

    def offer(self) -> Probe | None:
        while not self.done and not self.round.open:
            if self.nudged is not None:
                x, self.nudged = self.nudged, None
                return self.sampler.probe(Round(), 0, x)
            if self.unevaluated is not None:
                if not self.round.results:
                    return self.sampler.probe(self.round, 0, self.unevaluated)
                if (outputs := self.sampler.collect(self.round)[0]) is not None:
                    self.at = Sample(self.unevaluated, outputs)
                self.unevaluated = None
            elif self.at is None or self.finishing:
                self.done = True
            elif self.stage is None:
                self.stage = self._begin(self.at)
            elif (probe := self._offer_of(self.stage)) is not None or not self.stage.done:
                return probe
            elif isinstance(self.stage, Survey):
                self._take_survey(self.stage)
            elif isinstance(self.stage, Sweep):
                self._take_sweep(self.stage, self.at)
            else:
                self._take_descent(self.stage)
        return None

    def spare(self) -> Probe | None:
        return None if self.stage is None or self.stage.done else self.stage.spare()

    def _offer_of(self, stage: Survey | Sweep | Descent) -> Probe | None:
        if not isinstance(stage, Descent):
            return stage.offer()
        stage.pausing = self.pausing
        probe, self.at = stage.offer(), stage.at
        return probe

    def _begin(self, at: Sample) -> Survey | Descent:
        if self.model is None:
            return Survey(self.sampler, at, np.arange(self.sampler.layout.size))
        self.model.forget_position()
        descent = Descent(
            self.model, at, np.ones(self.model.block_count, dtype=bool) if self.moving is None else self.moving
        )
        descent.measure(self.model.whole, audit=True)
        return descent

    def _take_sweep(self, sweep: Sweep, start: Sample) -> None:
        moved, model = sweep.at.x != start.x, sweep.model
        self.stage, self.finishing = None, not moved.any()
        if moved.any():
            self.unevaluated, self.moving = sweep.at.x, np.bincount(model.blocks, moved, model.block_count) > 0

    def _take_descent(self, descent: Descent) -> None:
        rows, self.finishing = descent.mismatched, not len(descent.mismatched)
        if descent.pieced:
            self.unevaluated = descent.at.x
        if descent.pruned is not None:
            self.model, self.stage, self.finishing = Model(self.sampler, descent.pruned), None, False
        elif len(rows):
            self.stage = Survey(self.sampler, descent.at, rows[descent.model.widths[rows] < self.sampler.size])
            self.suspects, self.step_before = rows, self.sampler.step

    def _take_survey(self, survey: Survey) -> None:
        self.stage = None
        if survey.jacobian is None:
            self.finishing = True
        elif self.model is None:
            model = self.model = Model(self.sampler, survey.jacobian)
            model.take_exactly(
                model.whole, survey.base, np.where(survey.unmeasured[model.rows], np.nan, survey.jacobian.data)
            )
            model.slopes[:], model.whole.fresh = survey.jacobian.data, not survey.unmeasured.any()
            model.provisional = survey.unmeasured
            if self.sampler.layout.constrained:
                self.nudged = ConstrainedStepper(model).nudge(survey.near)
            self.stage = Descent(model, survey.base, np.ones(model.block_count, dtype=bool))
        else:
            self._extend(self.model, survey, survey.jacobian)

    def _extend(self, model: Model, survey: Survey, found: Sparse) -> None:
        found.data[:] = 1.0
        pattern = csr_array(model.pattern + found)
        if pattern.nnz > model.pattern.nnz:
            self.model, self.moving = Model(self.sampler, pattern), None
            self.model.steepest = model.steepest
            self.model.excused, self.model.provisional = model.excused, model.provisional | survey.unmeasured
        elif self.sampler.step == self.step_before:
            self.fruitless += 1
            model.excused[self.suspects if self.fruitless < _MOST_FRUITLESS else slice(None)] = True
