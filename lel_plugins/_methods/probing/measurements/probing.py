"""Decides when to probe for interactions and how far, and writes what it finds to the linkage."""

import logging
import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from lel_plugins._methods.contract import Findings, Outcome
from lel_plugins._methods.probing.activity import Activity, Change, Job
from lel_plugins._methods.probing.linkage import FIRST_AUDIT, LATER, Stage
from lel_plugins._methods.probing.measurements.scatter import ScatterLine
from lel_plugins._methods.probing.state import State
from lel_plugins._structure.bisection import Bisection
from lel_plugins._structure.evidence import SetTests, Tolerance, displaced, is_blind, mixed_differences
from lel_plugins._structure.graph import graph_from_edges, relative_strengths
from lel_plugins._structure.transform import find_transform
from lel_plugins._types import Indices, Mask, Sparse

logger = logging.getLogger(__name__)

# The first descent has this many evaluations a variable, so that small budgets pay nothing for structure.
_FIRST_DESCENT = 9
# A ring of this many variables is sampled for density; if all but one pair interact, the problem is dense.
_SAMPLED_PAIRS = 10
# A total is suspected if this many do, as half of all pairs do on its kink; or if more than this many variables have
# this many partners each.
_SUSPECT_PAIRS, _CROWD = 4, 12
# Probing may take this share of the budget, which unless given is taken as this many evaluations a variable.
_BUDGET_SHARE, _ASSUMED_BUDGET = 0.4, 150
# It is stopped only if it would overrun that by this share.
_OVERRUN = 0.25
# With more partners than this, outside dense groups, listing the edges costs more than knowing them saves. That is
# judged once this many evaluations a variable are spent.
_MOST_PARTNERS, _JUDGED_FROM = 30, 4
# Among fewer variables than this a sparse graph can fill the ring too, and listing all their pairs costs little.
_LEAST_DENSE = 6
# A graph is relied on although the search for this share of the variables' partners met a failure.
_MOST_FAILED = 0.1
# Each audit tests this many random cuts for an edge that the graph lacks, and none through a small component.
_AUDIT_CUTS, _SMALL_COMPONENT = 3, 16
# A graph is repaired edge by edge this many times running, which is far cheaper than probing it all again.
_MOST_REPAIRS = 4
# Steps that land where the objective fails are shortened by this factor, this many times.
_RETREAT, _MOST_RETREATS = 0.2, 2
# The scatter is measured closely if its wide margin could hide an edge of this share of a variable's effect.
_WEAK_EDGE = 1e-3
# Once the noise dominates, regression learns the graph of fewer variables than this as cheaply from its own samples.
_LEAST_UNDER_NOISE = 32


