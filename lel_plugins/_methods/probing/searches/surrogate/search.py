"""Opens a run that has no start, widens the steps on a plateau, and searches on where the score is stepwise or noisy.

    no start ────────────────────────────────► OPENING ── not smooth at the best point ──► LEADING
                                                  ▲  └──── smooth ────────────┐               │
    a start ──► WATCHING ── a tie ──► SUSPECTING ─┘ flat                      ▼               │
                   └───────────────────────┴────────── otherwise ────────► SHARING ◄──────────┘

In the opening and in the lead it has every evaluation. Afterwards it has a share that fades while it gains nothing, and
none on a smooth objective. It takes that share by precedence, since strong noise holds back all that goes by weight.
"""

import logging
import math
from enum import Enum, auto

import numpy as np

from lel_plugins._methods.outcome import Outcome
from lel_plugins._methods.probing.activity import Change, Job, Search
from lel_plugins._methods.probing.searches.surrogate.proposer import Proposer
from lel_plugins._methods.probing.searches.surrogate.region import STRATA
from lel_plugins._methods.probing.searches.surrogate.smoothness import SmoothnessTest, Surface
from lel_plugins._methods.probing.state import State
from lel_plugins._operator import Base, Operator, Probe, Round, Searcher
from lel_plugins._types import Floats

logger = logging.getLogger(__name__)

# The opening ends after this many results without a gain, or at the latest at this many results.
_PATIENCE, _LONGEST_OPENING = 3, 24
# Integers and levels are served poorly by the model search, so where there are some both are this many times more.
_LONGER_IF_DISCRETE = 3
# On a score that is not smooth it leads for this many results, within which the other searches hardly get going.
_LEAD = 100
# Around a user's start the radius begins at this, and grows by this factor with each result that gains nothing. It
# passes the whole range only while no two results differ, and then stops at the last.
_FIRST_RADIUS, _GROWTH, _WIDEST = 0.1, 1.5, 1e3
# A move below this share of the scale is only a twin of its point.
_TWIN = 1e-9
# So many equal results are more than the start, its twins and a variable or two that do nothing.
_TIES = 6
# Its share is the first just after a gain of its own, falls with the square of the evaluations since, counted in
# units of the second, and stays above the third.
_SHARE, _FADING, _LEAST_SHARE = 0.8, 40, 0.01


class Phase(Enum):
    WATCHING = auto()
    SUSPECTING = auto()  # a tiny step from the start changed nothing
    OPENING = auto()
    LEADING = auto()
    SHARING = auto()


class Guess(Searcher):
    """One proposal. It is made only when it is asked for, so that it draws on the latest results."""

    purpose = "surrogate"

    def __init__(self, proposer: Proposer, base: Base, rng: np.random.Generator) -> None:
        super().__init__(base, np.arange(len(base.x)))
        self.proposer = proposer
        self.rng = rng
        self.round: Round[int] = Round(essential=False)
        self.point: Floats | None = None

    def offer(self) -> Probe | None:
        if self.point is None:
            self.point = self.proposer.propose(self.rng)
            return self.proposer.watch(self.round.probe(0, self.point))
        self.done = not self.round.open
        if self.done and self.round.results[0] < self.base.value:
            self.best = Base(self.point, self.round.results[0])
        return None


class OpeningGuess(Guess):
    purpose = "opening"


