"""Runs the regression once the objective is noise-dominated, and decides how much of the budget it leaves to others."""

import math

import numpy as np

from lel_plugins._methods.contract import Findings, Outcome
from lel_plugins._methods.probing.activity import Change, Job, Search
from lel_plugins._methods.probing.candidates import Candidate
from lel_plugins._methods.probing.searches.regression.constraints import Constraints
from lel_plugins._methods.probing.searches.regression.iteration import Iteration
from lel_plugins._methods.probing.searches.regression.model import Model
from lel_plugins._methods.probing.searches.regression.readings import LARGEST_READING
from lel_plugins._methods.probing.state import State
from lel_plugins._operator import Operator
from lel_plugins._structure.graph import relative_strengths
from lel_plugins._types import Floats

# Its share of the evaluations on a rugged objective, and the least that it ever has.
_LEAST_SHARE = 0.1
# After this many rounds at rest it keeps half, since further averaging gains less than another basin might.
# The second holds where the noise is faint, and so is all that averaging can still gain.
_PATIENCE, _PATIENCE_IF_FAINT = 40.0, 2.0
# It holds discrete variables still, so the others get their proportion of the evaluations, or at least this.
_LEAST_DISCRETE = 0.3
# From this share of the budget on, even a rugged objective gains most by descending to the bottom of its basin.
_POLISH_FROM = 0.9
# The estimate is evaluated twice after each round, and once more for this many variables.
_VARIABLES_PER_EVALUATION = 32


class Regression(Search):
    """Values are too noisy to judge searches by their gains, so it claims its share by precedence, not by weight."""

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.continuous = state.domain.level == 0
        self.model: Model | None = None
        self.running = False
        self.outdated = False  # probing has changed the graph since the model took it in
        self.fullest: Outcome | None = None  # an outcome that has every kind of constraint told so far
        self.debt, self.reviewed_at = 0.0, 0  # the evaluations that it has had beyond its share, and as of when

    def observe(self, point: Floats, outcome: Outcome, finder: Operator | None) -> None:
        if outcome.constraints is not None or outcome.equalities is not None:
            old = self.fullest or outcome
            parts = ((outcome.constraints, old.constraints), (outcome.equalities, old.equalities))
            self.fullest = Outcome(0.0, *(known if new is None else new for new, known in parts))

    def survives(self, job: Job, change: Change) -> bool:
        """It reads outcomes as they were told, which no change of the merit alters."""
        return change is not Change.SCALES

    def adapt(self, change: Change) -> None:
        if change is Change.SCALES:
            self.model, self.running = None, False
        self.outdated |= change is Change.GRAPH

    def review(self) -> None:
        if self.state.diagnosis.noise_dominated and not self.running:
            self.debt = max(self.debt - self._share() * (self.state.evaluations - self.reviewed_at), 0.0)
            self.reviewed_at = self.state.evaluations

    def takes_precedence(self) -> bool:
        """In strong noise it also holds back all that compares single values, which leaves the evolution strategy."""
        diagnosis = self.state.diagnosis
        return diagnosis.noise_dominated and (
            self.running or self._is_due() or diagnosis.noise_is_strong(self.state.incumbent.value)
        )

    def start(self) -> Job | None:
        if self.running or not self._is_due():
            return None
        self.running = True
        return Job(self, Iteration(self._current_model(), self.state.rng))

    def finish(self, job: Job) -> None:
        assert self.model is not None
        self.running, self.debt = False, self.debt + job.evaluations
        candidate = self.state.diagnosis.candidates.regression
        candidate.evaluations = 2 + len(self.model.variables) // _VARIABLES_PER_EVALUATION
        candidate.restorer = self.model
        candidate.propose(self.model.point(self.model.average), self.model.kept)

    def report(self, findings: Findings) -> None:
        if self.model is not None and not self.state.spec.declared:
            findings.graph = findings.graph.maximum(relative_strengths(self.model.graph()))

    def _is_due(self) -> bool:
        size = abs(self.state.incumbent.value) + self.state.diagnosis.noise.level
        squarable = 1 / LARGEST_READING < size < LARGEST_READING
        return self.debt < 1 and squarable and bool(self.continuous.any()) and self.state.settings.regression

    def _share(self) -> float:
        state, diagnosis = self.state, self.state.diagnosis
        if _POLISH_FROM <= state.evaluations / (state.spec.budget or math.inf) <= 1:
            share = 1.0
        elif diagnosis.rugged or diagnosis.hidden_constraint:
            share = 0.0
        else:
            patience = _PATIENCE if diagnosis.noise_is_strong(state.incumbent.value) else _PATIENCE_IF_FAINT
            share = 1.0 if self.model is None else 1 / (1 + (self.model.resting / patience) ** 2)
        if not self.continuous.all():
            share *= min(float(self.continuous.mean()), 1 - _LEAST_DISCRETE)
        return max(share, _LEAST_SHARE)

    def _current_model(self) -> Model:
        """Follows another search's point once that is surely the better."""
        state, model, leader = self.state, self.model, self.state.diagnosis.candidates.leader()
        constraints = Constraints(state.spec.feasibility, self.fullest)
        # Blocks follow the order, so several are drawn anew for a new graph.
        regrouped = model is not None and self.outdated and len(model.blocks) > 1
        if model is None or regrouped or not np.array_equal(constraints.equal, model.constraints.equal):
            order = state.line.order
            start = state.incumbent.base.x if model is None else model.point(model.position)
            model = Model(state.domain, order[self.continuous[order]], start, constraints, state.diagnosis.noise.law)
            self.model, self.outdated = model, True
        if self.outdated:
            model.include(state.linkage.graph)
            self.outdated = False
        own = Candidate(value=model.value, standard_error=state.diagnosis.noise.at(model.value))
        rival = leader.confirmed and leader is not state.diagnosis.candidates.regression
        if rival and leader.point is not None and leader.beats(own):
            model.move_to(leader.point)
        return model
