"""LEL in a manual loop, under each way of handing out work."""

from dataclasses import fields
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np

from benchmarks.meter import Meter
from lel_plugins import LEL
from lel_plugins._methods.probing import ProbingSettings


class Schedule(NamedTuple):
    """How simulated workers take points and return results. Open points come back in a random order."""

    batch: int = 1  # points asked together
    held: int = 0  # points still open when the next batch is asked
    failed: float = 0.0  # the share of evaluations that are told as NaN
    lost: float = 0.0  # the share that are never told


ONE_AT_A_TIME = Schedule()


def ablations() -> dict[str, ProbingSettings]:
    """The default method with each of its switches in each other position."""
    return {
        f"{field.name}={value}": ProbingSettings(**{field.name: value})
        for field in fields(ProbingSettings)
        for value in get_args(get_type_hints(ProbingSettings)[field.name]) or (False, True)
        if value != field.default
    }


def lel(
    meter: Meter,
    seed: int,
    *,
    schedule: Schedule = ONE_AT_A_TIME,
    true_graph: bool = False,
    value_only: bool = False,
    largest: float = np.inf,
    **options: Any,
) -> LEL:
    """`value_only` withholds the other outputs, `largest` closes the open sides, and `options` go to `LEL`."""
    problem, luck = meter.problem, np.random.default_rng([seed, schedule.batch, schedule.held, 1])
    bounds = np.column_stack([problem.lower, problem.upper]).clip(-largest, largest)
    given = {"x0": problem.start, "budget": meter.budget, "interactions": problem.graph if true_graph else None}
    if problem.variables:
        _, kinds, logs = map(np.array, zip(*problem.variables, strict=True))
        given |= {"integrality": kinds == "integer", "categorical": kinds == "categorical", "log": logs}
    optimizer = LEL(bounds, seed=seed, **given | options)
    meter.recommend = lambda: problem.start if (x := optimizer.recommend()) is None else x
    missing, open_points = schedule.failed + schedule.lost, []
    while not meter.finished:
        if len(open_points) <= schedule.held:
            open_points += [optimizer.ask()] if schedule.batch == 1 else list(optimizer.ask(schedule.batch))
            continue
        x = open_points.pop(luck.integers(len(open_points)) if len(open_points) > 1 else 0)
        if missing and luck.random() < missing:
            meter.waste()
            if luck.random() < schedule.failed / missing:
                optimizer.tell(x, np.nan)
        elif value_only:
            optimizer.tell(x, meter(x))
        else:
            optimizer.tell(x, **{name: part for name, part in meter.read(x)._asdict().items() if part is not None})
    return optimizer
