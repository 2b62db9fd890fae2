"""The population, and what makes one point better than another."""

from typing import TypeAlias

import numpy as np

from lel_plugins._methods.outcome import Feasibility, Outcome
from lel_plugins._types import Floats

# (violation of the constraints, value). Less is better in tuple order, so a feasible point beats an infeasible one.
Score: TypeAlias = tuple[float, float]
FAILED: Score = (np.inf, np.inf)
# Gains are summed over the archive, so each must stay well short of overflow.
_LARGEST_GAIN = 1e300


def score_of(outcome: Outcome, feasibility: Feasibility) -> Score:
    if outcome.value == np.inf:
        return FAILED
    return feasibility.violation(outcome), outcome.value


def gain_over(parent: Score, child: Score) -> float:
    """How far the violation fell, or else the value. Zero unless `child` beats a parent that has a value."""
    if parent == FAILED or not child < parent:
        return 0.0
    return min(parent[0] - child[0] if child[0] < parent[0] else parent[1] - child[1], _LARGEST_GAIN)


class Population:
    """Fills with the first results to arrive, whoever proposed them."""

    def __init__(self, size: int, dimension: int) -> None:
        self.points: Floats = np.zeros((size, dimension))
        self.scores: list[Score] = []

    @property
    def full(self) -> bool:
        return len(self.scores) == len(self.points)

    def ranking(self) -> list[int]:
        """The members, best first."""
        return sorted(range(len(self.scores)), key=self.scores.__getitem__)

    def holds(self, point: Floats) -> bool:
        return bool((self.points[: len(self.scores)] == point).all(axis=1).any())

    def challenge(self, member: int, point: Floats, score: Score) -> None:
        if score < self.scores[member]:
            self.points[member], self.scores[member] = point, score

    def admit(self, point: Floats, score: Score) -> None:
        """A point without a parent takes a free place, or else challenges the worst member."""
        if self.full:
            self.challenge(self.scores.index(max(self.scores)), point, score)
        else:
            self.points[len(self.scores)] = point
            self.scores.append(score)
