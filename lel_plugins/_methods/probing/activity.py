"""What the scheduler expects of a row of its table: a measurement or a search, which lives for the whole run."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple

from lel_plugins._methods.contract import Estimate, Findings, Outcome
from lel_plugins._methods.probing.line import Interval
from lel_plugins._methods.probing.state import Regime, State
from lel_plugins._operator import Operator, Searcher
from lel_plugins._types import Floats, Indices


class Change(Enum):
    """Something that every activity must hear of, because running jobs may be void."""

    BASE = auto()  # the value of a point that operators started from has arrived
    GRAPH = auto()  # the variables are lined up anew
    SCALES = auto()  # the same, and what was measured on the old scales is void
    MULTIPLIERS = auto()  # every merit in hand is void
    OBJECTIVE = auto()  # every model is void too, and the variables are lined up anew

    @property
    def new_line(self) -> bool:
        return self in (Change.GRAPH, Change.SCALES, Change.OBJECTIVE)

    @property
    def new_values(self) -> bool:
        return self in (Change.MULTIPLIERS, Change.OBJECTIVE)


class Move(NamedTuple):
    """These variables of the incumbent have moved. The gain is inf if no search owns the move."""

    variables: Indices
    gain: float = math.inf
    by: "Activity | None" = None


@dataclass(eq=False)
class Job:
    """An operator at work. One with an interval is an extruder, and keeps others off its variables and partners."""

    activity: "Activity"
    operator: Operator
    interval: Interval | None = None
    surroundings: Indices | None = None
    evaluations: int = 0
    urgent: bool = False  # it is served before the jobs that idle workers have started meanwhile


class Activity:
    """The scheduler calls each method for every row, in the table's order. Override those that are needed."""

    last_resort: ClassVar[bool] = False  # idle workers get its jobs only if no other row has one

    def __init__(self, state: State) -> None:
        self.state = state

    def review(self) -> Change | Move | None:
        """Bring the shared state up to date before the next job is chosen."""
        return None

    def takes_precedence(self) -> bool:
        """The first row to say so starts the next job, and nothing starts if it has none."""
        return False

    def start(self) -> Job | None:
        return None

    def start_when_idle(self) -> Job | None:
        """A job that is only worth starting because a worker would otherwise wait."""
        return None

    def start_alongside(self) -> Job | None:
        """A job that must run whenever any other starts."""
        return None

    def must_stop(self, job: Job) -> bool:
        """Called after each probe of its own job has gone out."""
        return False

    def rate(self, outcome: Outcome, merit: float) -> float:
        """The value that its own operators get for a result."""
        return merit

    def finish(self, job: Job) -> Change | None:
        """Learn from its own job, which has ended."""
        return None

    def observe(self, point: Floats, outcome: Outcome, finder: Operator | None) -> Change | None:
        """See every result, whoever asked for it."""
        return None

    def notice(self, move: Move) -> None:
        """Forget what the incumbent's move has outdated."""

    def survives(self, job: Job, change: Change) -> bool:
        """Whether its own running job is still of use."""
        return not change.new_values

    def adapt(self, change: Change) -> None:
        """Forget what the change has outdated. A run begins with a change of the objective."""

    def estimate(self) -> Estimate | None:
        """A point believed better than the best one evaluated. Changes no state."""
        return None

    def report(self, findings: Findings) -> None:
        """Add to the findings what the shared structure does not hold. Changes no state."""


class Search(Activity):
    """Competes for evaluations by weight. Its operators are `Searcher`s, whose gains the scheduler merges."""

    local: ClassVar[bool] = False  # it descends in the basin at hand, where the others try to escape from it

    def weight(self, regime: Regime) -> float:
        """Its share of the evaluations whatever it gains, beside the model search's 1. Zero if it does not apply."""
        return 0.0

    def first_cost(self) -> int:
        """A guess at the evaluations of its first job. It saves up for a job, so a quick descent never pays for one."""
        return 0

    def expected_rate(self) -> float:
        """The gain that it expects for an evaluation; inf to be judged by its record."""
        return math.inf

    def keeps(self, searcher: Searcher) -> bool:
        """Whether the gain of its own operator is to be merged."""
        return True

    def survives(self, job: Job, change: Change) -> bool:
        assert isinstance(job.operator, Searcher)
        return change is Change.BASE and (job.operator.sampling or job.operator.base.value != math.inf)
