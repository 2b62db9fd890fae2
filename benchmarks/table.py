"""The results: one CSV file for each suite, with a row for each run."""

import csv
import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

RESULTS = Path(__file__).parent / "results"


class Job(NamedTuple):
    problem: str
    budget: int
    optimizer: str
    seed: int


class Row(NamedTuple):
    problem: str
    budget: int
    optimizer: str
    seed: int
    evaluations: int
    solved: bool  # stopped at the suite's target
    gaps: list[float]  # at the suite's marks; a run that stopped early has fewer
    notes: dict[str, float]
    cpu_seconds: float = math.nan
    commit: str = ""  # the last that changed the library, if the run used it

    @property
    def job(self) -> Job:
        return Job(*self[: len(Job._fields)])


def read_rows(folder: Path, suite: str) -> list[Row]:
    path = folder / f"{suite}.csv"
    lines = path.read_text().splitlines()[1:] if path.exists() else []
    return [
        Row(
            *(problem, int(budget), optimizer, int(seed), int(evaluations), solved == "1"),
            [float(gap) for gap in gaps.split()],
            {name: float(number) for name, number in (note.split("=") for note in notes.split())},
            float(seconds or "nan"),
            commit,
        )
        for problem, budget, optimizer, seed, evaluations, solved, gaps, notes, seconds, commit in csv.reader(lines)
    ]


def write_rows(folder: Path, suite: str, rows: Iterable[Row]) -> None:
    """Replaces the file in one step, so that a killed run leaves it whole."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f"{suite}.draft"
    with draft.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Row._fields)
        for row in sorted(rows, key=lambda row: row.job):
            gaps = " ".join(f"{gap:.6g}" for gap in row.gaps)
            notes = " ".join(f"{name}={number:.6g}" for name, number in row.notes.items())
            seconds = "" if math.isnan(row.cpu_seconds) else f"{row.cpu_seconds:.4g}"
            writer.writerow([*row.job, row.evaluations, int(row.solved), gaps, notes, seconds, row.commit])
    draft.replace(draft.with_suffix(".csv"))