class Probing(Activity):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.linkage, self.size = state.linkage, state.domain.dimension
        self.running: SetTests | Bisection | ScatterLine | None = None
        self.spent = 0
        self.suspects: tuple[Indices, Indices] = (np.arange(0), np.arange(0))
        self.refutations = 0  # by audits in a row
        self.x = self.other = state.domain.start  # the two values of each variable in the current tests
        self.retreats = 0
        self.tolerance = Tolerance(0.0)
        self.scatter: ScatterLine | None = None  # once it has been measured

    def review(self) -> None:
        if self.linkage.stage is not Stage.SEPARABILITY and self.takes_precedence():
            self.state.diagnosis.doubt_noise(self.state.incumbent.value)

    def takes_precedence(self) -> bool:
        left_to_regression = self.state.diagnosis.noise_dominated and self.size < _LEAST_UNDER_NOISE
        if self.linkage.stage is Stage.FINISHED or self.running is not None or left_to_regression:
            return False
        if self.linkage.undecided and not self.state.descending:
            return True
        # A bisection that cannot be finished is of no use to the search, and even a chain takes this much.
        least = math.log2(self.size) * int(np.count_nonzero(~self.linkage.settled))
        affordable = self.linkage.stage is not Stage.SAMPLE or self.spent + least < self._allowance()
        return self.state.evaluations >= self.linkage.due and affordable

    def start_when_idle(self) -> Job | None:
        state, diagnosis = self.state, self.state.diagnosis
        held = diagnosis.measuring or diagnosis.noise_dominated or state.merit.calibrating or self.running is not None
        ready = diagnosis.descents > 0 and state.incumbent.value < math.inf and self.linkage.undecided
        return self.start() if ready and not held else None

    def rate(self, outcome: Outcome, merit: float) -> float:
        """Every constraint acts, since any may come to tie its variables together."""
        return self.state.merit.with_all_active(outcome)

    def survives(self, job: Job, change: Change) -> bool:
        return change is not Change.OBJECTIVE

    def adapt(self, change: Change) -> None:
        if change is Change.OBJECTIVE:
            self.running = self.scatter = None

    def start(self) -> Job:
        rng, x, noise = self.state.rng, self.state.incumbent.base.x, self.state.diagnosis.noise
        if self.scatter is None and noise.random and noise.tolerance * self.size > _WEAK_EDGE:
            self.running = ScatterLine(self.state.domain, x, rng)
            return Job(self, self.running)
        self.tolerance = self._tolerance()
        if self.linkage.stage is Stage.POSTPONED:
            self.linkage.stage = Stage.SEPARABILITY
        if self.linkage.stage not in (Stage.BISECT, Stage.LOCATE):
            self.x, self.other = x, displaced(self.state.domain, x, rng, _RETREAT**self.retreats)
        shuffled = rng.permutation(self.size)
        if self.linkage.stage is Stage.BISECT:
            sequence = np.argsort(self.linkage.settled, kind="stable")
            rows = int(np.count_nonzero(~self.linkage.settled))
            self.running = Bisection(self.x, self.other, sequence, rows, self.tolerance, rng)
            return Job(self, self.running)
        if self.linkage.stage is Stage.SEPARABILITY:
            pairs = [(np.sort(shuffled[::2]), np.sort(shuffled[1::2]))]
        elif self.linkage.stage is Stage.SAMPLE:
            ring = shuffled[:_SAMPLED_PAIRS, None]
            pairs = list(zip(ring, np.roll(ring, 1), strict=True))[: len(ring) if len(ring) > 2 else 1]
        elif self.linkage.stage is Stage.LOCATE:
            first, second = self.suspects
            pairs = [(first[: len(first) // 2], second)]
        else:
            pairs = [self._unlinked_sets() for _ in range(_AUDIT_CUTS)]
        self.running = SetTests(self.x, self.other, pairs)
        return Job(self, self.running)

    def _tolerance(self) -> Tolerance:
        noise = self.state.diagnosis.noise
        if self.scatter is None:
            return Tolerance(noise.tolerance)
        relative, absolute = self.scatter.tolerance(noise, self.state.incumbent.value)
        # An audit's cut adds up many edges that are each too weak to be found.
        margin = math.sqrt(self.size) if self.linkage.stage in (Stage.AUDIT, Stage.LOCATE) else 1.0
        return Tolerance(relative * margin, absolute * margin)

    def _unlinked_sets(self) -> tuple[Indices, Indices]:
        """Two random sets with no edge between them. Within a small component secants make up for a missing edge."""
        _, labels = connected_components(self.linkage.graph, directed=False)
        draws = self.state.rng.random(self.size)
        small = np.bincount(labels)[labels] <= _SMALL_COMPONENT
        chosen = np.where(small, draws[labels] < 0.5, draws < 1 / (2 + self.linkage.graph.nnz / self.size))
        return np.flatnonzero(chosen), np.flatnonzero(~chosen & (self.linkage.graph @ chosen.astype(float) == 0))

    def must_stop(self, job: Job) -> bool:
        """Whether the bisection would overrun its share, or is listing a graph too dense to be of use."""
        own, self.spent = job.evaluations, self.spent + 1
        if own % self.size or own < _JUDGED_FROM * self.size or not isinstance(self.running, Bisection):
            return False
        # What is spent is gone, so one that is nearly through may finish.
        left = self.running.share_left()
        to_come = (own - self.size) * left / max(1 - left, 1 / self.size)
        overrun = self.spent + to_come - self._allowance()
        return min(overrun, to_come) > _OVERRUN * self._allowance() or self.running.mean_degree() > _MOST_PARTNERS

    def _allowance(self) -> float:
        return _BUDGET_SHARE * max(self.state.spec.budget or _ASSUMED_BUDGET * self.size, self.state.evaluations)

    def finish(self, job: Job) -> Change | None:
        ended, self.running = self.running, None
        before, transform = (self.linkage.usable, self.linkage.graph.nnz), self.state.merit.transform
        if isinstance(ended, ScatterLine):
            self.scatter = ended
        elif isinstance(ended, Bisection):
            self._conclude_bisection(ended, self.state.evaluations)
        elif ended is not None:
            self._conclude_tests(ended, self.state.evaluations)
        if (self.linkage.usable or before[0]) and (self.linkage.usable, self.linkage.graph.nnz) != before:
            return Change.GRAPH
        return None if transform is self.state.merit.transform else Change.OBJECTIVE

    def _conclude_tests(self, ended: SetTests, evaluations: int) -> None:
        corners = ended.corners()
        significant, failed = mixed_differences(corners, self.tolerance)[1], not np.isfinite(corners).all()
        if self.linkage.stage is Stage.SAMPLE and np.count_nonzero(significant) >= _SUSPECT_PAIRS:
            self.linkage.suspects = np.concatenate([ended.sets[key] for key in ended.rows[significant, 3]])
        if self.linkage.stage is Stage.AUDIT:
            self._conclude_audit(ended, significant, evaluations)
        elif self.linkage.stage is Stage.LOCATE:
            first, second = self.suspects
            self._suspect(first[: len(first) // 2] if significant[0] else first[len(first) // 2 :], second)
        elif is_blind(corners, self.tolerance, self._share_to_see()):
            self.linkage.stage, self.linkage.due = Stage.POSTPONED, LATER * evaluations
        elif self.linkage.stage is Stage.SEPARABILITY and (failed or significant.any()):
            self.linkage.stage, self.linkage.due = Stage.SAMPLE, self.linkage.delay + _FIRST_DESCENT * (self.size + 1)
            self.retreats = int(failed)
        elif failed and self.retreats < _MOST_RETREATS:
            self.retreats += 1
        elif self.size >= _LEAST_DENSE and np.count_nonzero(~significant) <= len(significant) // _SAMPLED_PAIRS:
            self._explain_density(ended, significant)
        else:
            self.linkage.stage = Stage.BISECT

    def _share_to_see(self) -> float:
        """Regression finds the strong edges anyway, so beside it only a test that shows weak ones is worth its cost."""
        alone = self.state.diagnosis.noise_dominated and self.linkage.stage is Stage.SEPARABILITY
        return 1 / self.size if alone else 1.0

    def _conclude_bisection(self, bisection: Bisection, evaluations: int) -> None:
        self.linkage.graph, self.linkage.settled = self._including(bisection)
        self.linkage.differences = bisection.wide_differences()
        self._suspect_total()
        for effects in (np.abs(self.linkage.differences.rises), bisection.dense.effects):
            np.copyto(self.linkage.effects, effects, where=np.isfinite(effects))
        self.linkage.dense = not bisection.done and bisection.mean_degree() > _MOST_PARTNERS
        finished = bisection.done and float(bisection.failed.mean()) <= _MOST_FAILED
        # A graph that has served so far is only the better for more edges, even if some are still missing.
        self.linkage.usable = finished or (self.linkage.usable and not self.linkage.dense)
        self.linkage.stage = Stage.AUDIT if finished else Stage.FINISHED if self.linkage.dense else Stage.POSTPONED
        if self.state.diagnosis.kinked:
            self.refutations = 0  # each point shows other pairs, so repair upon repair would never end
        repaired = finished and self.refutations
        self.linkage.due = evaluations if repaired else max(LATER * evaluations, FIRST_AUDIT * self.size)
        outcome = "found" if finished else "fell back to a dense search at" if not self.linkage.usable else "paused at"
        logger.info(
            "Probing %s %d interacting pairs after %d evaluations", outcome, self.linkage.graph.nnz // 2, self.spent
        )

    def _conclude_audit(self, audit: SetTests, significant: Mask, evaluations: int) -> None:
        self.refutations = self.refutations + 1 if significant.any() else 0
        self.linkage.due = evaluations if self.refutations else LATER * evaluations
        self._suspect_total()
        if self.refutations > _MOST_REPAIRS:
            logger.info("The graph keeps turning out incomplete; probing all variables again")
            self.linkage.stage, self.refutations = Stage.SAMPLE, 0
            self.linkage.settled[:] = False
        elif self.refutations:
            logger.info("Found an interaction that the graph lacks; looking for it")
            _, first, second, _ = audit.rows[significant.argmax()]
            self._suspect(audit.sets[first], audit.sets[second])

    def _suspect_total(self) -> None:
        """One shows as many partners, or as an incomplete graph once the descent has reached its kink."""
        if self.refutations or np.count_nonzero(np.diff(self.linkage.graph.indptr) >= _CROWD) > _CROWD:
            self.linkage.suspects = np.arange(0)

    def _suspect(self, first: Indices, second: Indices) -> None:
        """The two sets interact. The larger is halved next, and the partners of the last pair are searched anew."""
        self.suspects = (first, second) if len(first) >= len(second) else (second, first)
        self.linkage.stage = Stage.LOCATE if len(self.suspects[0]) > 1 else Stage.BISECT
        if self.linkage.stage is Stage.BISECT:
            self.linkage.settled[np.r_[first, second]] = False

    def _explain_density(self, sample: SetTests, significant: Mask) -> None:
        # Regression and the estimate work on the values as they were told.
        may_transform = self.state.merit.transform is None and not self.state.diagnosis.noise_dominated
        if may_transform and (transform := find_transform(sample.corners(), self.tolerance)):
            logger.info("The objective is sparse under %s", transform)
            self.state.merit.transform, self.linkage.suspects = transform, None
            return
        logger.info("Nearly all sampled pairs interact; fell back to a dense search")
        first, second = np.array([sample.sets[key] for key in sample.rows[significant, 3]]).T
        self.linkage.graph = self.linkage.graph.maximum(graph_from_edges(self.size, first, second))
        self.linkage.dense, self.linkage.usable, self.linkage.stage = True, False, Stage.FINISHED

    def report(self, findings: Findings) -> None:
        if isinstance(self.running, Bisection):
            findings.graph, findings.settled = self._including(self.running)

    def _including(self, bisection: Bisection) -> tuple[Sparse, Mask]:
        return self.linkage.graph.maximum(
            relative_strengths(bisection.graph())
        ), self.linkage.settled | bisection.settled()
