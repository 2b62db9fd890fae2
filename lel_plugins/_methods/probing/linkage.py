"""What is known about which variables interact, and how far probing has come. All activities read it."""

from enum import Enum, auto

import numpy as np

from lel_plugins._methods.contract import ProblemSpec
from lel_plugins._structure.evidence import WideDifferences
from lel_plugins._structure.graph import empty_graph
from lel_plugins._types import Indices

# The separability test waits for one descent step: an evaluation a variable, and these for the start and the noise.
PRELUDE = 10
# What is put off or repeated waits until the evaluations have grown by this factor; the first audit, until this
# many a variable.
LATER, FIRST_AUDIT = 2.0, 20


class Stage(Enum):
    SEPARABILITY = auto()  # one test, early: is the objective separable?
    POSTPONED = auto()  # for now the noise would hide any interaction, or the budget is too small
    SAMPLE = auto()  # a few pairs: is it dense?
    BISECT = auto()
    AUDIT = auto()  # now and then: does the graph still hold?
    LOCATE = auto()  # it does not: narrow the two sets down to one pair
    FINISHED = auto()


class Linkage:
    def __init__(self, spec: ProblemSpec, learn: bool) -> None:
        size = spec.domain.dimension
        self.graph = empty_graph(size) if spec.graph is None else spec.graph
        self.settled = np.full(size, size == 1) if spec.settled is None else spec.settled.copy()
        self.totals = spec.totals  # as in `Findings`: the graph leaves out the pairs that only these couple
        self.suspects: Indices | None = None  # there may be a total, and these are likely to be in it
        self.usable = bool(self.settled.all()) and self.totals is None  # whether the search may rely on the graph
        self.dense = False
        self.differences: WideDifferences | None = None
        self.effects = np.full(size, np.nan)  # of each variable's latest wide step on the value, or of its group's
        self.stage = Stage.AUDIT if self.usable else Stage.SEPARABILITY
        if spec.declared or not learn or size == 1 or self.totals is not None:
            self.stage = Stage.FINISHED
        self.due = float(FIRST_AUDIT * size if self.usable else size + PRELUDE)  # of the next stage, in evaluations
        self.delay = 0

    def postpone(self, evaluations: int) -> None:
        """These went on something else before the first descent, which is still to have its share before probing."""
        self.delay, self.due = self.delay + evaluations, self.due + evaluations

    @property
    def undecided(self) -> bool:
        return self.stage in (Stage.SEPARABILITY, Stage.SAMPLE, Stage.BISECT)
