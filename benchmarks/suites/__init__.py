"""What is run: each suite's problems, budgets, seeds and optimizers."""

from benchmarks.suites.races import RACES
from benchmarks.suites.studies import STUDIES
from benchmarks.suites.suite import SOLVED, Case

__all__ = ["RACES", "SOLVED", "SUITES", "Case"]

SUITES = RACES | STUDIES
