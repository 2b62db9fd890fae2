"""The suites that study LEL itself: its parts, its hosts, its cost and the published method."""

from dataclasses import replace

from benchmarks.meter import END
from benchmarks.paper import functions as paper_functions
from benchmarks.paper import solvers as paper
from benchmarks.problems import public, tuning
from benchmarks.solvers import hosts
from benchmarks.solvers.catalogue import IN_NEVERGRAD, MANUAL, SAMPLER, Solver, peers_named, with_library
from benchmarks.solvers.lel import Schedule, ablations, lel
from benchmarks.suites.suite import SOLVED, Case, Suite, case_with_outputs, noisy_case, synthetic_case


def _paper_case(name: str, budget: int) -> Case:
    variants = [variant for variant, (_, functions) in paper.VARIANTS.items() if name in functions]
    # The default method is at the floor within the smaller budget.
    only = (*variants, "DG2+CC", "jSO", "sep-CMA-ES", *[paper.DEFAULT] * (budget == 10_000))
    return Case(name, lambda seed: paper_functions.function(name), budget, range(1, 16), only)


_ABLATED = (
    *(("blocks", 48, 9000), ("weak links", 96, 14_000), ("windows", 96, 12_000), ("grid", 48, 4500)),
    *(("block Rastrigin", 48, 4500), ("block wells", 48, 8000)),
)
_ESCAPES = ("evolution=False", "restarts=False", "scans=False")
# Gallagher's peaks, with the seed as the instance. Which one a run ends on is luck, so it takes more seeds.
_PEAKS = Case("bbob f22 10", lambda seed: public.bbob("bbob", 22, 10, seed), 3000, range(1, 16), ("LEL", *_ESCAPES))
_SWITCHED = {name: with_library(lel, method=settings) for name, settings in ablations().items()}
# These searches take part only on one kind of problem, so each is switched off there alone.
_SPECIALISTS = {
    "outputs=False": [replace(case_with_outputs("grid", 48, 4500), name="grid 48, residuals", seeds=range(3))],
    "regression=False": [noisy_case(synthetic_case("grid", 48, 4800), "1%")],
    "totals=False": [synthetic_case(name, 64, 10_000, 3) for name in ("grid and total", "grid and kinked total")],
    "surrogate=False": [
        Case(name, lambda seed, build=build: build(), 30, range(8)) for name, build in tuning.STUDIES.items()
    ],
}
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
        [*(synthetic_case(name, d, budget, 5) for name, d, budget in _ABLATED), _PEAKS],
        MANUAL
        | {"true graph": with_library(lel, true_graph=True)}
        | {name: solver for name, solver in _SWITCHED.items() if name not in (*_SPECIALISTS, "queue=False")},
        modules=("cocoex",),
        target=SOLVED,
        shares=END,
    ),
    "searches": Suite(
        [replace(case, only=("LEL", name)) for name in _SWITCHED for case in _SPECIALISTS.get(name, ())],
        MANUAL | {name: solver for name, solver in _SWITCHED.items() if name in _SPECIALISTS},
        modules=("sklearn",),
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
    "storage": Suite(
        [synthetic_case("banded", 16, 800)],
        {f"{hosts.THREADS} samplers": with_library(hosts.in_optuna_threads, host=("optuna", "lel_optuna"))},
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
