"""What is run: each suite's problems, budgets, seeds and optimizers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from benchmarks.meter import CURVE, END, Meter
from benchmarks.paper import functions as paper_functions
from benchmarks.paper import solvers as paper
from benchmarks.problems import cutest, mixed, public
from benchmarks.problems.problem import Problem
from benchmarks.problems.synthetic import synthetic
from benchmarks.solvers import hosts, peers
from benchmarks.solvers.lel import Schedule, ablations, lel
from benchmarks.table import Job

SOLVED = 1e-8


class Solver(NamedTuple):
    run: Callable[[Meter, int], Any]  # may return its state, which is then weighed
    modules: tuple[str, ...] = ()  # what it imports, beyond numpy and SciPy


@dataclass(frozen=True)
class Case:
    name: str
    build: Callable[[int], Problem]  # from the seed
    budget: int
    seeds: Sequence[int] = (0,)
    only: Sequence[str] = ()  # the optimizers that run on it, if not all


@dataclass(frozen=True)
class Suite:
    cases: list[Case]
    ours: dict[str, Solver]  # all that a change to the default method affects; the first is compared with the peers
    peers: dict[str, Solver] = field(default_factory=dict)
    modules: tuple[str, ...] = ()  # what its problems import
    target: float = -math.inf  # the gap at which a run is solved and stops
    shares: Sequence[float] = CURVE  # of the budget, at which gaps are recorded
    measure_memory: bool = False

    @property
    def solvers(self) -> dict[str, Solver]:
        return self.ours | self.peers

    @property
    def jobs(self) -> list[Job]:
        return [
            Job(case.name, case.budget, optimizer, seed)
            for case in self.cases
            for optimizer in case.only or self.solvers
            for seed in case.seeds
        ]


def _ours(run: Callable[..., Any], *arguments: str, host: tuple[str, ...] = (), **options: Any) -> Solver:
    return Solver(partial(run, *arguments, **options), ("lel_plugins", *host))


_LEL = {"LEL": _ours(lel)}
_SAMPLER = {"LELSampler": _ours(hosts.in_optuna, "LELSampler", host=("optuna", "lel_optuna"))}
_IN_NEVERGRAD = {"LEL in Nevergrad": _ours(hosts.in_nevergrad, "LEL", host=("nevergrad", "lel_nevergrad"))}
_PEERS = {
    "L-BFGS-B": Solver(peers.l_bfgs_b),
    "sep-CMA-ES": Solver(partial(peers.cma_es, CMA_diagonal=True), ("cma",)),
    "dd-CMA-ES": Solver(partial(peers.cma_es, CMA_diagonal_decoding=1), ("cma",)),
    "CMA-ES": Solver(peers.cma_es, ("cma",)),
    "BOBYQA": Solver(peers.bobyqa, ("nlopt",)),
    **{
        name: Solver(partial(hosts.in_nevergrad, name), ("nevergrad",))
        for name in ("NGOpt", "NgIohTuned", "TwoPointsDE", "RandomSearch", "CMA")
    },
    **{name: Solver(partial(hosts.in_optuna, name), ("optuna",)) for name in ("TPESampler", "RandomSampler")},
    "CmaEsSampler": Solver(partial(hosts.in_optuna, "CmaEsSampler"), ("optuna", "cmaes")),
}


def _peers(*names: str) -> dict[str, Solver]:
    return {name: _PEERS[name] for name in names}


_CLASSIC = _peers("L-BFGS-B", "sep-CMA-ES", "dd-CMA-ES", "CMA-ES")
_PUBLIC = _CLASSIC | _peers("NGOpt")


def _synthetic(name: str, d: int, budget: int, seeds: int = 1, distortion: str = "", only: Sequence[str] = ()) -> Case:
    label = f"{name} {d}" + f" ({distortion})" * bool(distortion)
    return Case(label, partial(synthetic, name, d, distortion), budget, range(seeds), only)


def _fixed(name: str, budget: int, build: Callable[..., Problem], *arguments: object) -> Case:
    """A problem with one instance, whatever the seed."""
    return Case(name, lambda seed: build(*arguments), budget)


def _bbob(suite: str, dimension: int, instance: int, budget: int) -> list[Case]:
    return [_fixed(f"f{n}", budget, public.bbob, suite, n, dimension, instance) for n in range(1, 25)]


def _paper_case(name: str, budget: int) -> Case:
    variants = [variant for variant, (_, functions) in paper.VARIANTS.items() if name in functions]
    # The default method is at the floor within the smaller budget.
    only = (*variants, "DG2+CC", "jSO", "sep-CMA-ES", *[paper.DEFAULT] * (budget == 10_000))
    return Case(name, lambda seed: paper_functions.function(name), budget, range(1, 16), only)


_STRUCTURED = (
    *("sphere", "ordered blocks", "blocks", "windows", "banded", "dense"),
    *("block ellipsoid", "grid", "tree", "hub", "fading"),
)
_ROUGH = (
    *(("blocks", "float32"), ("blocks", "square root"), ("grid", "six digits")),
    *(("block abs", ""), ("block Rastrigin", "")),
)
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

SUITES = {
    "structured": Suite(
        [*(_synthetic(name, 96, 20_000, 5) for name in _STRUCTURED), _synthetic("chain", 384, 20_000, 5)],
        _LEL,
        _CLASSIC,
        target=SOLVED,
    ),
    "rough": Suite([_synthetic(name, 96, 10_000, 5, how) for name, how in _ROUGH], _LEL, _CLASSIC, target=SOLVED),
    "cutest": Suite(
        [_fixed(name, 100 * entry.dimension, cutest.cutest, name) for name, entry in cutest.ENTRIES.items()],
        _LEL,
        _PUBLIC,
        ("optiprofiler",),
    ),
    "largescale": Suite(_bbob("bbob-largescale", 80, 1, 8000), _LEL, _PUBLIC, ("cocoex",)),
    "small": Suite(
        _bbob("bbob", 10, 3, 300),
        _LEL,
        _PUBLIC | _peers("BOBYQA", "NgIohTuned", "CmaEsSampler", "TPESampler"),
        ("cocoex",),
    ),
    # The last argument of each application is the least value that a run had reached when it was added.
    "applications": Suite(
        [
            _fixed("dynamic dispatch 120", 12_000, public.cec2011, 11, 51762.36199377863),
            _fixed("hydrothermal schedule 96", 9600, public.cec2011, 18, 936412.7013614058),
            _fixed("Lennard-Jones 30", 3000, public.cec2011, 2, -23.964131241816094),
            _fixed("Bragg mirror 80", 8000, public.bragg_mirror, 40, 0.0035712368619043033),
            _fixed("fishing 100", 10_000, public.fishing, 100, -7.623374296455425),
        ],
        _LEL,
        _PUBLIC | _peers("TwoPointsDE"),
        ("minionpy", "nevergrad"),
    ),
    "mixed": Suite(
        [
            Case("switched 35", mixed.switched, 1000, range(3)),
            Case("bbob-mixint 20", mixed.bbob_mixint, 1000, range(1, 25)),
        ],
        _SAMPLER,
        _peers("TPESampler"),
        ("cocoex",),
        shares=END,
    ),
    "ablation": Suite(
        [_synthetic(name, d, budget, 3) for name, d, budget in _ABLATED],
        _LEL
        | {"true graph": _ours(lel, true_graph=True)}
        | {name: _ours(lel, method=settings) for name, settings in ablations().items()},
        target=SOLVED,
        shares=END,
    ),
    "workers": Suite(
        [
            *(_synthetic(name, 96, 40_000, 3, only=tuple(_SCHEDULES)) for name in ("blocks", "grid")),
            _synthetic("chain", 192, 12_000, 3, only=("32 out", "32 out, queue=False")),
        ],
        {name: _ours(lel, schedule=schedule) for name, schedule in _SCHEDULES.items()}
        | {"32 out, queue=False": _ours(lel, schedule=_SCHEDULES["32 out"], method=ablations()["queue=False"])},
        target=SOLVED,
        shares=END,
    ),
    "hosts": Suite(
        [_synthetic("banded", 16, 800), _synthetic("grid", 48, 3000, 3, only=(*_LEL, *_IN_NEVERGRAD, *_SAMPLER))],
        _LEL
        | _IN_NEVERGRAD
        | _SAMPLER
        | {
            f"LELSampler, {hosts.PROCESSES} processes on {label}": _ours(
                hosts.in_optuna_processes, file, host=("optuna",)
            )
            for label, file in (("a journal file", "journal.log"), ("SQLite", "study.db"))
        },
        target=SOLVED,
        shares=END,
    ),
    "overhead": Suite(
        [
            _synthetic("blocks", 96, 5000, only=("LEL", "sep-CMA-ES", "CMA-ES")),
            _synthetic("blocks", 1000, 20_000, only=("LEL", "sep-CMA-ES")),
            _synthetic("blocks", 96, 1000, only=_HOSTED),
        ],
        _LEL | _SAMPLER | _IN_NEVERGRAD,
        _peers("sep-CMA-ES", "CMA-ES", "RandomSampler", "CmaEsSampler", "RandomSearch", "CMA"),
        shares=END,
    ),
    "scale": Suite(
        [_synthetic("blocks", 1000, 300_000), _synthetic("banded", 10_000, 600_000)],
        _LEL,
        target=SOLVED,
        shares=END,
        measure_memory=True,
    ),
    "longevity": Suite(
        [_synthetic("block Rastrigin", 96, budget) for budget in (40_000, 160_000)],
        _LEL | {"LEL, 25% never told": _ours(lel, schedule=Schedule(lost=0.25))},
        shares=END,
        measure_memory=True,
    ),
    "paper": Suite(
        [_paper_case(name, budget) for budget in (10_000, 50_000) for name in paper_functions.NAMES],
        {paper.DEFAULT: _ours(paper.default)},
        {variant: _ours(paper.published, variant) for variant in paper.VARIANTS}
        | {
            "DG2+CC": Solver(paper.dg2_cc),
            "jSO": Solver(paper.jso, ("minionpy",)),
            "sep-CMA-ES": Solver(paper.sep_cma_es, ("cmaes",)),
        },
        target=paper_functions.FLOOR / 1000,  # from here on the log gap is within 0.0005 of its floor
        shares=END,
    ),
}
