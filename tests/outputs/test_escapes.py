import pickle

import numpy as np
import pytest

from lel_plugins import LEL, Evaluation, minimize


@pytest.mark.parametrize("seed", range(3))
def test_restarts_persist_until_the_last_of_many_blocks_has_left_its_worse_well(seed):
    def wells(x):
        terms = (x + 3) ** 2 * ((x - 3) ** 2 + 0.5)
        return Evaluation(terms.sum(), terms=terms)

    result = minimize(wells, [(-5, 5)] * 200, x0=np.linspace(2, 4, 200), budget=900, target=1e-8, seed=seed)
    assert result.reason == "target"
    assert "model search" not in result.progress.spent


def ripples_on_a_chain(x):
    z = x - np.linspace(-2, 2, len(x))
    terms = np.r_[z**2 + 10 - 10 * np.cos(2 * np.pi * z), np.diff(z) ** 2 / 2]
    return Evaluation(terms.sum(), terms=terms)


@pytest.mark.parametrize("seed", range(2))
def test_linked_variables_are_scanned_in_the_same_evaluations(seed):
    start = np.random.default_rng(seed).uniform(-4, 4, 120)
    start[:3] = 1e-4, -1e-3, 1e-6  # too near 0 for their size to say how far to look
    result = minimize(ripples_on_a_chain, [(-5, 5)] * 120, x0=start, budget=600, target=1e-8, seed=seed)
    assert result.reason == "target"


def test_a_sweep_bears_results_that_are_late_lost_or_failed():
    rng, out = np.random.default_rng(0), []
    opt = LEL(bounds=[(-5, 5)] * 60, x0=rng.uniform(-4, 4, 60), seed=0)
    for step in range(1500):
        out.extend(opt.ask(4 - len(out)))
        x, luck = out.pop(rng.integers(4)), rng.random()
        if luck < 0.02:
            opt.tell(x, np.nan)
        elif luck > 0.04:
            result = ripples_on_a_chain(x)
            opt.tell(x, result.value, terms=result.terms)
        if step == 400:
            opt = pickle.loads(pickle.dumps(opt))
    assert opt.best_value < 1e-8


def test_scales_that_are_first_measured_at_a_minimum_of_zero_leave_the_range_wide():
    centre = np.linspace(-1.3, 1.4, 12)

    def bowl(x):
        terms = (np.tanh(x - centre) + 0.1 * (x - centre)) ** 2
        return Evaluation(terms.sum(), terms=terms)

    opt, distances = LEL(bounds=[(None, None)] * 12, x0=centre + np.cos(np.arange(12)), seed=0), []
    for _ in range(900):
        opt.tell(x := opt.ask(), bowl(x))
        distances.append(np.abs(x - centre).max())
    assert opt.progress.spent["scales"][-1] > 0
    assert np.median(distances[-300:]) > 1e-3
