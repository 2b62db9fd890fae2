"""Callers who change each point before they evaluate and tell it."""

import numpy as np
import pytest

from engine.support import clone
from lel_plugins import LEL

SIZE = 8
UNIT_BOX = [(0.0, 1.0)] * SIZE
WEIGHTS = np.arange(1, SIZE + 1) / 36


def loss(x):
    return float(np.sum((x - WEIGHTS) ** 2) + np.sum(np.diff(x - WEIGHTS) ** 2))


def normalised(x):
    return x / x.sum() if x.any() else np.full(SIZE, 1 / SIZE)


def onto_simplex(x):
    ordered = np.sort(x)[::-1]
    shifts = (np.cumsum(ordered) - 1) / np.arange(1, SIZE + 1)
    return np.maximum(x - shifts[ordered > shifts][-1], 0)


def softmax(x):
    return np.exp(5 * x) / np.exp(5 * x).sum()


REPAIRS = [normalised, np.sort, onto_simplex, softmax]


def tell_in_place(optimizer, asked, told, values, own, rng):
    asked[:] = told
    for row in rng.permutation(len(asked)):
        optimizer.tell(asked[row], values[row])
        if row == 2:
            optimizer.tell(own, loss(own))


def tell_as_a_batch(optimizer, asked, told, values, own, rng):
    optimizer.tell(np.vstack([told, own]), [*values, loss(own)])


def tell_one_by_one(optimizer, asked, told, values, own, rng):
    optimizer.tell(own, loss(own))
    for x, value in zip(told, values, strict=True):
        optimizer.tell(x, value)


def cost_to_solve(repair, batch, tell):
    """The asks needed, telling the asked points if `tell` is None."""
    optimizer, rng = LEL(UNIT_BOX, x0=np.linspace(0.8, 0.3, SIZE), seed=0), np.random.default_rng(0)
    for asks in range(batch, 3000, batch):
        asked = optimizer.ask(batch)
        told = np.array([repair(x) for x in asked])
        values = [loss(x) for x in told]
        if tell is None:
            optimizer.tell(asked, values)
        else:
            tell(optimizer, asked, told, values, repair(rng.random(SIZE)), rng)
            assert optimizer.best_value == loss(optimizer.best_x)
        if optimizer.best_value < 1e-9:
            return asks
    return np.inf


def test_the_asked_array_normalised_in_place():
    optimizer = LEL(UNIT_BOX, seed=0)
    for _ in range(300):
        x = optimizer.ask()
        x /= x.sum()
        optimizer.tell(x, loss(x))
    assert optimizer.best_value < 1e-12
    assert optimizer.best_x.sum() == pytest.approx(1, abs=1e-15)
    assert len(optimizer._engine.ledger) <= 1
    assert optimizer.progress.spent["not asked"][-1] == 2


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize(
    ("batch", "tell"), [(1, tell_one_by_one), (8, tell_in_place), (8, tell_as_a_batch), (8, tell_one_by_one)]
)
def test_as_good_as_telling_the_asked_point_with_other_points_mixed_in(repair, batch, tell):
    assert cost_to_solve(repair, batch, tell) <= 2 * cost_to_solve(repair, batch, None) + 50 < np.inf


@pytest.mark.parametrize("repair", [normalised, np.sort])
def test_copies_in_any_order_reach_their_tickets_and_the_callers_own_do_not(spied, repair):
    optimizer, spy = spied(UNIT_BOX)
    rng, expected = np.random.default_rng(0), []
    for turn in range(6):
        told = np.array([repair(x) for x in optimizer.ask(8)])
        expected += [loss(x) for x in told]
        if turn == 4:  # the caller overrules an ask
            told[3], expected[-5] = repair(rng.random(SIZE)), None
        for x in rng.permutation([*told, repair(rng.random(SIZE))]):
            optimizer.tell(x, loss(x))
    optimizer.ask()
    assert [spy.received[k + 1].value if k + 1 in spy.received else None for k in range(48)] == expected
    assert len(spy.observed) == 2 * 9 + 4 + 1


def test_arrays_edited_in_place_are_paired_however_late_they_come_back(spied):
    optimizer, spy = spied(UNIT_BOX)
    rng, out, expected = np.random.default_rng(0), [], {}
    for ticket in range(1, 60):
        out.append((ticket, optimizer.ask()))
        if len(out) > 5:
            ticket, x = out.pop(rng.integers(len(out)))
            x[:] = onto_simplex(x)
            expected[ticket] = loss(x)
            optimizer.tell(x, expected[ticket])
    optimizer.withdraw(out[0][1].__imul__(0.5))
    optimizer.ask()
    assert {ticket: outcome.value for ticket, outcome in spy.received.items()} == expected
    assert spy.released == [out[0][0]]


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_a_caller_who_tells_asks_unchanged_beside_their_own_points_is_not_paired(spied, delay):
    optimizer, spy = spied(UNIT_BOX)
    rng, out = np.random.default_rng(0), list(optimizer.ask(delay))
    for _ in range(30):
        out.append(optimizer.ask())
        optimizer.tell(rng.random(SIZE), -1.0)
        optimizer.tell(out.pop(0), 1.0)
    assert [outcome.value for outcome in spy.received.values()] == [1.0] * 30
    assert len(spy.observed) == 30


def test_pairing_stops_when_a_paired_ask_comes_back_after_all(spied):
    optimizer, spy = spied(UNIT_BOX)
    asked = []
    for _ in range(3):
        asked.append(optimizer.ask())
        optimizer.tell(normalised(asked[-1]), 1.0)
    last = optimizer.ask()
    optimizer.tell([asked[0], normalised(last)], [2.0, 3.0])
    optimizer.ask()
    assert list(spy.received) == [1, 2, 3]


def test_a_repaired_ask_is_answered_from_memory(spied):
    optimizer, spy = spied(UNIT_BOX)
    for value in range(4):
        x = optimizer.ask()
        optimizer.tell(np.sort(x), value)
    spy.script = [x]
    assert (optimizer.ask() != x).any()
    assert spy.received[5].value == 3


@pytest.mark.parametrize("repair", [normalised, onto_simplex])
def test_a_run_saved_between_any_two_calls_goes_on_alike(repair):
    whole, broken = LEL(UNIT_BOX, seed=0), LEL(UNIT_BOX, seed=0)
    for _ in range(8):
        asked = whole.ask(3)
        assert (broken.ask(3) == asked).all()
        for x in map(repair, asked):
            broken = clone(broken)
            for optimizer in (whole, broken):
                optimizer.tell(x, loss(x))
    assert len(broken._engine.ledger) <= 3


def test_a_repair_followed_by_rounding():
    optimizer = LEL(UNIT_BOX, seed=0)
    for _ in range(600):
        x = normalised(optimizer.ask()).astype(np.float32)
        optimizer.tell(x, loss(x))
    assert optimizer.best_value < 1e-7


def test_copies_that_cannot_be_paired_get_one_warning():
    optimizer = LEL(UNIT_BOX, x0=np.linspace(0.8, 0.3, SIZE), seed=0)

    def work_through_a_queue():
        jobs = list(optimizer.ask(7))
        for _ in range(60):
            jobs.append(optimizer.ask())
            x = softmax(jobs.pop(0))
            optimizer.tell(x, loss(x))

    with pytest.warns(UserWarning, match="do not answer the points asked") as warned:
        work_through_a_queue()
    assert len(warned) == 1
