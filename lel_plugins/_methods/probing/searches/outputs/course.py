"""The course of the search on one layout of outputs: its first descent, its escapes, and when it steps aside."""

import logging
import math

import numpy as np
from scipy.sparse import csr_array

from lel_plugins._methods.contract import Outcome
from lel_plugins._methods.probing.searches.outputs import linking
from lel_plugins._methods.probing.searches.outputs.descent import Descent
from lel_plugins._methods.probing.searches.outputs.escapes import Escapes, side_by_side
from lel_plugins._methods.probing.searches.outputs.layout import Layout
from lel_plugins._methods.probing.searches.outputs.local import LocalSearch
from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._methods.probing.searches.outputs.sampling import Sample, Sampler
from lel_plugins._methods.probing.searches.outputs.survey import FEW_VARIABLES
from lel_plugins._methods.probing.searches.outputs.sweep import NEGLIGIBLE
from lel_plugins._methods.probing.state import State
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# A turn lasts this many Jacobians, and this many evaluations more.
_TURN_JACOBIANS, _TURN_EVALUATIONS = 3, 40
# A turn is slow if it improves neither the objective nor the violation by this share. The search gives up its
# precedence after so many in a row, or after so many signs of a kink.
_SLOW, _MOST_SLOW, _MOST_KINKS = 1e-5, 2, 6
# Discrete variables are held meanwhile, and polishing the others for the wrong levels gains little.
_SLOW_WITH_LEVELS = 0.05
# Escapes keep the precedence for this many rounds or this many evaluations a variable, unless so many in a row fail.
_FIRST_ROUNDS, _FIRST_RESTARTS, _MOST_FAILED = 8, 10, 3
# Its weight, beside the model search's 1, falls with the square of the searches in a row that have gained nothing. A
# rugged objective counts as this many.
_DOUBTS = 2
# A survey that has failed is tried again once the evaluations have grown by this factor.
_LATER = 10


