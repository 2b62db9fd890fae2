"""Block coordinate descent on a chain of dense groups whose weights differ so much that no one model suits them all."""

import math

import numpy as np

from lel_plugins._methods.probing.line import Interval
from lel_plugins._methods.probing.searches.model.descent import Descent
from lel_plugins._methods.probing.searches.model.quadratic import Model
from lel_plugins._methods.probing.state import LINE_COST, State
from lel_plugins._structure.graph import subgraph
from lel_plugins._structure.groups import overlapping_groups
from lel_plugins._types import Indices

# Groups whose effects lie within this factor of each other are better searched as a whole. Those of equal weight
# differ by up to about 3.
_UNEQUAL = 10.0
# Alternating between groups ends slowly, so the whole takes over after this many times the cost of its Hessian.
_PATIENCE = 3


def unequal_groups(state: State, variables: Indices) -> list[Indices]:
    """The component's groups, heaviest first, each without the variables that a heavier one has. Empty if alike."""
    groups = [variables[members] for members in overlapping_groups(subgraph(state.linkage.graph, variables))]
    effects = np.array([np.median(state.linkage.effects[group]) for group in groups])
    if not groups or not effects.max() > _UNEQUAL * effects.min():
        return []
    taken, parts = ~state.graded, []
    for group in (groups[index] for index in np.argsort(-effects)):
        parts.append(group[~taken[group]])
        taken[group] = True
    return [part for part in parts if len(part)]


class Groups:
    """Chooses among the groups as `Intervals` does among intervals, but keeps a model for each."""

    def __init__(self, state: State, parts: list[Indices], whole: Model) -> None:
        self.line = state.line
        self.models = [state.model_of(part) for part in parts]
        self.rates = np.full(len(parts), np.inf)
        self.evaluations_left = _PATIENCE * whole.cost

    @property
    def whole_rate(self) -> float:
        """Never zero, because the whole is still to be tried when every group has stalled."""
        return max(float(self.rates.max()) if self.evaluations_left > 0 else 0.0, math.ulp(0.0))

    def choose(self, busy: bool, rng: np.random.Generator) -> tuple[Interval, Model] | None:
        rates = np.where([self.line.free(model.variables).all() for model in self.models], self.rates, 0.0)
        if self.evaluations_left <= 0 or not rates.any():
            return None
        model = self.models[rates.argmax()]
        positions = self.line.position[model.variables]
        return (int(positions.min()), int(positions.max()) + 1), model

    def learn(self, descent: Descent, interval: Interval, rate: float, evaluations: int) -> None:
        if descent.model in self.models:
            self.evaluations_left -= evaluations
            self.rates[self.models.index(descent.model)] = 0.0 if descent.stalled else rate
        elif not descent.stalled:
            self.disturb(self.line.position[descent.variables], rate * evaluations)

    def disturb(self, positions: Indices, gain: float) -> None:
        for index, model in enumerate(self.models):
            if np.isin(self.line.position[model.variables], positions).any():
                self.rates[index] = max(self.rates[index], gain / (len(positions) + LINE_COST))
                model.disturb()
