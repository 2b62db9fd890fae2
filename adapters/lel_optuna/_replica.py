"""One process's copy of a study's search. It can be dropped at any moment and rebuilt from the storage."""

import functools
import logging
import math
import time

import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from lel_optuna import _host, _log, _record
from lel_optuna._options import Options
from lel_optuna._record import Graph, Start, Step
from lel_optuna._search import Search, digest, value_of
from lel_optuna._space import MOVING, Range, Space, Values, natural_order, value_in, values_in

logger = logging.getLogger(__name__)

# Reading the graph costs more than a step, so the gaps between readings grow with the run.
_LEAST_GRAPH_GAP, _GRAPH_GAP_SHARE = 8, 0.1
# Of the others' patience, a turn spends at most this share on serving them.
_SERVING_SHARE = 0.15
# Writing and reading a state costs as much as replaying some hundreds of points.
_REPLAYS_WORTH_A_STATE = 256
# The best of fewer trials than this is no better a start than a wide opening finds.
_TRIALS_WORTH_A_START = 30


class Replica:
    def __init__(self, study: Study, options: Options) -> None:
        self.log, self._options = _log.Log(options.search_space), options
        self.sign = -1.0 if study.direction == StudyDirection.MAXIMIZE else 1.0
        self._rewind(frozenset())

    def _rewind(self, withheld: frozenset[str]) -> None:
        self._name = self._head = digest(_record.VERSION, self._options.identity(), sorted(withheld))
        self._revision, self._withheld, self._cursor, self._graph_due = self.log.revision, withheld, 0, 0
        self.proposals: dict[int, tuple[Space, list[float]]] = {}  # for open trials
        self._search: Search | None = None
        self._begin(Start(0, {}, {}, [], None, False))

    def _begin(self, start: Start) -> None:
        self._start, self._space = start, Space(start.ranges, start.values)
        self._state, self._changes = b"", list[str]()  # the latest state is this with these changes
        self._behind: list[Step] = []  # the steps that the search has yet to repeat
        self._unsaved = 0  # the points asked since the latest state
        self._untold = set(self.log.finished)
        self._unfit: dict[int, set[int]] = {}  # untold trials to pass over, by the count of conditional names

    def sample(self, study: Study, trial: FrozenTrial, withheld: frozenset[str]) -> None:
        """Get a proposal for `trial`. Each set of names that a `PartialFixedSampler` withholds has its own search."""
        if withheld != self._withheld:
            self._rewind(withheld)
        if not self.log.claims(self._name):
            self.follow()  # a long replay should come before the turn, while nobody waits for it
        try:
            overtook = self.log.wait(study, trial, self._name)
            if trial.number not in self.log.sampled:
                _host.write(study, trial, _record.encode(step := self._advance(trial.number, overtook)))
                self.log.add(step)
        finally:
            if trial.number not in self.log.sampled:
                _host.write(study, trial, _record.claim(trial.number, None, False))
        self._read_steps()
        if trial.number not in self.proposals:  # another process sampled this very trial
            self.follow()

    def follow(self) -> Search | None:
        """The search after the latest step; None if there is no step, or one that this process cannot repeat."""
        self._read_steps()
        steps, self._behind = self._behind, []
        try:
            for step in steps:
                self._repeat(step)
        except Exception:  # no failure to repeat another's step may lock the study
            logger.debug("the step of trial %d cannot be repeated", step.trial, exc_info=True)
            self._search = None
        return self._search

    def copy(self, with_results: bool) -> Search:
        """A search apart from the shared one. It stands where the next step would ask, or before that step tells."""
        if not self.log.survey.ranges:
            raise ValueError("the study has no finished trial with parameters yet; run one, or give search_space")
        shared, (start, told) = self.follow(), self._plan(len(self.log.trials))
        search = self._new_search(start, shared.state() if shared and not start else b"")
        for number in told if with_results else ():
            search.tell(number)
        return search

    def _read_steps(self) -> None:
        """Take in what new steps say outright, which needs no arithmetic."""
        if self._revision != self.log.revision:
            self._rewind(self._withheld)
        self._untold.update(self.log.finished[self._cursor :])
        self._cursor = len(self.log.finished)
        while step := self.log.successors.get(self._head):
            self._note(step)
            self._behind.append(step)
        self.proposals = {number: each for number, each in self.proposals.items() if not self.log.is_finished(number)}

    def _note(self, step: Step) -> None:
        if step.start:
            self._begin(step.start)
        self._head, self._unsaved = step.after, self._unsaved + 1 + len(step.served)
        if step.state:
            self._changes.append(step.state)
            self._behind, self._unsaved = [], 0
        self._untold.difference_update(step.told)
        self.proposals |= {number: (self._space, point) for number, point in step.served.items()}

    def _latest_state(self) -> bytes:
        self._state, self._changes = functools.reduce(_record.patched, self._changes, self._state), []
        return self._state

    def _repeat(self, step: Step) -> None:
        if step.start or step.state:
            self._search = self._new_search(None, self._latest_state())
        if self._search and not step.state:
            for number in filter(self.log.is_finished, step.told):
                self._search.tell(number)
            points = [self._search.ask(number, step.budget) for number in (step.trial, *step.served)]
            if digest(step.before, step.trial, *points) != step.after:
                raise ArithmeticError("the replay asks other points")
        if self._search and (point := self._search.asked(step.trial)) is not None:
            self.proposals[step.trial] = self._space, point.tolist()

    def _advance(self, number: int, overtook: list[int]) -> Step:
        """Take the next step, for trial `number`, which holds the turn."""
        if (search := self.follow()) is None and self.log.sampled:
            logger.info("trial %d makes a warm start, after steps of other code, settings or arithmetic", number)
        start, told = self._plan(number)
        self._search = search = search if search and not start else self._new_search(start)
        for each in told:
            search.tell(each)
        points, deadline, state = {}, time.monotonic() + _SERVING_SHARE * _log.PATIENCE_SECONDS, None
        for each in dict.fromkeys([number, *overtook, *self.log.claims(self._name)]):
            if each in (number, *overtook) or time.monotonic() < deadline:
                points[each] = search.ask(each, self._options.budget)
        if (start or self._start).mixed or (self._unsaved + len(points)) * len(points) >= _REPLAYS_WORTH_A_STATE:
            state = _record.difference(b"" if start else self._latest_state(), search.state())
        after, graph = digest(self._head, number, *points.values()), self._new_graph(search)
        served = {each: point.tolist() for each, point in points.items() if each != number}
        self._note(
            step := Step(number, self._head, after, told, self._options.budget, start, graph, served, overtook, state)
        )
        self.proposals[number] = self._space, points[number].tolist()
        return step

    def _new_search(self, start: Start | None, state: bytes = b"") -> Search:
        return Search(start or self._start, self._options, self.sign, self.log.trials, state)

    def _plan(self, number: int) -> tuple[Start | None, list[int]]:
        """The new optimizer that the step of trial `number` needs, if it does, and the trials that it tells."""
        search, survey, trials, ranges = self._search, self.log.survey, self.log.trials, self._ranges()
        if search and self._start.ranges == ranges and set(self._start.constraints) == survey.constraints:
            unfit = self._unfit.setdefault(len(survey.conditional), set())
            unasked = (each for each in self._untold - unfit if search.asked(each) is None)
            unfit.update(each for each in unasked if not survey.fits(trials[each], self._space))
            return None, sorted(self._untold - unfit)
        space = Space({name: ranges[name] for name in sorted(ranges, key=natural_order)}, {})
        told = sorted(each for each in self.log.finished if survey.fits(trials[each], space))
        # What trials that cannot be told have found would be lost without a start.
        forgotten = len(self.log.finished) - len(told) > max(len(told), _TRIALS_WORTH_A_START)
        values = self._start_values(ranges) if self._options.x0 or self._withheld or forgotten else {}
        seed = int(np.random.default_rng([self._options.seed, number]).integers(2**32))
        graph = search.graph() if search else self.log.graph
        mixed = self._start.mixed or (search is None and self._head != self._name)
        return Start(seed, space.ranges, values, sorted(survey.constraints), graph, mixed), told

    def _ranges(self) -> dict[str, Range]:
        """The present space, changed by what the survey has seen since."""
        present, seen = self._start.ranges, self.log.survey.ranges
        if present == seen and not self._withheld:
            return present
        ranges = present | {name: seen[name] for name in seen.keys() - self._withheld if present.get(name) != MOVING}
        # A withheld parameter is a fixed variable, so that the search starts anew when its value changes.
        for number in sorted(each for each in self._untold if self._search and self._search.asked(each) is not None):
            trial = self.log.trials[number]
            for name in self._withheld & trial.params.keys():
                value = value_in(trial, name)
                ranges[name] = Range.of(trial.distributions[name])._replace(low=value, high=value)
        return ranges

    def _start_values(self, ranges: dict[str, Range]) -> Values:
        """`x0` in a study's first search. Later, each parameter's value in the best trial that has it."""

        def rank(trial: FrozenTrial) -> tuple[float, float]:
            return sum(max(each, 0.0) for each in _host.constraints_of(trial).values()), value_of(trial, self.sign)

        values: Values = {}
        for trial in sorted((each for each in self.log.trials if math.isfinite(rank(each)[1])), key=rank):
            if (trial.params.keys() & ranges.keys()) - values.keys():
                values = values_in(trial, ranges) | values
        for name in self._options.x0.keys() & ranges.keys() & self.log.survey.distributions.keys():
            if (name not in values or not self.log.sampled) and ranges[name] != MOVING:
                values[name] = self._options.start_value(name, self.log.survey.distributions[name])
        return {name: float(each.nearest(values[name])) for name, each in ranges.items() if name in values}

    def _new_graph(self, search: Search) -> Graph | None:
        """The learned graph, if the study does not hold as much yet."""
        if (count := len(self.log.finished)) < self._graph_due or isinstance(self._options.interactions, list):
            return None
        self._graph_due = count + max(_LEAST_GRAPH_GAP, int(_GRAPH_GAP_SHARE * count))
        new, old = search.graph(), self.log.graph
        return None if new and old and (new.names, len(new.edges)) == (old.names, len(old.edges)) else new