class SurrogateSearch(Search):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        domain = state.domain
        boxed = ~domain.guessed & np.isfinite(domain.low) & np.isfinite(domain.high)
        self.wanted = state.settings.surrogate
        self.phase = Phase.WATCHING if self.wanted else Phase.SHARING
        self.proposer = Proposer(domain, _FIRST_RADIUS)
        if self.wanted and state.spec.explore and boxed.any():
            self.phase, self.proposer.radius, self.proposer.moving = Phase.OPENING, 1.0, boxed
        self.continuous = domain.level == 0
        self.test: SmoothnessTest | None = None
        self.rough = False  # the opening has found it so
        self.constrained = False
        self.results = self.answered = 0  # all of them, and those of its own guesses
        self.credit = 0.0  # the evaluations that it is owed
        self.credited_at = self.gained_at = 0  # in evaluations

    def review(self) -> None:
        state, proposer = self.state, self.proposer
        if self.phase is Phase.WATCHING and state.diagnosis.descents:
            self._enter(Phase.SHARING)
        if self.phase is Phase.OPENING:
            untestable = not self.continuous.any() and self._opening_is_over()
            if untestable or (self.answered >= _LEAD and proposer.sample.flat):
                self._conclude(Surface.FLAT)
        if self.phase is Phase.LEADING and (self.answered >= _LEAD or proposer.kernel is None):
            self._enter(Phase.SHARING)
        if not self._has_all() and self._applies():
            share = max(_SHARE / (1 + (state.evaluations - self.gained_at) / _FADING) ** 2, _LEAST_SHARE)
            self.credit += share * (state.evaluations - self.credited_at)
        self.credited_at = state.evaluations

    def takes_precedence(self) -> bool:
        return self._has_all() or (self.credit >= 1 and not self.proposer.busy)

    def start(self) -> Job | None:
        state, sample = self.state, self.proposer.sample
        due = self.phase is Phase.SUSPECTING or (self.phase is Phase.OPENING and self._opening_is_over())
        if due and self.test is None:
            best = Base(sample.points[sample.best], sample.merits[sample.best][1])
            self.test = SmoothnessTest(state.domain, best, sample.spread(), bool(self.proposer.pending()), state.rng)
            return Job(self, self.test)
        if self.phase is Phase.SUSPECTING:
            return None
        self.credit = max(self.credit - 1, 0.0)
        kind = OpeningGuess if self.phase is Phase.OPENING else Guess
        return Job(self, kind(self.proposer, state.incumbent.base, state.rng))

    def finish(self, job: Job) -> None:
        if self.test is not None and job.operator is self.test:
            surface, self.test = self.test.surface, None
            if self.phase is Phase.SUSPECTING:
                self._enter(Phase.OPENING if surface is Surface.FLAT else Phase.SHARING)
            elif self.phase is Phase.OPENING:
                self._conclude(surface)

    def survives(self, job: Job, change: Change) -> bool:
        return job.operator is self.test or not change.new_values

    def observe(self, point: Floats, outcome: Outcome, finder: Operator | None) -> Change | None:
        if self.phase is Phase.SHARING and not self._applies():
            return None
        if outcome.residuals is not None or outcome.terms is not None or outcome.equalities is not None:
            # The first two say far more than a rank does, and no guess would meet the last.
            self.wanted = False
            self._enter(Phase.SHARING)
            return None
        proposer, sample = self.proposer, self.proposer.sample
        self.results += 1
        self.constrained |= outcome.constraints is not None
        sample.add(point, outcome.value, self.state.spec.feasibility.violation(outcome))
        if isinstance(finder, Guess):
            self.answered += 1
            if sample.since_best:
                proposer.radius = min(_GROWTH * proposer.radius, _WIDEST if sample.flat else 1.0)
            else:
                self.gained_at = self.state.evaluations
        if self.phase is Phase.WATCHING and self._on_a_plateau(point, outcome):
            self._enter(Phase.SUSPECTING if self.continuous.any() else Phase.OPENING)
            return Change.OBJECTIVE  # which ends the work that would go on with tiny steps
        return None

    def _has_all(self) -> bool:
        return self.phase in (Phase.SUSPECTING, Phase.OPENING, Phase.LEADING)

    def _applies(self) -> bool:
        noise = self.state.diagnosis.noise
        return self.wanted and self.proposer.kernel is not None and (self.rough or noise.stepped or noise.random)

    def _on_a_plateau(self, point: Floats, outcome: Outcome) -> bool:
        """Whether the start's value has come again: from a step in all continuous variables, or from each of a few."""
        base, domain = self.state.incumbent.base, self.state.domain
        if outcome.value != base.value or outcome.value == math.inf or self.constrained:
            return False
        moved = (np.abs(point - base.x) > _TWIN * domain.scale)[self.continuous]
        return bool(moved.size and moved.all()) or (self.results >= _TIES and self.proposer.sample.flat)

    def _opening_is_over(self) -> bool:
        proposer, sample = self.proposer, self.proposer.sample
        if not len(sample) or sample.merits[sample.best][1] == math.inf:
            return False
        # Smooth constraints have a search of their own, which should not be kept waiting.
        if self.constrained or (self.answered >= _LEAD and not sample.flat):
            return True
        if self.results < STRATA or sample.flat or proposer.untried_levels(np.array(sample.points)):
            return False
        longer = 1 if self.continuous.all() else _LONGER_IF_DISCRETE
        stalled = min(sample.since_best, self.results - STRATA) >= longer * _PATIENCE
        return proposer.kernel is None or stalled or self.results >= longer * _LONGEST_OPENING

    def _conclude(self, surface: Surface) -> None:
        self.rough = surface is not Surface.SMOOTH
        logger.info("The objective is %s at the best point of the opening", surface.name.lower())
        self._enter(Phase.LEADING if self.rough else Phase.SHARING)

    def _enter(self, phase: Phase) -> None:
        if phase is Phase.SHARING and self._has_all():
            self.state.linkage.postpone(self.state.evaluations)
        self.phase = phase
        self.proposer.moving[:] = True
