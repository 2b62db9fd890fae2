"""The optimizers by the names that they have in the tables."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from benchmarks.meter import Meter
from benchmarks.solvers import hosts, peers
from benchmarks.solvers.lel import lel


class Solver(NamedTuple):
    run: Callable[[Meter, int], Any]  # may return its state, which is then weighed
    modules: tuple[str, ...] = ()  # what it imports, beyond numpy and SciPy


def with_library(run: Callable[..., Any], *arguments: str, host: tuple[str, ...] = (), **options: Any) -> Solver:
    return Solver(partial(run, *arguments, **options), ("lel_plugins", *host))


MANUAL = {"LEL": with_library(lel)}
VALUE_ONLY = with_library(lel, value_only=True)
SAMPLER = {"LELSampler": with_library(hosts.in_optuna, "LELSampler", host=("optuna", "lel_optuna"))}
IN_NEVERGRAD = {"LEL in Nevergrad": with_library(hosts.in_nevergrad, "LEL", host=("nevergrad", "lel_nevergrad"))}
_PEERS = {
    "L-BFGS-B": Solver(peers.l_bfgs_b),
    "sep-CMA-ES": Solver(partial(peers.cma_es, CMA_diagonal=True), ("cma",)),
    "dd-CMA-ES": Solver(partial(peers.cma_es, CMA_diagonal_decoding=1), ("cma",)),
    "CMA-ES": Solver(peers.cma_es, ("cma",)),
    "Nelder-Mead": Solver(peers.nelder_mead),
    "least_squares": Solver(peers.scipy_least_squares),
    "DFO-LS": Solver(peers.dfo_ls, ("dfols",)),
    "SLSQP": Solver(peers.slsqp),
    "SLSQP, scaled": Solver(partial(peers.slsqp, scaled=True)),
    "SPSA": Solver(peers.spsa),
    "BOBYQA": Solver(peers.bobyqa, ("nlopt",)),
    **{
        name: Solver(partial(hosts.in_nevergrad, name), ("nevergrad",))
        for name in ("NGOpt", "NgIohTuned", "TwoPointsDE", "RandomSearch", "CMA")
    },
    **{name: Solver(partial(hosts.in_optuna, name), ("optuna",)) for name in ("TPESampler", "RandomSampler")},
    "CmaEsSampler": Solver(partial(hosts.in_optuna, "CmaEsSampler"), ("optuna", "cmaes")),
}


def peers_named(*names: str) -> dict[str, Solver]:
    return {name: _PEERS[name] for name in names}
