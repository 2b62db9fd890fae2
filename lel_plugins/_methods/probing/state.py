"""What the activities of the default method share."""

from typing import NamedTuple

import numpy as np

from lel_plugins._methods.contract import ProblemSpec
from lel_plugins._methods.probing.diagnosis import Diagnosis
from lel_plugins._methods.probing.incumbent import Incumbent
from lel_plugins._methods.probing.line import Line
from lel_plugins._methods.probing.linkage import Linkage
from lel_plugins._methods.probing.merit import Merit
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.settings import ProbingSettings
from lel_plugins._operator import Base
from lel_plugins._types import Floats, Indices

# What a line search adds to the cost of a step.
LINE_COST = 6
# The first scan of each variable and the first try of each level are the surest escapes, and get this weight once the
# descent has settled.
FIRST_TRIES = 6.0
# From this share of the budget on, even a rugged objective gains most by descending to the bottom of its basin.
_POLISH_FROM = 0.9
# A descent whose steps gain less than this share of the value has as good as found the bottom.
_SETTLED = 1e-6
# Components whose effects lie within this factor of the largest count the same, and none counts less than this.
_SAME_STAKE, _LEAST_PRIORITY = 10.0, 0.01


class Regime(NamedTuple):
    """The state of the run, as far as the weights of the searches depend on it."""

    descending: bool  # the model search has not stalled
    rugged: bool  # local slopes say little about where to go
    settled: bool  # the model search has next to nothing left to gain
    first_descent: bool  # it shares with no escape, because small budgets are best spent on it alone

    def escape_weight(self, smooth: float, stalled: float, rugged: float) -> float:
        return 0.0 if self.first_descent else rugged if self.rugged else smooth if self.descending else stalled


class State:
    def __init__(self, spec: ProblemSpec, settings: ProbingSettings) -> None:
        self.spec, self.domain, self.rng, self.settings = spec, spec.domain, spec.rng, settings
        self.graded = spec.domain.graded()
        self.diagnosis = Diagnosis(spec)
        self.linkage = Linkage(spec, settings.learn_graph)
        self.merit = Merit(spec.feasibility)
        self.incumbent = Incumbent(Base(spec.domain.start.copy()))
        self.evaluations = 0
        self.line_up()

    def line_up(self) -> None:
        graph = self.linkage.graph if self.linkage.usable else None
        self.line = Line(self.domain.dimension, graph, self.settings, self.rng)

    @property
    def descending(self) -> bool:
        return bool(self.diagnosis.gain_rates.any())

    @property
    def coupled_share(self) -> float:
        """The share of the variables that cannot be searched one at a time."""
        return 1.0 if self.diagnosis.inseparable else self.line.coupled_share

    def expected_gain(self, known_only: bool = False) -> float:
        """Of the model search's next step; inf while a component has yet to show its own, unless `known_only`."""
        rates = self.diagnosis.gain_rates
        rates = np.where(rates < np.inf, rates, 0.0) if known_only else rates
        return float(rates.max() * (self.line.sizes[rates.argmax()] + LINE_COST))

    def priorities(self) -> Floats:
        """For each variable, from 0 to 1: how much of the gap its component may hold, judged by wide steps."""
        line = self.line
        if line.graph is None or not 0 < abs(self.incumbent.value) < np.inf:
            return np.ones(self.domain.dimension)
        # One step says little about a single variable, so the independent ones are judged together.
        groups = np.where(line.coupled, line.component_of, len(line.sizes))
        effects = np.bincount(groups, np.fmin(self.linkage.effects, np.inf))
        # No group holds more than the whole value, so the others' turn comes as the heavy ones are solved.
        stakes = np.minimum(effects[groups], abs(self.incumbent.value))
        return np.asarray(np.maximum(np.fmin(_SAME_STAKE * (stakes / stakes.max()), 1.0), _LEAST_PRIORITY))

    def model_of(self, variables: Indices) -> Model:
        variables = variables[self.graded[variables]]
        model = Model(self.domain, variables, self.line.edges(variables))
        model.hessian_diagonal = self.diagnosis.hessian_diagonal[variables]
        return model

    def some_by_priority(self, variables: Indices) -> Indices:
        """`variables` in a random order, each kept with its priority as the chance."""
        shuffled = self.rng.permutation(variables)
        chances = self.priorities()[shuffled]
        return shuffled if (chances == 1).all() else shuffled[self.rng.random(len(shuffled)) * chances.max() < chances]

    def regime(self) -> Regime:
        descending, diagnosis = self.descending, self.diagnosis
        polishing = _POLISH_FROM <= self.evaluations / (self.spec.budget or np.inf) <= 1
        rugged = diagnosis.hidden_constraint or (diagnosis.rugged and not (descending and polishing))
        settled = not descending or self.expected_gain() < _SETTLED * abs(self.incumbent.value)
        before_probing = self.linkage.undecided and self.evaluations <= self.linkage.due
        return Regime(descending, rugged, settled, descending and not rugged and before_probing)
