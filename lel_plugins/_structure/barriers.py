"""Barriers between neighbours on the line, and the chance that an interval grows across one."""

import numpy as np
from scipy.special import expit

from lel_plugins._types import Floats


def crossing_probability(gamma: Floats, barriers: Floats, sharpness: float) -> Floats:
    """High where the coupling across a boundary outweighs its barrier."""
    return expit(sharpness * (gamma - barriers))


def update_barriers(
    barriers: Floats, within: Floats, across: Floats, rate: float, contrast: float, epsilon: float = 0.0
) -> Floats:
    """Raise the barriers where steps gained more by staying on one side than by crossing, and lower the others."""
    target = expit(contrast * (within - across) / (within + across + epsilon))
    return np.clip((1 - rate) * barriers + rate * target, 0.0, 1.0)
