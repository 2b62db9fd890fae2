"""The arguments of a run, and the working state that is made from them."""

from dataclasses import dataclass, field, replace

import numpy as np

from lel_plugins._engine.accounting import Accounting
from lel_plugins._engine.coordinates import UNIT_RANGE, domain_of
from lel_plugins._engine.methods import Settings, build_method
from lel_plugins._engine.prior import Prior, carry_over, coupling
from lel_plugins._engine.record import Record
from lel_plugins._engine.repairs import Repairs
from lel_plugins._engine.rounding import Rounding
from lel_plugins._engine.sentinels import Sentinels
from lel_plugins._engine.space import SIGMAS_IN_RANGE, Space
from lel_plugins._engine.untried import Untried
from lel_plugins._methods.contract import Estimate, Findings, Method, ProblemSpec
from lel_plugins._methods.outcome import Feasibility
from lel_plugins._structure.graph import subgraph
from lel_plugins._types import Floats

# By this many results a search has tried steps of every length that its scale allows.
_BLIND_RESULTS, _BLIND_RESULTS_PER_VARIABLE = 30, 8


@dataclass
class Setup:
    """The arguments of a run, checked."""

    space: Space
    settings: Settings
    budget: int | None
    noisy: bool | None
    prior: Prior | None
    start: Floats | None  # x0, or the best point of an earlier run
    feasibility: Feasibility
    explore: bool


@dataclass
class Habits:
    """What has been learned about the caller. It outlives a search that has to start again."""

    rounding: Rounding = field(default_factory=Rounding)
    repairs: Repairs = field(default_factory=Repairs)
    sentinels: Sentinels = field(default_factory=Sentinels)
    accounting: Accounting = field(default_factory=Accounting)


@dataclass
class Search:
    """The working state, which only the code that made it can continue."""

    spec: ProblemSpec
    method: Method
    untried: Untried
    habits: Habits = field(default_factory=Habits)
    began_at: int = 0  # the evaluations made before this search, which its budget leaves out


@dataclass
class Learned:
    """What a search has concluded, in the user's variables."""

    findings: Findings
    estimate: Estimate | None
    noise_level: float


def start_search(setup: Setup, rng: np.random.Generator) -> Search:
    space, prior = setup.space, setup.prior
    untried = Untried(np.random.default_rng(rng.integers(2**63)))
    domain = domain_of(space, space.middle() if setup.start is None else setup.start)
    spec = ProblemSpec(domain, rng, setup.budget, setup.noisy, start_given=setup.start is not None)
    spec.explore, spec.feasibility = setup.explore, setup.feasibility
    if prior is not None:
        spec.graph, spec.settled = subgraph(prior.graph, space.free), prior.settled[space.free]
        spec.declared = prior.declared
        spec.reads = {name: pattern[:, space.free] for name, pattern in prior.reads.items()}
        spec.totals = None if prior.totals is None else coupling(prior.totals[:, space.free] * domain.unit)
    return Search(spec, build_method(spec, setup.settings), untried)


def continue_search(setup: Setup, record: Record, learned: Learned | None, rng: np.random.Generator) -> Search:
    """A new search from the best point so far, and from what an earlier one had `learned` if that can be trusted."""
    estimate = None if learned is None else learned.estimate
    starts = (None if estimate is None else estimate.point, record.best_x, setup.start)
    start = next((setup.space.nearest(point) for point in starts if point is not None), None)
    prior = setup.prior
    if learned is not None and not (prior is not None and prior.declared):
        prior = carry_over(learned.findings, np.arange(setup.space.dimension))
    explore = setup.explore and (learned is None or record.best_x is None)
    return _search_after(record, replace(setup, start=start, prior=prior, explore=explore), rng)


def blind_results(dimension: int) -> int:
    """When to consider `search_on_other_scale`."""
    return _BLIND_RESULTS + _BLIND_RESULTS_PER_VARIABLE * dimension


def search_on_other_scale(setup: Setup, record: Record, search: Search) -> Search | None:
    """A new search, if every early result has failed or been the same in a box too wide for a scale to be learned.

    A bound near the largest float is either written for "no limit" or meant. The first search has tried one reading.
    """
    space = setup.space
    vast = space.closed & ~space.log & ~space.has_sigma & (space.high - space.low > UNIT_RANGE)
    if record.failures + record.ties < record.evaluations - 1 or not vast.any():
        return None
    start = space.middle() if setup.start is None else setup.start
    if (np.abs(start[vast]) > UNIT_RANGE).any():
        low = np.where(space.low < -UNIT_RANGE, -np.inf, space.low)
        opened = replace(space, low=low, high=np.where(space.high > UNIT_RANGE, np.inf, space.high))
        start = space.nearest(np.where(vast, opened.middle(), start))
    else:
        whole = space.high / SIGMAS_IN_RANGE - space.low / SIGMAS_IN_RANGE
        space = replace(space, sigma=np.where(vast, whole, np.nan if space.sigma is None else space.sigma))
    return _search_after(record, replace(setup, space=space, start=start), search.spec.rng)


def _search_after(record: Record, setup: Setup, rng: np.random.Generator) -> Search:
    left = None if setup.budget is None else max(setup.budget - record.evaluations, 1)
    search = start_search(replace(setup, budget=left), rng)
    search.began_at = record.evaluations
    return search
