"""What a run can tell its user, in the user's variables. Nothing here changes the run."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lel_plugins._engine.convergence import has_converged
from lel_plugins._engine.effects import effects
from lel_plugins._engine.engine import Engine
from lel_plugins._engine.prior import over_all_variables
from lel_plugins._engine.search import Learned
from lel_plugins._methods.contract import Estimate, Findings
from lel_plugins._types import Floats


@np.errstate(all="ignore")
def findings(engine: Engine) -> Findings:
    if engine.inherited is not None:
        return engine.inherited.findings
    return over_all_variables(engine.search.method.findings(), engine.setup.space, engine.search.spec.domain.unit)


@np.errstate(all="ignore")
def estimate(engine: Engine) -> Estimate | None:
    if engine.inherited is not None:
        return engine.inherited.estimate
    found = engine.search.method.estimate()
    if found is None or (point := engine.coordinates.to_user(found.point)) is None:
        return None
    return found._replace(point=point)


@np.errstate(all="ignore")
def noise_level(engine: Engine) -> float:
    level = engine.search.method.noise_level() if engine.inherited is None else engine.inherited.noise_level
    return 0.0 if engine.setup.noisy is False else level


def learned(engine: Engine) -> Learned:
    return Learned(findings(engine), estimate(engine), noise_level(engine))


def recommendation(engine: Engine) -> Estimate | None:
    """The method's estimate, or else the best point, whose value is only to be believed if there is no noise."""
    if (best := engine.record.best_x) is None:
        return None
    if (found := estimate(engine)) is not None:
        return found
    level = noise_level(engine)
    return Estimate(best) if level > 0 or engine.setup.noisy else Estimate(best, engine.record.best.value, level)


def lazy_effects(engine: Engine) -> Callable[[], Floats]:
    """The variables' effects as of now. The fit waits until someone asks for it."""
    low, high = engine.coordinates.range_searched(engine.record.best_x)
    noise = float(np.nan_to_num(noise_level(engine)))
    return partial(effects, *engine.record.steps.tables(), low, high, engine.setup.space.categorical, noise)


@np.errstate(all="ignore")
def converged(engine: Engine, tolerance: float) -> bool:
    domain, method = engine.search.spec.domain, engine.search.method
    if engine.search.untried.exhausted(domain) and not method.repeats and not len(engine.ledger):
        return engine.record.feasible_value < math.inf
    return has_converged(engine.record, domain.dimension, tolerance, method.expected_gain)
