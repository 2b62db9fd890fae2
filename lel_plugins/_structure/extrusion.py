"""Grows intervals along the line."""

import numpy as np

from lel_plugins._types import Floats, Indices


def draw_anchors(importance: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Positions drawn in proportion to their importance, or evenly when none has any."""
    total = importance.sum()
    return rng.choice(len(importance), size=count, p=importance / total if 0 < total < np.inf else None)


def extrude(anchor: int, crossing: Floats, half_width: int, rng: np.random.Generator) -> tuple[int, int]:
    """The half-open interval that grows from `anchor`, each side until it fails to cross, up to `half_width`.

    `crossing[r]` is the probability of crossing between positions r and r + 1.
    """
    right = _crossed(crossing[anchor : anchor + half_width], rng)
    left = _crossed(crossing[max(anchor - half_width, 0) : anchor][::-1], rng)
    return anchor - left, anchor + right + 1


def _crossed(crossing: Floats, rng: np.random.Generator) -> int:
    stopped = rng.random(len(crossing)) >= crossing
    return int(stopped.argmax()) if stopped.any() else len(crossing)
