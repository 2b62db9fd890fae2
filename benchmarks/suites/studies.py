"""The suites that study LEL itself: its parts, its hosts, its cost and the published method."""

from dataclasses import replace

from benchmarks.meter import END
from benchmarks.paper import functions as paper_functions
from benchmarks.paper import solvers as paper
from benchmarks.solvers import hosts
from benchmarks.solvers.catalogue import IN_NEVERGRAD, MANUAL, SAMPLER, Solver, peers_named, with_library
from benchmarks.solvers.lel import Schedule, ablations, lel
from benchmarks.suites.suite import SOLVED, Case, Suite, case_with_outputs, synthetic_case


def _paper_case(name: str, budget: int) -> Case:
    variants = [variant for variant, (_, functions) in paper.VARIANTS.items() if name in functions]
    # The default method is at the floor within the smaller budget.
    only = (*variants, "DG2+CC", "jSO", "sep-CMA-ES", *[paper.DEFAULT] * (budget == 10_000))
    return Case(name, lambda seed: paper_functions.function(name), budget, range(1, 16), only)


_ABLATED = (
    *(("blocks", 48, 9000), ("weak links", 96, 14_000), ("windows", 96, 12_000), ("grid", 48, 4500)),
    *(("block Rastrigin", 48, 4500), ("block wells", 48, 8000)),
)
_SCHEDULES = {
    "one at a time": Schedule(),
    "batches of 16": Schedule(batch=16),
    "batches of 64": Schedule(batch=64),
    "batches of 8, 10% lost": Schedule(batch=8, failed=0.05, lost=0.05),
    "32 out": Schedule(held=31),
}
_HOSTED = ("LELSampler", "RandomSampler", "CmaEsSampler", "LEL in Nevergrad", "RandomSearch", "CMA")

STUDIES = {
    "ablation": Suite(
        [synthetic_case(name, d, budget, 3) for name, d, budget in _ABLATED],
        MANUAL
        | {"true graph": with_library(lel, true_graph=True)}
        | {name: with_library(lel, method=settings) for name, settings in ablations().items()},
        target=SOLVED,
        shares=END,
    ),
    "workers": Suite(
        [
            *(synthetic_case(name, 96, 40_000, 3, only=tuple(_SCHEDULES)) for name in ("blocks", "grid")),
            synthetic_case("chain", 192, 12_000, 3, only=("32 out", "32 out, queue=False")),
        ],
        {name: with_library(lel, schedule=schedule) for name, schedule in _SCHEDULES.items()}
        | {"32 out, queue=False": with_library(lel, schedule=_SCHEDULES["32 out"], method=ablations()["queue=False"])},
        target=SOLVED,
        shares=END,
    ),
    "hosts": Suite(
        [
            synthetic_case("banded", 16, 800),
            synthetic_case("grid", 48, 3000, 3, only=(*MANUAL, *IN_NEVERGRAD, *SAMPLER)),
        ],
        MANUAL
        | IN_NEVERGRAD
        | SAMPLER
        | {
            f"LELSampler, {hosts.PROCESSES} processes on {label}": with_library(
                hosts.in_optuna_processes, file, host=("optuna",)
            )
            for label, file in (("a journal file", "journal.log"), ("SQLite", "study.db"))
        },
        target=SOLVED,
        shares=END,
    ),
    "overhead": Suite(
        [
            synthetic_case("blocks", 96, 5000, only=("LEL", "sep-CMA-ES", "CMA-ES")),
            synthetic_case("blocks", 1000, 20_000, only=("LEL", "sep-CMA-ES")),
            synthetic_case("blocks", 96, 1000, only=_HOSTED),
        ],
        MANUAL | SAMPLER | IN_NEVERGRAD,
        peers_named("sep-CMA-ES", "CMA-ES", "RandomSampler", "CmaEsSampler", "RandomSearch", "CMA"),
        shares=END,
    ),
    "scale": Suite(
        [
            synthetic_case("blocks", 1000, 300_000),
            synthetic_case("banded", 10_000, 600_000),
            *(replace(case_with_outputs("grid", d, 1000), name=f"grid {d}, residuals") for d in (1000, 10_000)),
        ],
        MANUAL,
        target=SOLVED,
        shares=END,
        measure_memory=True,
    ),
    "longevity": Suite(
        [synthetic_case("block Rastrigin", 96, budget) for budget in (40_000, 160_000)],
        MANUAL | {"LEL, 25% never told": with_library(lel, schedule=Schedule(lost=0.25))},
        shares=END,
        measure_memory=True,
    ),
    "paper": Suite(
        [_paper_case(name, budget) for budget in (10_000, 50_000) for name in paper_functions.NAMES],
        {paper.DEFAULT: with_library(paper.default)},
        {variant: with_library(paper.published, variant) for variant in paper.VARIANTS}
        | {
            "DG2+CC": Solver(paper.dg2_cc),
            "jSO": Solver(paper.jso, ("minionpy",)),
            "sep-CMA-ES": Solver(paper.sep_cma_es, ("cmaes",)),
        },
        target=paper_functions.FLOOR / 1000,  # from here on the log gap is within 0.0005 of its floor
        shares=END,
    ),
}
