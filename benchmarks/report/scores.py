"""The measures by which runs are compared."""

import math
import statistics
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.meter import CURVE
from benchmarks.problems.problem import Floats
from benchmarks.suites import SUITES, Case
from benchmarks.table import Job, Row, read_rows

MOST_DIGITS = 8
CLEAR_LEAD = 0.9  # an optimizer is ahead when it needs less than this share of the evaluations, or leaves it of the gap

Runs = dict[str, list[Row]]  # on one problem, by optimizer and then by seed
Results = dict[Case, Runs]  # of one suite


def load_results(folder: Path, name: str) -> Results:
    """In the order of the definitions. Rows with an outdated budget, or short of some seeds, are left out."""
    suite, rows = SUITES[name], {row.job: row for row in read_rows(folder, name)}
    results: Results = {}
    for case in suite.cases:
        for optimizer in case.only or suite.solvers:
            runs = [rows.get(Job(case.name, case.budget, optimizer, seed)) for seed in case.seeds]
            if all(runs):
                results.setdefault(case, {})[optimizer] = runs
    return results


def optimizers_in(results: Results) -> list[str]:
    return list(dict.fromkeys(name for runs in results.values() for name in runs))


class Score(NamedTuple):
    """Less is better: first the evaluations to solve the problem, then the gap that an unsolved run left."""

    evaluations: float
    gap: float

    @property
    def solved(self) -> bool:
        return math.isfinite(self.evaluations)

    def clearly_beats(self, other: "Score") -> bool:
        if self.solved:
            return self.evaluations < CLEAR_LEAD * other.evaluations
        return not other.solved and self.gap < min(CLEAR_LEAD * other.gap, other.gap)


def median_score(rows: list[Row]) -> Score:
    return statistics.median_high(
        Score(row.evaluations, 0) if row.solved else Score(math.inf, row.gaps[-1]) for row in rows
    )


def at_share(share: float) -> int:
    """The position of a share of the budget among the marks of a curve."""
    return int(np.flatnonzero(np.isclose(CURVE, share))[0])


def digits(runs: Runs) -> dict[str, Floats]:
    """The decimal digits of the starting gap that each optimizer has closed at every mark, as a median over seeds."""
    curves = {optimizer: np.array([row.gaps for row in rows]) for optimizer, rows in runs.items()}
    floor = min(0.0, *(gaps.min() for gaps in curves.values()))  # A run may have beaten the reference.
    return {
        optimizer: np.median(np.log10(1 / np.clip((gaps - floor) / (gaps[:, :1] - floor), 10.0**-MOST_DIGITS, 1)), 0)
        for optimizer, gaps in curves.items()
    }
