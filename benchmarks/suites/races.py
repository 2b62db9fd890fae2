"""The suites in which LEL meets other optimizers."""

from benchmarks.meter import END
from benchmarks.problems import cutest, design, mixed, public, squares, tuning
from benchmarks.solvers.catalogue import MANUAL, SAMPLER, VALUE_ONLY, peers_named, with_library
from benchmarks.solvers.lel import lel
from benchmarks.suites.suite import (
    NOISES,
    SOLVED,
    Case,
    Suite,
    case_with_outputs,
    fixed_case,
    noisy_case,
    synthetic_case,
)

_CLASSIC = peers_named("L-BFGS-B", "sep-CMA-ES", "dd-CMA-ES", "CMA-ES")
_PUBLIC = _CLASSIC | peers_named("NGOpt")


def _bbob(suite: str, dimension: int, instance: int, budget: int) -> list[Case]:
    return [fixed_case(f"f{n}", budget, public.bbob, suite, n, dimension, instance) for n in range(1, 25)]


_STRUCTURED = (
    *("sphere", "ordered blocks", "blocks", "windows", "banded", "dense"),
    *("block ellipsoid", "grid", "tree", "hub", "fading"),
)
_ROUGH = (
    *(("blocks", "float32"), ("blocks", "square root"), ("grid", "six digits")),
    *(("block abs", ""), ("block Rastrigin", "")),
)
_FITS = [fixed_case(name, 1000, squares.fit, name) for name in squares.FITS]
_HOCK_SCHITTKOWSKI = {
    "HS71": 17.0140173,
    "HS100": 680.6300573,
    "HS104": 3.9511634396,
    "HS106": 7049.24802,
    "HS107": 5055.011803,
    "HS113": 24.3062091,
    "HS114": -1768.80696,
    "HS116": 97.5875096,
}
_NOISY = (
    *(("grid", 48, noise) for noise in NOISES),
    *(("banded", 48, "± 0.1"), ("blocks", 48, "1%"), ("dense", 24, "1%"), ("block Rastrigin", 48, "1%")),
)
RACES = {
    "structured": Suite(
        [*(synthetic_case(name, 96, 20_000, 5) for name in _STRUCTURED), synthetic_case("chain", 384, 20_000, 5)],
        MANUAL,
        _CLASSIC,
        target=SOLVED,
    ),
    "rough": Suite([synthetic_case(name, 96, 10_000, 5, how) for name, how in _ROUGH], MANUAL, _CLASSIC, target=SOLVED),
    "hidden": Suite(
        [synthetic_case(name, 64, 10_000, 3) for name in ("grid and total", "grid and kinked total", "overlapping")],
        MANUAL,
        peers_named("L-BFGS-B", "dd-CMA-ES"),
        target=SOLVED,
        shares=END,
    ),
    "cutest": Suite(
        [fixed_case(name, 100 * entry.dimension, cutest.cutest, name) for name, entry in cutest.ENTRIES.items()],
        {"LEL": VALUE_ONLY},
        _PUBLIC,
        ("optiprofiler",),
    ),
    "largescale": Suite(_bbob("bbob-largescale", 80, 1, 8000), MANUAL, _PUBLIC, ("cocoex",)),
    "small": Suite(
        _bbob("bbob", 10, 3, 300),
        MANUAL,
        _PUBLIC | peers_named("BOBYQA", "NgIohTuned", "CmaEsSampler", "TPESampler"),
        ("cocoex",),
    ),
    "lsgo": Suite(
        [fixed_case(f"F{n}", 120_000, public.cec2013_large_scale, n) for n in range(1, 16)],
        MANUAL,
        modules=("cec2013lsgo",),
        shares=END,
    ),
    # The last argument of each application is the least value that a run had reached when it was added.
    "applications": Suite(
        [
            fixed_case("dynamic dispatch 120", 12_000, public.cec2011, 11, 51762.36199377863),
            fixed_case("hydrothermal schedule 96", 9600, public.cec2011, 18, 936412.7013614058),
            fixed_case("Lennard-Jones 30", 3000, public.cec2011, 2, -23.964131241816094),
            fixed_case("Bragg mirror 80", 8000, public.bragg_mirror, 40, 0.0035712368619043033),
            fixed_case("fishing 100", 10_000, public.fishing, 100, -7.623374296455425),
        ],
        MANUAL,
        _PUBLIC | peers_named("TwoPointsDE"),
        ("minionpy", "nevergrad"),
    ),
    "fits": Suite(
        _FITS,
        {"LEL": VALUE_ONLY, "LEL within ±1e9": with_library(lel, value_only=True, largest=1e9)},
        peers_named("Nelder-Mead"),
        ("optiprofiler",),
        target=SOLVED,
        shares=END,
    ),
    "residuals": Suite(
        [
            *(case_with_outputs(name, d, 30 * d) for name, d in (("grid", 96), ("blocks", 48))),
            *(fixed_case(f"{name} 60", 1800, squares.system, name, 60) for name in squares.SYSTEMS),
            *_FITS,
        ],
        MANUAL,
        peers_named("least_squares", "DFO-LS"),
        ("optiprofiler",),
        target=SOLVED,
        shares=END,
    ),
    "terms": Suite(
        [
            *(case_with_outputs(name, 96, 2880, squares.as_terms) for name in ("grid", "blocks")),
            *(case_with_outputs(name, 96, 2880) for name in ("block ellipsoid", "block Rastrigin")),
            fixed_case("extended Powell 60", 1800, lambda: squares.as_terms(squares.system("extended Powell", 60))),
            fixed_case("CRAGGLVY 100", 3000, cutest.cutest, "CRAGGLVY"),
            fixed_case("TOINTGOR 50", 1500, cutest.cutest, "TOINTGOR"),
        ],
        MANUAL | {"LEL, value only": VALUE_ONLY},
        modules=("optiprofiler",),
        target=SOLVED,
        shares=END,
    ),
    "constraints": Suite(
        [
            *(fixed_case(name, 600, design.hock_schittkowski, name, best) for name, best in _HOCK_SCHITTKOWSKI.items()),
            fixed_case("hanging chain 48", 4000, design.hanging_chain, 25, 1.26764885536),
            fixed_case("cantilever 100", 8000, design.cantilever, 50, 63704.473118),
            fixed_case("truss 124", 8000, design.truss, 9062.0542356),
        ],
        MANUAL,
        peers_named("SLSQP", "SLSQP, scaled"),
        ("optiprofiler",),
        target=1e-6,
        shares=END,
    ),
    "noise": Suite(
        [
            *(noisy_case(synthetic_case(name, d, 100 * d), noise) for name, d, noise in _NOISY),
            *(noisy_case(fixed_case(f"bbob f{n} 10", 2000, public.bbob, "bbob", n, 10, 3), "1%") for n in (8, 10, 17)),
        ],
        MANUAL,
        peers_named("dd-CMA-ES", "SPSA"),
        ("cocoex",),
        shares=END,
    ),
    "tuning": Suite(
        [Case(name, lambda seed, build=build: build(), 60, range(8)) for name, build in tuning.STUDIES.items()],
        SAMPLER,
        peers_named("TPESampler", "RandomSampler"),
        ("sklearn",),
        shares=(0.25, 0.5, 1.0),
    ),
    "mixed": Suite(
        [
            Case("switched 35", mixed.switched, 1000, range(3)),
            Case("bbob-mixint 20", mixed.bbob_mixint, 1000, range(1, 25)),
        ],
        SAMPLER,
        peers_named("TPESampler"),
        ("cocoex",),
        shares=END,
    ),
}
