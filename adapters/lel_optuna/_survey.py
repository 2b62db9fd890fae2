"""The search space, as the finished trials reveal it."""

from collections import defaultdict
from collections.abc import Mapping

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from lel_optuna import _host
from lel_optuna._space import MOVING, Range, Space, value_in

# A person changes a range now and then. One that changes this often within so few trials depends on other parameters.
_MOVING_CHANGES, _MOVING_WINDOW = 3, 50
# A space seldom branches on a parameter with more levels than this.
_MOST_BRANCHES = 20
_CONSTRAINED = "lel:constraints"  # stands among a trial's names if it has constraints, which can be inactive too


class Survey:
    """Every parameter ever seen, with its latest distribution. Optuna's intersection would drop conditional ones."""

    def __init__(self, declared: Mapping[str, BaseDistribution]) -> None:
        self.distributions: dict[str, BaseDistribution] = {}
        self.ranges: dict[str, Range] = {}
        self.constraints: set[str] = set()
        self.seen: dict[str, int] = {}  # the first trial that was seen to have each name
        self.conditional: set[str] = set()  # a trial that lacks one of these shows the present objective all the same
        self.unconfirmed = set(declared)  # the objective may yet use another kind of distribution for these
        self._levels: dict[str, set[float]] = defaultdict(set)
        self._authority: dict[str, tuple[bool, int]] = {}
        self._changes: dict[str, list[int]] = defaultdict(list)
        self.expect(declared)

    def expect(self, distributions: Mapping[str, BaseDistribution]) -> None:
        """Take these distributions for names that no trial has shown."""
        for name in distributions.keys() - self.distributions.keys():
            self._set(name, distributions[name], (True, -1))

    def take_in(self, trial: FrozenTrial, ran_here: bool) -> None:
        """`ran_here`: unlike one that came through `add_trial`, the trial surely ran this study's objective."""
        names, new_branch = _names_in(trial), False
        self.unconfirmed.difference_update(names if ran_here else ())
        for name, distribution in trial.distributions.items():
            if (ran_here, trial.number) > self._authority.get(name, (False, -1)):
                self._set(name, distribution, (ran_here, trial.number))
            _, low, high, step = self.ranges[name]
            if high - low < step * _MOST_BRANCHES and trial.state == TrialState.COMPLETE:
                new_branch |= bool(self._levels[name]) and value_in(trial, name) not in self._levels[name]
                self._levels[name].add(value_in(trial, name))
        # Names that come or go with a new level are conditional. Otherwise a new name means a new objective.
        if new_branch:
            self.conditional |= names ^ self.seen.keys()
        elif ran_here and trial.state == TrialState.COMPLETE:
            self.conditional.update(name for name in self.seen.keys() - names if self.seen[name] < trial.number)
        self.seen |= dict.fromkeys(names - self.seen.keys(), trial.number)
        self.constraints.update(_host.constraints_of(trial))

    def fits(self, trial: FrozenTrial, space: Space) -> bool:
        """Whether a trial shows a value of the present objective in `space`."""
        lacking = {*space.ranges, *self.seen.keys() & {_CONSTRAINED}} - _names_in(trial)
        return lacking <= self.conditional and space.holds(trial)

    def _set(self, name: str, distribution: BaseDistribution, authority: tuple[bool, int]) -> None:
        self._authority[name] = authority
        if distribution != self.distributions.get(name):
            if authority[0] and name in self.distributions:
                self._changes[name].append(authority[1])
            changes = self._changes[name][-_MOVING_CHANGES:]
            moving = len(changes) == _MOVING_CHANGES and changes[-1] - changes[0] < _MOVING_WINDOW
            self.ranges[name] = MOVING if moving or self.ranges.get(name) == MOVING else Range.of(distribution)
            self.distributions[name] = distribution


def _names_in(trial: FrozenTrial) -> set[str]:
    return {*trial.params, _CONSTRAINED} if _host.constraints_of(trial) else set(trial.params)
