"""The record that an objective may return in place of a number."""

from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The value of one point, with the vectors that were computed along with it.

        def objective(x):
            misfit = model(x) - data
            return Evaluation(misfit @ misfit, residuals=misfit)

    Attributes:
        value: It alone decides which feasible point is best. NaN means that the evaluation failed.
        residuals: The value rises with the sum of their squares.
        terms: The value rises with their sum.
        constraints: The point is feasible if all are <= 0.
        equalities: The point is feasible if all are 0, to within `equality_tolerance`.
    """

    value: float
    _: KW_ONLY
    residuals: ArrayLike | None = None
    terms: ArrayLike | None = None
    constraints: ArrayLike | None = None
    equalities: ArrayLike | None = None
