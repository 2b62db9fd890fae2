"""What the evaluations have bought: the best point, and a thin record of the way there."""

import math
from dataclasses import dataclass, field

import numpy as np

from lel_plugins._methods.contract import Outcome
from lel_plugins._types import Floats, Indices

# A row each time the evaluations grow by 1/200: too fine to see in a plot, and 2,000 rows for a million.
_ROW_SPACING = 200


@dataclass(frozen=True, eq=False)
class Progress:
    """The course of a run: every one of the first 400 evaluations, then one in each 0.5%, and the latest.

    Attributes:
        evaluations: How many results had been told, ascending.
        best_values: The best feasible value by then; inf while there was none.
        spent: For each purpose, such as "probing", how many of those evaluations served it.
    """

    evaluations: Indices
    best_values: Floats
    spent: dict[str, Indices]


@dataclass
class Record:
    evaluations: int = 0
    best_x: Floats | None = None
    best: Outcome = field(default=Outcome(math.inf))
    violation: float = math.inf  # of the best point: the sum of its positive constraint values
    constraint_count: int = 0
    best_at: int = 0  # the evaluation that gave the best point; 0 if that is not known
    # Among the results that did not become the best: how many failed, were infeasible, or had the best value.
    failures: int = 0
    infeasible: int = 0
    ties: int = 0
    spent: dict[str, int] = field(default_factory=dict)
    rows: list[tuple[int, float, tuple[int, ...]]] = field(default_factory=list)  # counts in the order of `spent`

    def consider(self, x: Floats, outcome: Outcome, *, crashed: bool = False) -> None:
        """Keep the best feasible point, or while there is none the least violating."""
        violation = 0.0
        if outcome.constraints is not None:
            self.constraint_count = len(outcome.constraints)
            violation = float(np.maximum(outcome.constraints, 0.0).sum())
        if outcome.value < math.inf and (violation, outcome.value) < (self.violation, self.best.value):
            self.best_x, self.best, self.violation = x.copy(), outcome, violation
            self.best_at = self.evaluations + 1
        elif crashed or outcome.value == math.inf:
            self.failures += 1
        elif violation > 0:
            self.infeasible += 1
        elif outcome.value == self.best.value:
            self.ties += 1

    def count(self, purpose: str) -> None:
        self.evaluations += 1
        self.spent[purpose] = self.spent.get(purpose, 0) + 1
        if self.row_is_due(self.evaluations):
            self.rows.append(self._row())

    def row_is_due(self, evaluations: int) -> bool:
        last = self.rows[-1][0] if self.rows else 0
        return evaluations >= last + last // _ROW_SPACING

    @property
    def feasible_value(self) -> float:
        return self.best.value if self.violation == 0 else math.inf

    @property
    def first_feasible_value(self) -> float:
        return next((row[1] for row in self.rows if row[1] < math.inf), self.feasible_value)

    def progress(self) -> Progress:
        behind = self.rows and self.rows[-1][0] < self.evaluations
        rows = [*self.rows, self._row()] if behind else self.rows
        counts = np.zeros((len(self.spent), len(rows)), dtype=np.intp)
        for column, (_, _, spent) in enumerate(rows):
            counts[: len(spent), column] = spent
        return Progress(
            np.array([row[0] for row in rows], dtype=np.intp),
            np.array([row[1] for row in rows], dtype=np.float64),
            dict(zip(self.spent, counts, strict=True)),
        )

    def _row(self) -> tuple[int, float, tuple[int, ...]]:
        return self.evaluations, self.feasible_value, tuple(self.spent.values())
