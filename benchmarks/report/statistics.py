"""The paper's statistics, on runs that are paired by seed."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.problems.problem import Floats


class Summary(NamedTuple):
    median: float
    iqr: float
    a12: float | None = None  # None in the reference's own row
    p: float | None = None


def wilcoxon(sample: Floats, reference: Floats) -> float:
    """The two-sided p-value of the signed-rank test."""
    return 1.0 if np.array_equal(sample, reference) else float(stats.wilcoxon(sample, reference).pvalue)


def holm(p_values: Sequence[float]) -> Floats:
    """Holm's step-down adjustment for one family of tests."""
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)[np.argsort(order)]


def a12(sample: Floats, reference: Floats) -> float:
    """Vargha and Delaney's effect size: the chance that `sample` is the larger, with ties counted as half."""
    return float(np.mean(np.sign(sample[:, None] - reference)) + 1) / 2


def summarise(samples: Mapping[str, Floats], reference: str) -> dict[str, Summary]:
    """Each sample against the reference. Together these tests are one family."""
    others = [name for name in samples if name != reference]
    adjusted = holm([wilcoxon(samples[name], samples[reference]) for name in others])
    tests = {name: (a12(samples[name], samples[reference]), float(p)) for name, p in zip(others, adjusted, strict=True)}
    return {
        name: Summary(float(np.median(sample)), float(stats.iqr(sample)), *tests.get(name, ()))
        for name, sample in samples.items()
    }
