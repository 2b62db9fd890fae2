"""Decides when the variables' scales are measured, and corrects the domain by the result."""

import logging

import numpy as np

from lel_plugins._domain import DWARFING, Domain
from lel_plugins._operator import Base
from lel_plugins._search.scales import ScaleProbe
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# A box of up to this many measured scales is searched whole, since the user may expect several basins in it.
_SCALES_IN_BOX = 100.0
# An optimum of exactly 0 at exactly 0 looks like an ever finer scale, so scales below an ordinary width, in the
# user's units, are corrected only this often.
_MOST_CHECKS, _ORDINARY_WIDTH = 2, 6.0


class Scaling:
    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.due = np.flatnonzero(domain.guessed & domain.graded())
        self.first = bool(len(self.due))
        self.doubted = domain.level == 0
        self.checks = 0

    def doubt(self, x: Floats) -> None:
        """The descent has stalled. A wrong scale may be why, where a variable is tiny beside it or has hardly moved."""
        domain = self.domain
        if self.checks < _MOST_CHECKS and not len(self.due):
            size = np.minimum(domain.magnitude(x), np.abs(x - domain.measured_at))
            self.due = np.flatnonzero(self.doubted & (DWARFING * size < domain.scale))

    def start(self, base: Base, rng: np.random.Generator) -> ScaleProbe:
        return ScaleProbe(self.domain, base, self.due, rng)

    def finish(self, probe: ScaleProbe) -> bool:
        """Returns whether a scale has changed so much that what was measured on the old one is void."""
        domain, variables = self.domain, probe.variables
        if probe.base.value == np.inf:
            return False
        old = domain.scale[variables]
        span = domain.high[variables] - domain.low[variables]
        scale = np.minimum(probe.scales(), span)
        if self.first:
            width = scale = np.where(span <= _SCALES_IN_BOX * scale, span, scale)
            changed = scale != old
        else:
            changed = (scale > DWARFING * old) | (DWARFING * scale < old)
            scale = np.where(changed, scale, old)
            # A box that was only ever a limit shrinks too, but not below the range of an ordinary open variable.
            ordinary = np.where(domain.guessed[variables], _ORDINARY_WIDTH / domain.unit[variables], np.inf)
            width = np.maximum(np.minimum(domain.width[variables], ordinary), scale)
            self.doubted[variables] = changed
            self.checks += bool((changed & (scale * domain.unit[variables] < _ORDINARY_WIDTH)).any())
        domain.rescale(variables[changed], probe.here[changed], width[changed], scale[changed])
        logger.info("Measured the scales of %d variables, and corrected %d", len(variables), changed.sum())
        self.due, self.first = variables[:0], False
        return bool(changed.any())
