"""The tables of docs/benchmarks.md, as Markdown."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from benchmarks.meter import marks
from benchmarks.report.scores import Results, Runs, Score, at_share, digits, median_score, optimizers_in
from benchmarks.suites import RACES, SUITES

# The evaluations a variable at which these suites are compared by digits; the last is the budget.
STAGES = {"cutest": (10, 30, 100), "largescale": (10, 30, 100), "small": (10, 20, 30)}
# On F1 to F15 of CEC 2013's large-scale suite, the best of six entrants at 120,000 evaluations. They are from the
# competitions' database up to 2015, in the repository dmolina/tflsgo_comp.
RECORDS = (
    *(12.9, 1.40e3, 3.78e-2, 1.77e10, 6.96e6, 3.11e5, 2.86e8, 1.74e14),
    *(4.29e8, 1.16e6, 3.13e9, 1.82e3, 8.37e9, 4.61e10, 1.45e7),
)


def all_tables(results: dict[str, Results]) -> dict[str, str]:
    """By the names of their places on the page."""
    forms: dict[str, Callable[[Results], str]] = {
        **dict.fromkeys(
            ("structured", "rough", "hidden", "fits", "residuals", "terms", "constraints"),
            partial(_by_problem, show=_evaluations),
        ),
        **{suite: partial(_mean_digits, stages=stages) for suite, stages in STAGES.items()},
        **dict.fromkeys(("applications", "noise"), partial(_by_problem, show=_gap)),
        "searches": _with_and_without,
        "lsgo": _beside_records,
        **dict.fromkeys(("tuning", "mixed"), _paired),
        **dict.fromkeys(("ablation", "workers", "hosts"), _by_optimizer),
        **dict.fromkeys(("overhead", "storage", "scale", "longevity"), _resources),
    }
    tables = {suite: form(results[suite]) for suite, form in forms.items()}
    return tables | {"early": _early(results["tuning"]), "losses": _losses(results), "cost": _cost(results)}


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> str:
    rule = ["---"] * text_columns + ["---:"] * (len(header) - text_columns)
    lines = [f"| {' | '.join(cells)} |" for cells in (header, rule, *rows)]
    return "\n".join(lines) if len(lines) > 2 else "No results."


def bold(text: str, wanted: bool) -> str:
    return f"**{text}**" if wanted else text


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _gap(score: Score) -> str:
    return _number(score.gap)


def _evaluations(score: Score) -> str:
    if score.solved:
        return f"{score.evaluations:,}"
    return f"({_number(float(format(score.gap, '.2g')))})" if math.isfinite(score.gap) else "(infeasible)"


def _cells(runs: Runs, names: Sequence[str], show: Callable[[Score], str], mark_best: bool = True) -> list[str]:
    scores = {name: median_score(rows) for name, rows in runs.items()}
    best = show(min(scores.values())) if mark_best else None
    return [bold(show(scores[name]), show(scores[name]) == best) if name in runs else "" for name in names]


def _by_problem(results: Results, show: Callable[[Score], str]) -> str:
    names = optimizers_in(results)
    return markdown(["problem", *names], ([case.name, *_cells(runs, names, show)] for case, runs in results.items()))


def _beside_records(results: Results) -> str:
    rows, ahead = [], 0
    for case, runs in results.items():
        ours, record = median_score(runs["LEL"]).gap, RECORDS[int(case.name.removeprefix("F")) - 1]
        rows.append([case.name, bold(f"{ours:.2e}", ours < record), bold(f"{record:.2e}", record <= ours)])
        ahead += ours < record
    table = markdown(["function", "LEL", "record"], rows)
    return f"{table}\n\nLEL is ahead of the record on {ahead} of the {len(rows)} functions." if rows else table


def _by_optimizer(results: Results) -> str:
    names = optimizers_in(results)
    columns = [[*_cells(runs, names, _evaluations, False), f"*{case.budget:,}*"] for case, runs in results.items()]
    rows = zip([*names, "*budget*"], *columns, strict=True) if names else []
    return markdown(["", *(case.name for case in results)], rows)


def _with_and_without(results: Results) -> str:
    rows = [
        [case.only[1], case.name, f"{case.budget:,}", *_cells(runs, case.only, _evaluations)]
        for case, runs in results.items()
    ]
    return markdown(["switch", "problem", "budget", "LEL", "with the switch"], rows, 2)


def _paired(results: Results) -> str:
    """The median gaps, and the seeds on which the first optimizer ends ahead of each other."""
    names, rows = optimizers_in(results), []
    for case, runs in results.items():
        if len(runs) == len(names) > 1:
            ours, *others = np.array([[row.gaps[-1] for row in runs[name]] for name in names])
            rows.append(
                [case.name, *_cells(runs, names, _gap), *(f"{sum(ours < gaps)} of {len(ours)}" for gaps in others)]
            )
    return markdown(["problem", *names, *(f"ahead of {name}" for name in names[1:])], rows)


def _early(results: Results) -> str:
    """The share of all pairs of runs in which the sampler is ahead of each peer at each mark. A tie counts as half."""
    suite, rows = SUITES["tuning"], []
    (ours,) = suite.ours
    for peer in suite.peers:
        pairs = [
            pair for runs in results.values() for pair in zip(runs.get(ours, ()), runs.get(peer, ()), strict=False)
        ]
        if pairs:
            leads = np.mean([np.sign(np.subtract(theirs.gaps, our.gaps)) for our, theirs in pairs], axis=0)
            rows.append([peer, *(f"{(lead + 1) / 2:.0%}" for lead in leads)])
    return markdown(["ahead of", *(f"after {n} trials" for n in marks(suite.cases[0].budget, suite.shares))], rows)


def _mean_digits(results: Results, stages: Sequence[int]) -> str:
    """An optimizer that lacks a problem is left out, since a mean over fewer would mislead."""
    closed, positions = [digits(runs) for runs in results.values()], [at_share(n / stages[-1]) for n in stages]
    means = {
        name: np.mean([each[name] for each in closed], axis=0)[positions]
        for name in optimizers_in(results)
        if all(name in each for each in closed)
    }
    best = [max(column) for column in zip(*means.values(), strict=True)]
    rows = [
        [name, *(bold(f"{mean:.2f}", mean == top) for mean, top in zip(means[name], best, strict=True))]
        for name in sorted(means, key=lambda name: -means[name][-1])
    ]
    return markdown(["optimizer", *(f"{stage} d" for stage in stages)], rows)


def _resources(results: Results) -> str:
    runs = [row for of_case in results.values() for rows in of_case.values() for row in rows]
    titles = {
        "peak_mb": "peak memory, MB",
        "state_mb": "saved state, MB",
        "reads": "reads each",
        "writes": "writes each",
    }
    noted = {note: title for note, title in titles.items() if any(note in row.notes for row in runs)}
    rows = [
        [
            *(row.problem, row.optimizer, f"{row.evaluations:,}" + " (solved)" * row.solved),
            *map(_number, (row.cpu_seconds, 1e6 * row.cpu_seconds / row.evaluations)),
            *(_number(row.notes[note]) if note in row.notes else "" for note in noted),
        ]
        for row in runs
    ]
    return markdown(["problem", "optimizer", "evaluations", "CPU seconds", "µs each", *noted.values()], rows, 2)


def _losses(results: dict[str, Results]) -> str:
    rows = []
    for suite in RACES:
        ours, lost, compared = next(iter(SUITES[suite].ours)), [], 0
        for case, runs in results[suite].items():
            peers = [name for name in runs if name in SUITES[suite].peers]
            if ours not in runs or not peers:
                continue
            compared += 1
            scores = {name: median_score(rows) for name, rows in runs.items()}
            if suite in STAGES:
                scores = {name: Score(math.inf, 10 ** -closed[-1]) for name, closed in digits(runs).items()}
            leader = min(peers, key=scores.__getitem__)
            if scores[leader].clearly_beats(scores[ours]):
                lead = f" by {math.log10(scores[ours].gap / scores[leader].gap):.2f}" if suite in STAGES else ""
                lost.append(f"{case.name} ({leader}{lead})")
        if compared:
            rows.append([f"`{suite}`", f"{len(lost)} of {compared}", ", ".join(lost)])
    return markdown(["suite", "lost", "problem (best peer)"], rows, 3)


def _cost(results: dict[str, Results]) -> str:
    rows = []
    for name, of_suite in results.items():
        runs = [row for of_case in of_suite.values() for rows in of_case.values() for row in rows]
        ours, peers = (
            [row for row in runs if row.optimizer in side] for side in (SUITES[name].ours, SUITES[name].peers)
        )
        minutes = [sum(row.cpu_seconds for row in side) / 60 if side else math.nan for side in (ours, peers)]
        commits = ", ".join(sorted({row.commit for row in ours}))
        rows.append([f"`{name}`", commits, *("" if math.isnan(cost) else f"{cost:.1f}" for cost in minutes)])
    return markdown(["suite", "LEL at commit", "CPU minutes, LEL", "CPU minutes, peers"], rows, 2)
