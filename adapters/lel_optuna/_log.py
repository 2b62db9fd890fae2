"""A study's trials, read as a log of steps that several processes append to in turn."""

import logging
import time
from collections.abc import Mapping

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from lel_optuna import _host, _record
from lel_optuna._record import Graph, Step
from lel_optuna._survey import Survey

logger = logging.getLogger(__name__)

# A turn takes milliseconds, or about a second on a crowded SQLite file. Giving up too early only costs a replay.
PATIENCE_SECONDS = 3.0
_LEAST_PAUSE, _LONGEST_PAUSE = 0.01, 0.5


class Log:
    """What has been read of one study. A reading inspects only new trials and those that were still open."""

    def __init__(self, declared: Mapping[str, BaseDistribution]) -> None:
        self.survey = Survey(declared)
        self.trials: list[FrozenTrial] = []
        self.finished: list[int] = []  # in the order in which they were seen to finish
        self.sampled: set[int] = set()  # the trials that a step has asked a point for
        self.successors: dict[str, Step] = {}  # by the digest that they continue
        self.offered: dict[int, frozenset[str]] = {}  # by open trial, the names offered for joint sampling
        self.revision = 0  # grows when a step that may have been followed loses to a rival
        self.graph: Graph | None = None  # the newest
        self._open: list[int] = []
        self._claims: dict[int, tuple[str | None, bool]] = {}
        self._waited = 0.0  # seconds, the last time
        self._stepped: set[int] = set()
        self._landmark: list[int] = []  # one trial to know the study by; if possible, a finished one

    def knows(self, trial: FrozenTrial) -> bool:
        return trial.number < len(self.trials) and _host.same_trial(self.trials[trial.number], trial)

    def is_finished(self, number: int) -> bool:
        return number < len(self.trials) and self.trials[number].state.is_finished()

    def read(self, study: Study) -> bool:
        """Catch up, or return False if this is not the study read so far."""
        known = sorted({*self._open, *self._landmark})
        trials = _host.read_trials(study, known, len(self.trials))
        if not all(number in trials for number in known) or not all(self.knows(trials[n]) for n in self._landmark):
            return False
        were_open, self._open, self._claims, told = set(self._open), [], {}, []
        for number, trial in trials.items():
            if number < len(self.trials) and number not in were_open:
                continue
            self.trials[number : number + 1] = [trial]
            record, finished = _record.own_record(number, trial.system_attrs), trial.state.is_finished()
            (self.finished if finished else self._open).append(number)
            if finished or (trial.datetime_start and not self.finished):
                self._landmark = [number]
            if finished:
                self.survey.take_in(trial, ran_here=bool(record) or _host.was_enqueued(trial))
                self.offered.pop(number, None)
            elif "claim" in record:
                self._claims[number] = record.get("search"), bool(record["claim"])
            is_new = "claim" not in record and number not in self._stepped
            if is_new and (step := _record.decode(number, trial.system_attrs)):
                self.add(step)
                told += step.told
        # A reading is not atomic, so a step can be newer than the states of the trials that it tells.
        return all(map(self.is_finished, told)) or self.read(study)

    def add(self, step: Step) -> None:
        self._stepped.add(step.trial)
        self.sampled.update([step.trial], step.served)
        self.graph = step.graph or self.graph
        rival = self.successors.setdefault(step.before, step)
        # Two steps continue one search only if a process was given up for dead and woke up. The others have gone on.
        if (bool(step.overtook), step.trial) > (bool(rival.overtook), rival.trial):
            self.successors[step.before] = step
            self.revision += 1

    def claims(self, search: str) -> dict[int, bool]:
        """The open trials that want a point of `search`, and whether each has raised its claim."""
        return {n: raised for n, (name, raised) in self._claims.items() if name == search and n not in self.sampled}

    def wait(self, study: Study, trial: FrozenTrial, search: str) -> list[int]:
        """Return once the trial has been served or holds the turn, with the trials whose claims it had to ignore."""
        overtaken: list[int] = []
        raised, watched, began = None, set[int](), time.monotonic()
        changed = began
        while trial.number not in self.sampled:
            rivals = {number for number, up in self.claims(search).items() if up} - {trial.number, *overtaken}
            if rivals != watched:
                watched, changed = rivals, time.monotonic()
            elif rivals and time.monotonic() > changed + PATIENCE_SECONDS:
                overtaken.append(max(rivals))  # any other rival is waiting for this one
                logger.info("trial %d goes on without trial %d, whose process seems dead", trial.number, max(rivals))
                continue
            if raised and not rivals:
                break
            if raised != (first := all(raised and trial.number < rival for rival in rivals)):
                _host.write(study, trial, _record.claim(trial.number, search, raised := first))
            if rivals:
                # Pauses that grow with the wait keep the readings few, whatever the storage's latency.
                pause = time.monotonic() - changed if raised else max(time.monotonic() - began, self._waited / 2)
                time.sleep(min(max(pause, _LEAST_PAUSE), _LONGEST_PAUSE))
            if not self.read(study):
                raise RuntimeError(f"study {study.study_name!r} was replaced while trial {trial.number} was sampled")
        self._waited = time.monotonic() - began
        return [number for number in overtaken if number in self.claims(search)]
