"""The ask/tell optimizer."""

import io
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Never, Self

import numpy as np
from numpy.typing import ArrayLike

from lel_plugins._checkpoint import archive, run
from lel_plugins._engine import checks, conclusions
from lel_plugins._engine.convergence import DEFAULT_TOLERANCE
from lel_plugins._engine.engine import Engine
from lel_plugins._engine.ledger import Ledger
from lel_plugins._engine.methods import callables_of, read_method
from lel_plugins._engine.prior import Prior, carry_over, carry_point, match_variables, read_interactions
from lel_plugins._engine.record import Progress, Record
from lel_plugins._engine.results import read_outcomes
from lel_plugins._engine.search import Setup, start_search
from lel_plugins._engine.space import Space, read_space
from lel_plugins._evaluation import Evaluation
from lel_plugins._methods.outcome import EQUALITY_TOLERANCE, OUTPUTS, Feasibility
from lel_plugins._methods.paper import PaperSettings
from lel_plugins._report import Standing, Structure
from lel_plugins._types import Floats

# A batch is one array; these keep it under 800 MB, and catch a budget passed by mistake.
_MAX_BATCH, _MAX_BATCH_COORDINATES = 100_000, 100_000_000


class LEL:
    """A black-box minimizer that learns which variables interact.

        optimizer = LEL(bounds=[(-5, 5)] * 96, seed=0)
        for _ in range(10_000):
            x = optimizer.ask()
            optimizer.tell(x, f(x))
        print(optimizer.best_value, optimizer.structure)

    A run is a function of the seed and the sequence of calls. Call it from one thread at a time.

    Args:
        bounds: A (low, high) pair for each variable, or a `scipy.optimize.Bounds`. None or inf is an open side,
            and low == high fixes the variable.
        x0: The first point asked. Without `bounds` it also gives the number of variables.
        sigma: The first scale of the search, for all variables or for each: the first steps cover about six `sigma`.
            Where it is None, the scale comes from the bounds and `x0`, and is corrected by measurement.
        explore: Whether to follow the first point with a design across the bounds. By default only without a start.
        budget: The evaluations that you plan to spend. It guides the search and is not enforced.
        seed: An integer or a `numpy.random.Generator`.
        method: "probing", or the published algorithm as "paper" or a `PaperSettings`.
        integrality: True for each variable that takes whole numbers.
        categorical: True for each variable whose whole numbers are labels without an order.
        log: True for each positive variable that is searched by its logarithm. Its `sigma` is in natural-log units.
        interactions: The structure, if you know it: groups of indices or names, a square matrix, or the
            `structure` of an earlier run. It replaces probing. Or which variables each output reads, as in
            `Structure.reads`.
        noisy: Whether the same point can give different values. None finds out.
        equality_tolerance: How far from 0 an equality may be at a feasible point.
        constraint_tolerance: How far above 0 an inequality may be.
        names: A distinct name for each variable.
        warm_start: An earlier optimizer, perhaps on another space. Its best point and its graph carry over,
            matched by `names`, unless `x0` or `interactions` is given.
    """

    def __init__(
        self,
        bounds: Any = None,
        *,
        x0: ArrayLike | None = None,
        sigma: ArrayLike | Sequence[float | None] | None = None,
        explore: bool | None = None,
        budget: float | None = None,
        seed: int | np.random.Generator | None = None,
        method: str | PaperSettings = "probing",
        integrality: ArrayLike | None = None,
        categorical: ArrayLike | None = None,
        log: ArrayLike | None = None,
        interactions: Any = None,
        noisy: bool | None = None,
        equality_tolerance: float = EQUALITY_TOLERANCE,
        constraint_tolerance: float = 0.0,
        names: Iterable[str] | None = None,
        warm_start: "LEL | None" = None,
        **unknown: Never,
    ) -> None:
        if unknown:
            checks.refuse_unknown(unknown, checks.options_of(LEL))
        with np.errstate(all="ignore"):
            space = read_space(bounds, x0, sigma, integrality, categorical, names, log)
            start, prior = (None, None) if warm_start is None else _inherit(warm_start, space)
            start = start if space.x0 is None else space.x0
            setup = Setup(
                space,
                read_method(method),
                budget=None if budget is None else checks.whole_number(budget, "budget", 1),
                noisy=None if noisy is None else checks.flag(noisy, "noisy"),
                prior=prior if interactions is None else read_interactions(interactions, space),
                start=start,
                explore=start is None if explore is None else checks.flag(explore, "explore"),
                feasibility=Feasibility(
                    checks.tolerance(equality_tolerance, "equality_tolerance"),
                    checks.tolerance(constraint_tolerance, "constraint_tolerance"),
                ),
            )
            search = start_search(setup, checks.generator(seed))
            self._engine = Engine(setup, search, Record(setup.feasibility), Ledger())

    def ask(self, n: int | None = None) -> Floats:
        """A new array inside the bounds: one point of shape (d,), or `n` points of shape (n, d).

        It never blocks or refuses, however many points are still out.
        """
        engine, repairs = self._engine, self._engine.habits.repairs
        starving = repairs.starving
        with np.errstate(all="ignore"):
            asked = engine.ask() if n is None else self._ask_batch(n)
        if repairs.starving and not starving:
            warnings.warn(
                "the points told do not answer the points asked, so the search cannot progress. Tell each asked "
                "point itself, or repair the asked array in place and tell that",
                stacklevel=2,
            )
        return asked

    def tell(
        self,
        x: ArrayLike,
        value: ArrayLike | Evaluation | Sequence[Evaluation | float],
        constraints: ArrayLike | None = None,
        *,
        equalities: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        terms: ArrayLike | None = None,
    ) -> None:
        """Report the result of one point or of a batch, asked or not, in any order.

        A call that is refused changes nothing. A point that is not in the space counts as an evaluation and is
        otherwise ignored, with a warning. If you repair each point first, by normalising or sorting it, say, tell
        the repaired one: it is paired with its ask once the pattern repeats.

        Each of the four vectors has shape (m,), or (n, m) for a batch, and keeps its length for the whole run.

        Args:
            x: Shape (d,) or (n, d).
            value: One number or `Evaluation` for each point. NaN or an infinity means that the evaluation failed.
            constraints: A point is feasible when all are <= 0.
            equalities: A point is feasible when all are 0, to within `equality_tolerance`.
            residuals: The value rises with the sum of their squares. They can save most of the evaluations.
            terms: The value rises with their sum. Likewise.
        """
        engine = self._engine
        points = checks.points(x, engine.setup.space.dimension)
        vectors = {}
        if not (constraints is equalities is residuals is terms is None):
            given = zip(OUTPUTS, (constraints, equalities, residuals, terms), strict=True)
            vectors = {name: vector for name, vector in given if vector is not None}
        outcomes = read_outcomes(value, vectors, len(points), engine.record.lengths)
        accounted = not engine.habits.accounting.failed
        with np.errstate(all="ignore"):
            if len(points) == 1 and (ask := engine.find(point := points[0])):
                engine.answer(ask, point, outcomes[0])
            else:
                if not np.isfinite(points).all() or not engine.setup.space.admits(points).all():
                    self._object_to(points)
                for point, outcome in zip(points, outcomes, strict=True):
                    engine.tell(point, outcome)
        if accounted and engine.habits.accounting.failed:
            warnings.warn(
                "the residuals and terms do not account for the value, which must rise with sum(residuals**2) and "
                "with sum(terms); they are ignored from now on. Give every part of the value as a residual or a term",
                stacklevel=2,
            )

    def withdraw(self, x: ArrayLike) -> None:
        """Say that the results of these asked points will not come. Points that are not out are ignored."""
        with np.errstate(all="ignore"):
            for point in checks.points(x, self._engine.setup.space.dimension):
                self._engine.withdraw(point)

    def recommend(self) -> Floats | None:
        """The point to use: `best_x`, or under noise the best estimate, which may never have been evaluated."""
        recommendation = conclusions.recommendation(self._engine)
        return None if recommendation is None else recommendation.point.copy()

    @property
    def recommended_value(self) -> float | None:
        """The value to expect at `recommend()`: `best_value`, or under noise an estimate. None if there is none."""
        recommendation = conclusions.recommendation(self._engine)
        return None if recommendation is None else _if_known(recommendation.value)

    @property
    def standard_error(self) -> float | None:
        """Of `recommended_value`: 0 if values do not scatter, and None if it is not known."""
        recommendation = conclusions.recommendation(self._engine)
        return None if recommendation is None else _if_known(recommendation.standard_error)

    @property
    def noise_level(self) -> float | None:
        """The standard deviation of one value near the best point: 0 if values do not scatter, None until measured."""
        return _if_known(conclusions.noise_level(self._engine))

    @property
    def best_x(self) -> Floats | None:
        """The best point told; None before the first success. While none is feasible, the least violating."""
        best = self._engine.record.best_x
        return None if best is None else best.copy()

    @property
    def best_value(self) -> float | None:
        """The value told with `best_x`."""
        record = self._engine.record
        return None if record.best_x is None else record.best.value

    @property
    def evaluations(self) -> int:
        """How many results have been told, failures included."""
        return self._engine.record.evaluations

    @property
    def converged(self) -> bool:
        """Whether more evaluations are unlikely to help. It turns False again if the search finds more to gain."""
        return conclusions.converged(self._engine, DEFAULT_TOLERANCE)

    @property
    def budget(self) -> int | None:
        """The evaluations planned in all. It may be changed or overrun."""
        return self._engine.setup.budget

    @budget.setter
    def budget(self, budget: float | None) -> None:
        self._engine.set_budget(None if budget is None else checks.whole_number(budget, "budget", 1))

    @property
    def progress(self) -> Progress:
        """A snapshot of the best value over time, and of what the evaluations were spent on."""
        return self._engine.record.progress()

    @property
    def structure(self) -> Structure:
        """A snapshot of what is known about which variables interact."""
        findings = conclusions.findings(self._engine)
        record = self._engine.record
        standing = Standing(record.active_constraints(), record.most_violated())
        return Structure(
            findings, self._engine.setup.space.names, self.progress, standing, conclusions.lazy_effects(self._engine)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole run to a file of arrays and JSON. A crash during the write leaves the earlier file."""
        archive.write_atomically(checks.path(path, "path"), run.pack(self._engine))

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, variation: Callable[..., ArrayLike] | None = None) -> Self:
        """Continue a saved run: exactly if the search's code is the same, and otherwise from what it had found.

        Args:
            path: A file written by `save`, in this release or an earlier one. Opening it runs no code.
            variation: The function that was in the run's `PaperSettings`, since a file cannot hold one.
        """
        file = checks.path(path, "path")
        if variation is not None and not callable(variation):
            raise TypeError(f"variation is {variation!r:.60}; give the function that was in PaperSettings")
        optimizer = cls.__new__(cls)
        with file.open("rb") as stream:
            optimizer._engine = run.unpack(stream, str(file), {} if variation is None else {"variation": variation})
        return optimizer

    # Users' pickles hold this dictionary and the name lel_plugins.LEL, and nothing else of ours.
    def __getstate__(self) -> dict[str, Any]:
        stream = io.BytesIO()
        archive.write(stream, run.pack(self._engine))
        attributes = {name: value for name, value in vars(self).items() if name != "_engine"}
        callables = callables_of(self._engine.setup.settings)
        return {"checkpoint": stream.getvalue(), "callables": callables, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["attributes"])
        self._engine = run.unpack(io.BytesIO(state["checkpoint"]), "the pickled LEL", state["callables"])

    def __repr__(self) -> str:
        dimension = self._engine.setup.space.dimension
        return f"<LEL: {dimension} variables, {self.evaluations} evaluations, best value {self.best_value}>"

    def _ask_batch(self, n: int) -> Floats:
        engine = self._engine
        if type(n) is int and n == 1:
            return engine.ask()[np.newaxis]
        count, dimension = checks.whole_number(n, "n", 0), engine.setup.space.dimension
        limit = min(_MAX_BATCH, _MAX_BATCH_COORDINATES // dimension)
        if count > limit:
            raise ValueError(f"n is {count:,}; ask for at most {limit:,} points at a time")
        batch = np.empty((count, dimension))
        for row in range(count):
            engine.ask(batch, row)
        return batch

    def _object_to(self, points: Floats) -> None:
        """Refuse points that are not finite, and warn of those outside the space, before anything is changed."""
        shown = points[0] if len(points) == 1 else points
        checks.require(np.isfinite(shown), shown, "x", "tell finite points, and report a failure in value")
        allowed = self._engine.setup.space.admits(points)
        for row in np.flatnonzero(~allowed.all(axis=1)):
            if self._engine.rounded_from(points[row]) is None:
                warnings.warn(
                    f"a told point is outside the bounds or off the integers in variable {np.argmin(allowed[row])}; "
                    "it counts as an evaluation, but cannot become best_x",
                    stacklevel=3,
                )
                return


def _if_known(number: float) -> float | None:
    return None if np.isnan(number) else float(number)


def _inherit(earlier: LEL, space: Space) -> tuple[Floats | None, Prior]:
    """The start point and the structure that an earlier optimizer hands on to `space`."""
    if not isinstance(earlier, LEL):
        raise TypeError(f"warm_start is a {type(earlier).__name__}; give an LEL, such as LEL.load(path)")
    old = earlier._engine.setup.space
    source = match_variables(space, old.names, old.dimension, "warm_start")
    prior = carry_over(conclusions.findings(earlier._engine), source, was_free=old.low < old.high)
    best = earlier.recommend()
    best = earlier._engine.setup.start if best is None else best
    return None if best is None or (source < 0).all() else carry_point(best, source, space), prior
