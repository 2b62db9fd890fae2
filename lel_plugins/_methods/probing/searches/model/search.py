"""Gives the model search's next turn to the component that promises the most gain for an evaluation."""

import numpy as np

from lel_plugins._methods.probing.activity import Change, Job, Move, Search
from lel_plugins._methods.probing.searches.model.descent import Descent
from lel_plugins._methods.probing.searches.model.groups import Groups, unequal_groups
from lel_plugins._methods.probing.searches.model.intervals import LEFT_TO_DESCENT, Intervals
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.state import LINE_COST, Regime, State
from lel_plugins._types import Floats

# A turn lasts about as long as one measurement of a sparse Hessian does. Without a graph it is one step.
_STEPS = 3
# A shorter component is always searched whole.
_LEAST_DIVISIBLE = 24
# A step of this share of the range is no mere slide into the nearest ripple.
LONG_STEP = 0.04
# A stalled component is tried again once the noise has fallen by this factor.
_QUIETER = 1e-3
# On a rugged objective it gets this much of its weight.
RUGGED_WEIGHT = 0.2


class ModelSearch(Search):
    local = True

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.models: dict[int, Model] = {}

    def adapt(self, change: Change) -> None:
        if not change.new_line:
            return
        state, line, diagnosis = self.state, self.state.line, self.state.diagnosis
        count, earlier = len(line.sizes), self.models if change is Change.GRAPH and line.graph is not None else {}
        self.steps = 1 if line.graph is None else _STEPS
        self.models = {}
        self.intervals: dict[int, Intervals | Groups] = {}
        self.modelled = np.bincount(line.component_of, state.graded, count) > 0
        self.divisible = (line.sizes >= _LEAST_DIVISIBLE) & (line.graph is not None)
        self.stalled_at = np.zeros(count)  # the noise at which each component stalled
        self.first_looks = np.ones(count)
        self.probed_here = np.zeros(count, dtype=bool)  # probing's differences still hold for the component
        diagnosis.descents, diagnosis.long_steps = 0, True
        diagnosis.gain_rates = np.where(self.modelled, np.inf, 0.0)
        diagnosis.hessian_diagonal = np.full(state.domain.dimension, np.nan)
        for old in (model for model in earlier.values() if model.edges is not None):
            new = self._whole_model(index := int(line.component_of[old.variables[0]]))
            if np.array_equal(new.variables, old.variables) and new.cost == old.cost:
                self.models[index] = old
                old.disturb()
        # Probing's wide steps hint at where the gain lies, and are a first model if the search is where they were.
        if (differences := state.linkage.differences) is not None and line.graph is not None:
            effects = np.bincount(line.component_of, np.fmin(np.abs(differences.rises), np.inf))
            diagnosis.gain_rates = np.minimum(
                diagnosis.gain_rates, np.maximum(effects / line.sizes, np.finfo(float).tiny)
            )
            self.probed_here[:] = differences.value == state.incumbent.value

    def review(self) -> None:
        diagnosis = self.state.diagnosis
        if not diagnosis.measuring:
            revived = self.stalled_at * _QUIETER > diagnosis.noise.at(self.state.incumbent.value)
            diagnosis.gain_rates[revived], self.stalled_at[revived] = np.inf, 0.0

    def weight(self, regime: Regime) -> float:
        applies = regime.descending and self.state.linkage.totals is None
        return applies * (RUGGED_WEIGHT if regime.rugged else 1.0)

    def expected_rate(self) -> float:
        return float(self.state.diagnosis.gain_rates.max())

    def notice(self, move: Move) -> None:
        line, diagnosis, variables = self.state.line, self.state.diagnosis, move.variables
        if move.by is self or not move.gain > diagnosis.significant(self.state.incumbent.value + move.gain):
            return
        touched, gain, rates = line.component_of[variables], LEFT_TO_DESCENT * move.gain, diagnosis.gain_rates
        self.probed_here[touched] = False
        for index in np.unique(touched[self.modelled[touched]]).tolist():
            rates[index], self.stalled_at[index] = max(rates[index], gain / (len(variables) + LINE_COST)), 0.0
            if index in self.models:
                self.models[index].disturb()
            if index in self.intervals:
                self.intervals[index].disturb(line.position[variables[touched == index]], gain)

    def start(self) -> Job | None:
        state, line, incumbent = self.state, self.state.line, self.state.incumbent
        rates = np.where((line.running == 0) | self.divisible, state.diagnosis.gain_rates, 0.0)
        while rates[index := self._most_promising(rates)] > 0:
            rates[index] = 0
            busy = bool(line.running[index])
            whole = self.models.get(index) if busy else self._whole_model(index)
            chosen = self.intervals[index].choose(busy, state.rng) if index in self.intervals else None
            if whole is None or (busy and not chosen):
                continue
            interval, model = chosen or (line.component(index), whole)
            descent = Descent(model, incumbent.base, incumbent.value, state.diagnosis.noise, self.steps, state.rng)
            return Job(self, descent, interval)
        return None

    def finish(self, job: Job) -> None:
        descent, interval, line, diagnosis = job.operator, job.interval, self.state.line, self.state.diagnosis
        assert isinstance(descent, Descent)
        assert interval is not None
        index, cost, rates = line.component_at(interval), max(job.evaluations, 1), diagnosis.gain_rates
        rate = (descent.base.value - descent.best.value) / cost
        if index in self.intervals:
            self.intervals[index].learn(descent, interval, rate, cost)
        if descent.model is not self.models[index]:
            self.models[index].disturb()
            rates[index] = max(rate, self.intervals[index].whole_rate)
        elif descent.stalled:
            rates[index], self.stalled_at[index] = 0.0, diagnosis.noise.at(descent.best.value)
        else:
            rates[index] = descent.last_gain / (len(descent.variables) + LINE_COST)
        diagnosis.long_steps = bool(np.abs(descent.last_move / descent.model.width).max() > LONG_STEP)
        diagnosis.hessian_diagonal[descent.variables] = descent.model.hessian_diagonal
        diagnosis.kinked |= descent.model.kinks.kinked and not descent.stalled
        diagnosis.note_descent(descent.blocked, descent.stalled)
        if not rates.any():
            diagnosis.doubt_noise(self.state.incumbent.value, even_round_off=True)
            diagnosis.scales_in_doubt = True

    def _most_promising(self, rates: Floats) -> int:
        """Components whose rates are unknown take turns by priority, so that none is starved by another."""
        unknown = np.flatnonzero(rates == np.inf)
        if len(unknown) < 2:
            return int(rates.argmax())
        line = self.state.line
        index = int(
            unknown[np.argmin(self.first_looks[unknown] / self.state.priorities()[line.order[line.stops[unknown] - 1]])]
        )
        self.first_looks[index] += 1
        return index

    def _whole_model(self, index: int) -> Model:
        if index not in self.models:
            state, whole = self.state, self.state.line.component(index)
            model = self.models[index] = state.model_of(state.line.variables(whole))
            if state.linkage.differences is not None and self.probed_here[index]:
                model.start_from(state.linkage.differences)
            # In a dense component every variable is another's partner, and no interval can settle alone.
            if self.divisible[index] and model.cheap:
                cost = 1 + model.cost / len(model.variables) / self.steps
                self.intervals[index] = Intervals(state, whole, cost, self.steps)
            elif self.divisible[index] and (parts := unequal_groups(state, state.line.variables(whole))):
                self.intervals[index] = Groups(state, parts, model)
        return self.models[index]
