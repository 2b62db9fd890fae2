"""Runs an evolution strategy on each component: for ripples, plateaus, noise and hidden constraints."""

import math

import numpy as np

from lel_plugins._methods.probing.activity import Change, Job, Search
from lel_plugins._methods.probing.noise import Noise
from lel_plugins._methods.probing.searches.evolution.strategy import Strategy
from lel_plugins._methods.probing.state import Regime
from lel_plugins._operator import Base, Probe, Round, Searcher
from lel_plugins._types import Floats, Indices

# Ending a turn wastes the samples that are out, so with many workers it goes on for this many more generations.
_OVERTIME = 8
# A turn is short enough that the other searches are not kept waiting, and takes about this many evaluations.
_GENERATIONS, _FIRST_COST = 3, 50
# Independent variables are best searched one at a time, and leave it this much of its weight.
_LEAST_COUPLED = 0.005


class Evolution(Searcher):
    """One turn of a strategy. It always has a spare probe, however many are out."""

    purpose = "evolution strategy"
    sampling = True

    def __init__(
        self, strategy: Strategy, base: Base, generations: int, noise: Noise, rng: np.random.Generator
    ) -> None:
        super().__init__(base, strategy.variables)
        self.strategy = strategy
        self.generations = generations
        self.noise = noise
        self.rng = rng
        self.round: Round[int] = Round(essential=False)
        self.samples: dict[int, Floats] = {}
        self.scored: list[tuple[Floats, float]] = []
        self.drawn: list[Floats] = []
        self.issued = 0

    def offer(self) -> Probe | None:
        self.strategy.current(self.best.x)
        self._collect()
        back, out = len(self.scored), self.round.open
        # With many workers a generation waits for as many results as are still out, or most would be stale.
        if back >= max(self.strategy.population, out) and self.base.known:
            self._learn()
            self.generations -= 1
            if (
                self.strategy.distribution is None
                or (self.generations <= 0 and not out)
                or self.generations < -_OVERTIME
            ):
                self.done = True
                return None
            back = 0
        return self.spare() if back + out < self.strategy.population else None

    def spare(self) -> Probe:
        if not self.drawn:
            pairs = self.strategy.textbook // 2
            self.drawn = list(self.strategy.current(self.best.x).sample(pairs, self.rng))
        self.issued += 1
        self.samples[self.issued] = self.drawn.pop()
        return self.round.probe(self.issued, self._point(self.samples[self.issued]))

    def _point(self, sample: Floats) -> Floats:
        return self.base.moved(self.variables, self.strategy.domain.snap(sample, self.variables))

    def _collect(self) -> None:
        for key, value in self.round.results.items():
            sample = self.samples.pop(key)
            if not math.isnan(value):
                self.scored.append((sample, value))
        self.round.results.clear()

    def _learn(self) -> None:
        samples, values = map(np.array, zip(*self.scored, strict=True))
        self.scored, self.drawn = [], []
        if values.min() < self.best.value:
            self.best = Base(self._point(samples[values.argmin()]), float(values.min()))
        self.strategy.learn(samples, values, self.best.value, self.noise)


class EvolutionStrategy(Search):
    last_resort = True
    running: dict[int, Evolution]  # by group

    def adapt(self, change: Change) -> None:
        if change.new_line:
            line, diagnosis = self.state.line, self.state.diagnosis
            # Independent variables share one strategy: alone, each would be better served by a scan.
            groups = [line.variables(line.component(index)) for index in np.flatnonzero(line.sizes > 1).tolist()]
            self._evolve_in(groups if line.coupled.all() else [*groups, np.flatnonzero(~line.coupled)])
            self.united, diagnosis.inseparable = False, diagnosis.noise_dominated or diagnosis.hidden_constraint

    def first_cost(self) -> int:
        return _FIRST_COST

    def weight(self, regime: Regime) -> float:
        """The most among the escapes, because its gains come late and all at once."""
        weight = regime.escape_weight(smooth=0.08, stalled=0.8, rugged=20.0) * self.state.settings.evolution
        return weight * max(self.state.coupled_share, _LEAST_COUPLED)

    def takes_precedence(self) -> bool:
        """It needs no value at the start."""
        return self.state.incumbent.value == math.inf

    def start(self) -> Job | None:
        """With precedence it only holds the others back, so that late probes are raced before it takes the workers."""
        return None if self.takes_precedence() else self.start_when_idle()

    def start_when_idle(self) -> Job | None:
        """A turn for the group that has had the fewest for its size, unless all are having one."""
        state = self.state
        if state.diagnosis.inseparable and not self.united:
            self._unite(narrow=not state.diagnosis.noise_dominated)
        self.running = {index: turn for index, turn in self.running.items() if not turn.done}
        waited = self.turns / self.group_sizes
        waited[list(self.running)] = np.inf
        if (index := int(waited.argmin())) in self.running:
            return None
        strategy = self.strategies[index]
        self.turns[index] += strategy.population / state.priorities()[strategy.variables].max()
        self.running[index] = Evolution(strategy, state.incumbent.base, _GENERATIONS, state.diagnosis.noise, state.rng)
        return Job(self, self.running[index])

    def finish(self, job: Job) -> None:
        """Under noise the best value is luck, and the mean of the population is the better bet."""
        state, strategy = self.state, self.strategies[0]
        if state.diagnosis.noise_dominated and self.united and strategy.distribution is not None:
            state.diagnosis.candidates.evolution.propose(state.domain.snap(strategy.average), strategy.kept)
            strategy.kept = 1.0

    def _unite(self, narrow: bool) -> None:
        """Evolve all variables together, so that each evaluation informs them all."""
        self._evolve_in([np.arange(self.state.domain.dimension)])
        self.strategies[0].runs = int(narrow)
        self.united = self.state.diagnosis.inseparable = True

    def _evolve_in(self, groups: list[Indices]) -> None:
        self.strategies = [Strategy(self.state.domain, group) for group in groups]
        self.group_sizes = np.array([len(group) for group in groups])
        self.turns = np.zeros(len(groups))
        self.running = {}
