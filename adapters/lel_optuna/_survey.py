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
        self._switches: set[str] = set()  # the parameters that the space may branch on
        self._levels: set[tuple[str, float]] = set()  # those of theirs that have been seen
        self._authority: dict[str, tuple[bool, int]] = {}
        self._changes: dict[str, list[int]] = defaultdict(list)
        self.expect(declared)

    def expect(self, distributions: Mapping[str, BaseDistribution]) -> None:
        """Take these distributions for names that no trial has shown."""
        for name in distributions.keys() - self.distributions.keys():
            self._authority[name] = True, -1
            self._set(name, distributions[name])

    def take_in(self, trial: FrozenTrial, ran_here: bool) -> None:
        """`ran_here`: unlike one that came through `add_trial`, the trial surely ran this study's objective."""
        names, authority = _names_in(trial), (ran_here, trial.number)
        self.unconfirmed.difference_update(names if ran_here else ())
        for name, distribution in trial.distributions.items():
            if authority > self._authority.get(name, (False, -1)):
                self._authority[name] = authority
                if distribution != self.distributions.get(name):
                    self._changes[name] += [trial.number] if ran_here and name in self.distributions else []
                    self._set(name, distribution)
        if trial.state == TrialState.COMPLETE:
            levels = {(name, value_in(trial, name)) for name in names & self._switches}
            # Names that come or go with a new level are conditional. Otherwise a new name means a new objective.
            if self._levels and any(name in self.seen for name, _ in levels - self._levels):
                self.conditional |= names ^ self.seen.keys()
            elif ran_here:
                self.conditional.update(name for name in self.seen.keys() - names if self.seen[name] < trial.number)
            self._levels |= levels
        self.seen |= dict.fromkeys(names - self.seen.keys(), trial.number)
        self.constraints.update(_host.constraints_of(trial))

    def fits(self, trial: FrozenTrial, space: Space) -> bool:
        """Whether a trial shows a value of the present objective in `space`."""
        lacking = {*space.ranges, *self.seen.keys() & {_CONSTRAINED}} - _names_in(trial)
        return lacking <= self.conditional and space.holds(trial)

    def _set(self, name: str, distribution: BaseDistribution) -> None:
        changes, allowed = self._changes[name][-_MOVING_CHANGES:], Range.of(distribution)
        moving = len(changes) == _MOVING_CHANGES and changes[-1] - changes[0] < _MOVING_WINDOW
        self.ranges[name] = MOVING if moving or self.ranges.get(name) == MOVING else allowed
        self.distributions[name] = distribution
        if allowed.high - allowed.low < allowed.step * _MOST_BRANCHES:
            self._switches.add(name)


def _names_in(trial: FrozenTrial) -> set[str]:
    return {*trial.params, _CONSTRAINED} if _host.constraints_of(trial) else set(trial.params)
