"""Leaves a local minimum in many places at once: by a sweep of all variables, or a restart of all blocks."""

import math
from enum import Enum, auto

import numpy as np

from lel_plugins._methods.probing.searches.outputs.local import LocalSearch
from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._methods.probing.searches.outputs.sweep import NEGLIGIBLE, Sweep
from lel_plugins._methods.probing.searches.profiles import FIRST_LOOK
from lel_plugins._types import Floats, Mask

# A restart moves each block by up to a share of the range that lies between this and 1. A short jump tends to
# fall back into the same basin, so the least one grows by the second factor with each restart that fails.
_LEAST_JUMP, _JUMP_GROWTH = 0.1, 3.0
# A sweep is worth making if a colour has this many variables.
_LEAST_ABREAST = 4
# All sweeps but the first take this many samples of each variable, which tells a dozen ripples apart.
_LONG_LOOK = 40


class Kind(Enum):
    SWEEP = auto()
    RESTART = auto()


def side_by_side(model: Model) -> bool:
    """Whether one evaluation can serve several escapes."""
    return model.block_count > 1 or _may_sweep(model)


class Escapes:
    def __init__(self) -> None:
        self.rates = dict.fromkeys(Kind, math.inf)  # the latest gain for an evaluation; the longest unused comes first
        self.running: Kind | None = None

    def begin(self, model: Model, best: Sample, failures: int, leading: bool) -> LocalSearch:
        """Of the kind that last gained more. A search that is `leading` does not hold up the others for one restart."""
        sizes = model.block_sums(np.abs(model.sampler.layout.costs(best.outputs)))
        unsolved = sizes >= NEGLIGIBLE * sizes.max()
        preferred = Kind.SWEEP if leading and model.block_count == 1 else max(self.rates, key=self.rates.__getitem__)
        self.running = preferred if _may_sweep(model) else Kind.RESTART
        if self.running is Kind.RESTART:
            return LocalSearch(model.sampler, model, _jumped(model, best.x, unsolved, failures), moving=unsolved)
        local = LocalSearch(model.sampler, model, *best)
        samples = FIRST_LOOK if self.rates[Kind.SWEEP] == math.inf else _LONG_LOOK
        local.stage = Sweep(model, best, unsolved[model.blocks], samples)
        return local

    def abandon(self) -> None:
        self.running = None

    def record(self, gain: float, evaluations: int) -> None:
        if self.running is not None:
            del self.rates[self.running]
            self.rates[self.running], self.running = gain / max(evaluations, 1), None


def _may_sweep(model: Model) -> bool:
    return not model.sampler.layout.constrained and _LEAST_ABREAST * model.narrow.cost <= model.sampler.size


def _jumped(model: Model, x: Floats, blocks: Mask, failures: int) -> Floats:
    sampler, least = model.sampler, min(math.log(_LEAST_JUMP) + failures * math.log(_JUMP_GROWTH), 0.0)
    shares = (blocks * np.exp(sampler.rng.uniform(least, 0, len(blocks))))[model.blocks]
    half_width = shares * sampler.widths_at(x)
    return sampler.rng.uniform(np.maximum(x - half_width, sampler.low), np.minimum(x + half_width, sampler.high))