class Course:
    def __init__(self, state: State, point: Floats, outcome: Outcome) -> None:
        self.state, self.layout = state, Layout(outcome)
        self.leader = point, outcome  # the best result, whoever found it
        self.rank = self._rank(outcome)
        self.prospect: tuple[Floats, Outcome] | None = self.leader  # the start, or what another search has found
        self.sampler: Sampler | None = None
        self.model: Model | None = None
        self.local: LocalSearch | None = None
        self.before: Sample | None = None  # where the turn began
        self.rival: Sample | None = None  # what the restart in hand has to beat
        self.rank_before = self.rank  # when the search in hand began
        self.leading = True
        self.slow_turns = self.fruitless = self.restarts = 0
        self.restarts_end, self.retry_at, self.gained_at = math.inf, 0, 0
        self.escapes = Escapes()
        self.begun_at = 0  # the search in hand, in evaluations

    @property
    def weight(self) -> float:
        applies = self.local is not None or self.prospect is not None or self._may_restart()
        diagnosis = self.state.diagnosis
        if not (applies and self._helps()) or diagnosis.noise_dominated or self.state.evaluations < self.retry_at:
            return 0.0
        doubts = self.fruitless + _DOUBTS * diagnosis.rugged
        return 1 / (1 + doubts) ** 2

    @property
    def turn_length(self) -> int:
        if self.model is None or (self.model.sharing & self.model.ridges.candidates).any():
            return 1  # the next measurement may show that it cannot help
        return _TURN_EVALUATIONS + _TURN_JACOBIANS * self.model.whole.cost

    def see(self, point: Floats, outcome: Outcome, own: bool, sampled: bool) -> None:
        if own:
            self.layout.weigh(outcome)
        # The first descent is from the user's start, not from what idle workers happened to sample beside it.
        if sampled and self.sampler is None:
            return
        if (rank := self._rank(outcome)) < self.rank:
            if not own and (self.prospect is not None or _is_better(rank, self.rank)):
                self.prospect = point, outcome
            self.leader, self.rank = (point, outcome), rank
            self.prospect = None if own else self.prospect
        elif not own and self._promises(outcome):
            self.prospect = point, outcome

    def _promises(self, outcome: Outcome) -> bool:
        """The other searches meet equalities only in the limit, so what leads by their merit is followed up too."""
        lagrangian, leader = self.state.merit.lagrangian, self.state.merit.leader
        if lagrangian is None or not lagrangian.calibrated or leader is None or leader[1] is not outcome:
            return False
        return _is_better((0.0, lagrangian.merit(outcome)), (0.0, lagrangian.merit(self.leader[1])))

    def note_new_scales(self) -> None:
        """The old scales may be why it failed or stalled."""
        if self.local is None:
            self.sampler = self.model = None
            self.prospect, self.leading = self.leader, True

    def next_search(self) -> LocalSearch | None:
        feasibility = self.state.spec.feasibility
        self.layout.tolerate(feasibility)
        if self.local is None or (self.prospect is not None and not self.leading):
            self.local, self.rank_before, self.slow_turns = self._begin(), self.rank, 0
            self.begun_at = self.state.evaluations
        self.before = None if self.local is None else self.local.at
        self.leading &= self.local is not None
        return self.local

    def end_turn(self) -> Floats | None:
        """Returns the multipliers, in the units told, if a descent has ended at the best point."""
        local = self.local
        assert local is not None
        self.model = local.model
        rough = local.kinks >= _MOST_KINKS
        if not local.done:
            crawling = isinstance(local.stage, Descent) and local.stage.crawling and self.rank[0] == 0
            slow = crawling or (self.turn_length > 1 and self._is_slow(self.before, local.at))
            self.slow_turns = self.slow_turns + 1 if slow else 0
            if self.slow_turns < _MOST_SLOW and not rough and self._helps():
                return None
            if self.rival is None:
                self.leading = False
                self.fruitless += 1
                return None
        self.local, rival, self.rival = None, self.rival, None
        if rival is not None and self._merge(local, rival):
            return None
        self.retry_at = _LATER * self.state.evaluations if self.model is None else 0
        gained = _is_better(self.rank, self.rank_before)
        self.escapes.record(gained * (self.rank_before[1] - self.rank[1]), self.state.evaluations - self.begun_at)
        self.fruitless = 0 if gained and self.model is not None and not rough else self.fruitless + 1
        self.restarts_end = min(self.restarts_end, self.state.evaluations + _FIRST_RESTARTS * local.sampler.size)
        young = self.restarts < _FIRST_ROUNDS or self.state.evaluations < self.restarts_end
        divided = self.model is not None and side_by_side(self.model) and not local.sampler.noisy
        self.gained_at = self.gained_at if self.fruitless else self.state.evaluations
        # Failures that have cost less than one gradient of the value are no reason to leave the field to it.
        hopeful = self.fruitless < _MOST_FAILED or self.state.evaluations - self.gained_at < local.sampler.size
        self.leading &= divided and young and hopeful
        logger.info("The search on the outputs %s", "has no useful slopes" if self.model is None else "has converged")
        if not (gained and isinstance(local.stage, Descent) and self.layout.constrained and self.rank[0] == 0):
            return None
        return self.layout.told_multipliers(local.stage.stepper.weights, self.leader[1])

    def _begin(self) -> LocalSearch | None:
        point, outcome = self.prospect or self.leader
        if self.sampler is None:
            self.sampler = Sampler(self.state.domain, self.layout, point, self.state.rng)
            self.model = self._assumed_model(self.sampler)
        sampler, outputs = self.sampler, self.layout.stack(outcome)
        sampler.point, unexplored, self.prospect, self.rival = point, self.prospect is not None, None, None
        if outputs is None:
            return None
        best = Sample(point[sampler.variables], outputs)
        if unexplored:
            self.escapes.abandon()
            return LocalSearch(sampler, self.model, *best)
        if self.model is None or not self._may_restart():
            return None
        self.rival, self.restarts = best, self.restarts + 1
        return self.escapes.begin(self.model, best, self.fruitless, self.leading)

    def _may_restart(self) -> bool:
        """With discrete variables held, a restart would only find the same basin again."""
        return self.model is not None and not self.state.domain.level.any()

    def _assumed_model(self, sampler: Sampler) -> Model | None:
        pattern = linking.stacked(self.layout, self.state.spec.reads, sampler.variables)
        if pattern is None and self.layout.least_squares and sampler.size <= FEW_VARIABLES:
            pattern = csr_array(np.ones((self.layout.size, sampler.size)))
        return None if pattern is None else Model(sampler, pattern)

    def _merge(self, local: LocalSearch, rival: Sample) -> bool:
        """After a restart, take each block from the better of the two points. Returns whether that is a new point."""
        model = local.model
        if model is None or local.at is None or model.block_count == 1:
            return False
        old, new = (model.block_sums(self.layout.costs(each.outputs)) for each in (rival, local.at))
        better = new < old - NEGLIGIBLE * np.abs(old)
        if better.any():
            merged = model.piece_together([rival, local.at], better.astype(np.intp))
            self.local = LocalSearch(local.sampler, model, merged.x, moving=better & False)
        return bool(better.any())

    def _helps(self) -> bool:
        """Wide terms of no known form tell no more than the value, whose own search can learn the graph."""
        model = self.model
        if model is None or self.layout.constrained:
            return True
        return not ((model.sharing & ~model.ridges.candidates) | (model.widths == 0)).all()

    def _is_slow(self, before: Sample | None, after: Sample | None) -> bool:
        if before is None or after is None:
            return False
        costs, violations = self.layout.costs, self.layout.violations
        share = _SLOW_WITH_LEVELS if self.state.domain.level.any() else _SLOW
        if self.rank[0] > 0 and violations(after.outputs).sum() < (1 - share) * violations(before.outputs).sum():
            return False
        change = abs((costs(before.outputs) - costs(after.outputs)).sum())
        return bool(change <= share * np.abs(costs(after.outputs)).sum())

    def _rank(self, outcome: Outcome) -> tuple[float, float]:
        return self.state.spec.feasibility.violation(outcome), outcome.value


def _is_better(rank: tuple[float, float], other: tuple[float, float]) -> bool:
    """By more than a negligible amount."""
    index = int(rank[0] == other[0])
    return rank[index] < other[index] - NEGLIGIBLE * abs(other[index])
