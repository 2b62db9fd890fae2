"""Proposes the steps of a descent without constraints, and judges them.

With residuals r and terms t, the gradient is 2 J'r + sum(grad t) and the Hessian 2 J'J + sum(hess t). The residuals'
own curvature, 2 sum(r hess r), is added while it predicts better than Gauss-Newton does (Dennis, Gay and Welsch, 1981).
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._methods.probing.searches.outputs.quadratic import DENSE_FILL, SMALL, Quadratic
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._methods.probing.searches.outputs.trust_region import trust_region_step
from lel_plugins._types import Floats, Mask, Sparse

# A step that gains less than this share of its prediction is corrected for the curvature that it met.
_POOR = 0.5
# The corrected step may be this many times as long, and must end within this share of that length from the first.
_LONGER, _NEAR = 1.2, 0.5
# The first radius, as a share of each variable's scale: for a block of residuals alone, and for any other.
_FIRST_FITTED, _FIRST_RADIUS = 0.3, 0.03
# The residuals' curvature is used if it leaves this share of Gauss-Newton's error, and a step left this share of
# their sum of squares (Fletcher and Xu, 1987).
_BETTER, _SLOW = 0.5, 0.8
# One trial corrects the shared Hessian by at most this factor.
_STRETCH = 4.0


class Step(NamedTuple):
    x: Floats
    predicted: Floats  # the gain of each block
    lengths: Floats  # of each block's part, in the measure of its radius


class Stepper:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.second_order: Mask = np.zeros(model.block_count, dtype=bool)
        self.weights = np.zeros(model.sampler.layout.size)  # how the merit changes with each output
        self.sensitivity = np.zeros(model.sampler.size)
        self.scale = model.sampler.scale.copy()
        self.shared: Sparse = csr_array((len(self.scale), len(self.scale)))  # its part of the last Hessian

    def first_radii(self) -> Floats:
        """Residuals bring their curvature with them, so their first step can be long."""
        model = self.model
        fitted = model.block_sums(np.where(model.sampler.layout.squared, 0.0, model.widths)) == 0
        return np.where(fitted, _FIRST_FITTED, _FIRST_RADIUS) * np.sqrt(
            np.bincount(model.blocks, minlength=model.block_count)
        )

    def gains(self, before: Floats, after: Floats) -> Floats:
        layout = self.model.sampler.layout
        return self.model.block_sums(layout.costs(before) - layout.costs(after))

    def lengths(self, move: Floats) -> Floats:
        return np.sqrt(np.bincount(self.model.blocks, (move / self.scale) ** 2, self.model.block_count))

    def plan(self, at: Sample, radii: Floats) -> Step:
        self.weights = self.model.sampler.layout.cost_slopes(at.outputs)
        self._rescale(at)
        return self._minimise(at, at.outputs, radii)

    def correct(self, at: Sample, step: Step, trials: list[Sample], radii: Floats) -> Floats | None:
        """A second-order correction: the step again, from residuals that include what the last trial showed."""
        model, trial = self.model, trials[-1]
        squared, gains = model.sampler.layout.squared, self.gains(at.outputs, trial.outputs)
        poor = (gains < _POOR * step.predicted) & (step.predicted > 0)
        if len(trials) > 1 or not (poor.any() and squared.any()):
            return None
        bent = np.where(squared, trial.outputs - model.change(trial.x - at.x), at.outputs)
        again = self._minimise(at, bent, np.where(poor, np.minimum(radii, _LONGER * step.lengths), 0.0))
        hoped = again.predicted + self.gains(at.outputs, bent)
        near = self.lengths(again.x - trial.x) < _NEAR * step.lengths
        worthwhile = poor & near & (hoped > np.maximum(gains, 0.0) + _POOR / 2 * step.predicted)
        if 4 * step.predicted[worthwhile].sum() <= step.predicted.sum():
            return None
        return np.where(worthwhile[model.blocks], again.x, trial.x)

    def scores(self, at: Sample, trials: list[Sample]) -> Floats:
        """A score for each trial and block, of which the highest is taken."""
        return np.array([self.gains(at.outputs, trial.outputs) for trial in trials])

    def errors(self, at: Sample, trial: Sample) -> Floats:
        """What each row's model missed of the merit."""
        return np.abs(self.weights * self.model.misfit(at, trial))

    def review(self, at: Sample, trial: Sample) -> None:
        """Learn from a trial's values which curvature to believe."""
        model, move = self.model, (trial.x - at.x) / self.scale
        if (expected := float(np.sum(move * np.asarray(self.shared @ move))) / 2) > 0:
            seen = abs((self.weights * model.sharing) @ model.misfit(at, trial))
            model.shared.stretch *= float(
                np.clip(seen / expected, 1 / _STRETCH, _STRETCH if model.whole.fresh else 1.0)
            )
        if model.narrow.fresh:
            self._choose_order(at, trial)

    def _choose_order(self, at: Sample, trial: Sample) -> None:
        """Note for each block whether the residuals' curvature would have improved the prediction."""
        model, move = self.model, trial.x - at.x
        squared = model.sampler.layout.squared
        error = model.block_sums(squared * (trial.outputs**2 - (at.outputs + model.change(move)) ** 2))
        curvature = model.block_sums(squared * 2 * at.outputs * model.bend(move))
        left = model.block_sums(squared * trial.outputs**2) / model.block_sums(squared * at.outputs**2)
        self.second_order = (np.abs(error - curvature) < _BETTER * np.abs(error)) & (left > _SLOW)

    def must_restore(self, at: Sample) -> bool:
        """Whether a step is worth taking however little it gains."""
        return False

    def _rescale(self, at: Sample) -> None:
        """A guessed scale gives way to the largest curvature seen along its variable, as in Moré (1978)."""
        model = self.model
        self.scale = model.sampler.scales_at(at.x)
        squared, guessed = model.sampler.layout.squared[model.rows], model.sampler.guessed
        curvatures = np.where(squared, 2 * model.slopes**2, np.abs(model.elements.diagonals(len(squared))))
        self.sensitivity = np.maximum(self.sensitivity, np.sqrt(model.column_sums(curvatures)))
        effects = self.sensitivity * self.scale
        if (known := effects > 0).any() and not model.sharing.any():
            typical = np.exp(np.mean(np.log(effects[known])))
            self.scale = self.scale * np.where(guessed & known, typical / effects, 1.0)

    def _minimise(self, at: Sample, outputs: Floats, radii: Floats) -> Step:
        model = self.model
        quadratic = self._quadratic(outputs, float(radii.max()))
        low, high = self._room(at.x)
        step = trust_region_step(quadratic, low, high, model.blocks, radii)
        predicted = -np.bincount(model.blocks, quadratic.values(step), model.block_count).astype(float)
        x = self._arrive(at.x, step, low, high)
        return Step(x, predicted, self.lengths(x - at.x))

    def _room(self, x: Floats) -> tuple[Floats, Floats]:
        sampler = self.model.sampler
        return (sampler.low - x) / self.scale, (sampler.high - x) / self.scale

    def _arrive(self, x: Floats, step: Floats, low: Floats, high: Floats) -> Floats:
        sampler = self.model.sampler
        return sampler.clip(
            np.where(step <= low, sampler.low, np.where(step >= high, sampler.high, x + step * self.scale))
        )

    def _gradient(self, outputs: Floats) -> Floats:
        model = self.model
        return model.column_sums(model.slopes * model.sampler.layout.cost_slopes(outputs)[model.rows]) * self.scale

    def _shared_curvature(self, weights: Floats, radius: float) -> Sparse:
        model = self.model
        if model.shared.pairs and model.sharing.any():
            return model.shared.weighted_sum(weights, self.scale) * model.shared.stretch
        # Nothing is known yet, and this curvature turns the first step down the gradient.
        objective = model.sharing & ~model.sampler.layout.constraint
        slope = np.linalg.norm(model.column_sums(model.slopes * objective[model.rows]) * self.scale)
        return csr_array(diags_array(np.full(len(self.scale), slope / radius * model.shared.stretch)))

    def _quadratic(self, outputs: Floats, radius: float) -> Quadratic:
        """The objective's gradient and the Hessian of the outputs under `weights`, in units of `scale`."""
        model, layout, scale = self.model, self.model.sampler.layout, self.scale
        size, slopes = len(scale), model.slopes * scale[model.columns]
        weights = self.weights * (~layout.squared | self.second_order[model.row_blocks])
        hessian = model.elements.weighted_sum(weights, model.columns, scale)
        self.shared = self._shared_curvature(weights, radius)
        hessian = hessian + self.shared
        # These rows add their outer products to the Hessian: the residuals' slopes, and the axes of convex ridges.
        ridges = np.maximum(weights * model.ridges.curvatures, 0.0) * ~layout.squared
        axes = np.sqrt(ridges)[model.rows] * model.ridges.axes * scale[model.columns]
        factor = model.matrix(np.where(layout.squared[model.rows], np.sqrt(2 * layout.weight) * slopes, axes))
        factored = layout.squared | (ridges > 0)
        apart = factored & model.wide
        if 10 * apart.sum() > size or size <= SMALL:
            apart[:] = False
        if (folded := factor[np.flatnonzero(factored & ~apart)]).nnz > DENSE_FILL * folded.shape[0] * size:
            rows = folded.toarray()
            hessian = hessian + csr_array(rows.T @ rows)
        elif folded.nnz:
            hessian = hessian + folded.T @ folded
        return Quadratic(self._gradient(outputs), csr_array(hessian), csr_array(factor[np.flatnonzero(apart)]))
