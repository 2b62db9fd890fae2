"""What the evaluations have bought: the best point, and a thin record of the way there."""

import math
from dataclasses import dataclass, field

import numpy as np

from lel_plugins._engine.effects import Steps
from lel_plugins._engine.mirrors import Mirrors
from lel_plugins._methods.outcome import OUTPUTS, Feasibility, Outcome
from lel_plugins._types import Floats, Indices

# A row each time the evaluations grow by 1/200: too fine to see in a plot, and 2,000 rows for a million.
_ROW_SPACING = 200
# Searches end about 1e-7 of a constraint's size inside it, and one that is stopped early somewhat further.
_NO_ROOM = 1e-5
_EXACT = Feasibility(equality_tolerance=0.0)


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
    feasibility: Feasibility
    evaluations: int = 0
    best_x: Floats | None = None
    best: Outcome = field(default=Outcome(math.inf))
    violation: float = math.inf  # of the best point
    # The best point if no inequalities formed an equality, in case a later result shows that they do not.
    fallback: tuple[Floats, Outcome] | None = None
    lengths: dict[str, int] = field(default_factory=dict)  # of each of `OUTPUTS` that has been told
    mirrors: Mirrors | None = None
    # Of each inequality: the most room that it has left, or the furthest that it has been from 0 at a best point.
    constraint_sizes: Floats | None = None
    best_at: int = 0  # the evaluation that gave the best point; 0 if that is not known
    # Among the results that did not become the best: how many failed, were infeasible, or had the best value.
    failures: int = 0
    infeasible: int = 0
    ties: int = 0
    steps: Steps = field(default_factory=Steps)
    spent: dict[str, int] = field(default_factory=dict)
    rows: list[tuple[int, float, tuple[int, ...]]] = field(default_factory=list)  # counts in the order of `spent`

    def consider(self, x: Floats, outcome: Outcome, *, crashed: bool = False) -> None:
        """Keep the best feasible point, or while there is none the least violating."""
        violation = 0.0
        if not (outcome.constraints is outcome.equalities is outcome.residuals is outcome.terms is None):
            violation = self._see_vectors(x, outcome, crashed)
        elif crashed and self.best_x is not None:
            violation = self.violation  # it had no constraints to tell, which does not make it feasible
        if outcome.value < math.inf and (violation, outcome.value) < (self.violation, self.best.value):
            self.best_x, self.best, self.violation = x.copy(), outcome, violation
            self.best_at = self.evaluations + 1
            if outcome.constraints is not None and self.constraint_sizes is not None:
                np.maximum(self.constraint_sizes, outcome.constraints, out=self.constraint_sizes)
        elif crashed or outcome.value == math.inf:
            self.failures += 1
        elif violation > 0:
            self.infeasible += 1
        elif outcome.value == self.best.value:
            self.ties += 1

    def see_constraints(self, constraints: Floats) -> None:
        if self.mirrors is None or self.constraint_sizes is None:
            self.mirrors, self.constraint_sizes = Mirrors.of(len(constraints)), np.zeros(len(constraints))
        np.maximum(self.constraint_sizes, -constraints, out=self.constraint_sizes)
        if self.mirrors.see(constraints):
            if self.fallback is None and self.best_x is not None:
                self.fallback = self.best_x, self.best
            self.feasibility.mirrored = self.mirrors.pairs()
            self.judge_again()

    def judge_again(self) -> None:
        """After a change to what counts as feasible."""
        if self.best_x is not None:
            self.violation = self.feasibility.violation(self.best)
        if self.fallback is not None:
            x, outcome = self.fallback
            if (violation := self.feasibility.violation(outcome), outcome.value) < (self.violation, self.best.value):
                self.best_x, self.best, self.violation, self.best_at = x, outcome, violation, 0
        if not self.feasibility.mirrored.size:
            self.fallback = None

    def active_constraints(self) -> Indices:
        """The inequalities that the best point meets with next to no room, or breaks."""
        if self.best.constraints is None or self.constraint_sizes is None:
            return np.empty(0, dtype=np.intp)
        active = self.best.constraints >= -_NO_ROOM * self.constraint_sizes
        active[self.feasibility.mirrored] = True
        return np.flatnonzero(active)

    def most_violated(self) -> tuple[str, int] | None:
        """Its keyword in `tell` and its index, if the best point is infeasible."""
        if self.best_x is None or self.violation == 0:
            return None
        index = int(self.feasibility.excess(self.best).argmax())
        count = 0 if self.best.constraints is None else len(self.best.constraints)
        return ("constraints", index) if index < count else ("equalities", index - count)

    @property
    def largest_violation(self) -> float:
        """At the best point, without any tolerance."""
        return float(_EXACT.excess(self.best).max(initial=0.0))

    def _see_vectors(self, x: Floats, outcome: Outcome, crashed: bool) -> float:
        """Returns the outcome's violation."""
        self.note_lengths(outcome)
        if outcome.constraints is not None and not crashed:
            self.see_constraints(outcome.constraints)
        if self.feasibility.mirrored.size:
            self._consider_as_fallback(x, outcome)
        return self.feasibility.violation(outcome)

    def _consider_as_fallback(self, x: Floats, outcome: Outcome) -> None:
        strict = Feasibility(self.feasibility.equality_tolerance, self.feasibility.constraint_tolerance)
        held = None if self.fallback is None else self.fallback[1]
        if held is None or (strict.violation(outcome), outcome.value) < (strict.violation(held), held.value):
            self.fallback = x.copy(), outcome

    def note_lengths(self, outcome: Outcome) -> None:
        for name, vector in zip(OUTPUTS, outcome[1:], strict=True):
            if vector is not None:
                self.lengths[name] = len(vector)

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
