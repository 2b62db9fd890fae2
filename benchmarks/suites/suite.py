"""What a suite is, and the usual ways to make its cases."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

from benchmarks.meter import CURVE
from benchmarks.problems.problem import Problem, with_noise
from benchmarks.problems.synthetic import synthetic
from benchmarks.solvers.catalogue import Solver
from benchmarks.table import Job

SOLVED = 1e-8
NOISES = {
    "0.1%": (0.001, 0.0),
    "1%": (0.01, 0.0),
    "10%": (0.1, 0.0),
    "± 0.1": (0.0, 0.1),
}  # a share of the gap, and a constant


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


def synthetic_case(
    name: str, d: int, budget: int, seeds: int = 1, distortion: str = "", only: Sequence[str] = ()
) -> Case:
    label = f"{name} {d}" + f" ({distortion})" * bool(distortion)
    return Case(label, partial(synthetic, name, d, distortion), budget, range(seeds), only)


def fixed_case(name: str, budget: int, build: Callable[..., Problem], *arguments: object) -> Case:
    """A problem with one instance, whatever the seed."""
    return Case(name, lambda seed: build(*arguments), budget)


def case_with_outputs(name: str, d: int, budget: int, form: Callable[[Problem], Problem] = lambda same: same) -> Case:
    return Case(f"{name} {d}", lambda seed: form(synthetic(name, d, "", seed, with_outputs=True)), budget)


def noisy_case(case: Case, noise: str) -> Case:
    def build(seed: int) -> Problem:
        return with_noise(case.build(seed), *NOISES[noise], seed)

    return Case(f"{case.name}, {noise}", build, case.budget, range(3))
