"""Barriers, the collision queue, merging, shares and retries."""

import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from lel_plugins import LEL
from lel_plugins._methods.probing import ProbingSettings
from lel_plugins._methods.probing.activity import Search
from lel_plugins._methods.probing.incumbent import Incumbent
from lel_plugins._methods.probing.line import Line
from lel_plugins._methods.probing.retries import Request, Requests
from lel_plugins._methods.probing.shares import Shares
from lel_plugins._operator import Base, Operator, Round, Searcher
from parts import box, chain, graph_of, rosenbrock, springs


def weak_line(**settings):
    weights = np.where(np.arange(19) == 9, 1e-3, 1.0)
    return Line(20, graph_of(20, chain(20), weights), ProbingSettings(**settings), np.random.default_rng(0))


def share_crossing(line):
    rng = np.random.default_rng(0)
    return np.mean([line.extrude(7, 6, rng)[1] > 10 for _ in range(300)])


def test_extrusion_stops_at_a_weak_link_because_of_its_barrier():
    assert share_crossing(weak_line()) < 0.1
    assert share_crossing(weak_line(barriers=False)) == 1


def test_a_barrier_falls_where_intervals_that_end_there_disappoint():
    line = weak_line()
    for _ in range(4):
        line.learn_barriers((4, 10), merit=0.05)
        line.learn_barriers((6, 14), merit=2.0)
    assert share_crossing(line) > 3 * share_crossing(weak_line())


@pytest.mark.parametrize(("barriers", "least", "most"), [(True, 0.7, 1), (False, 0, 0.4)])
def test_the_intervals_searched_on_a_chain_mostly_stop_at_its_weak_link(barriers, least, most):
    function = springs(chain(24), stiffness=np.where(np.arange(23) == 11, 1e-3, 10))
    optimizer = LEL([(-1, 1)] * 24, seed=0, method=ProbingSettings(barriers=barriers, evolution=False, scans=False))
    for _ in range(5000):
        x = optimizer.ask()
        optimizer.tell(x, function(x))
    findings = optimizer.structure._findings
    assert sorted(findings.order[11:13]) == [11, 12]
    reaching = Counter()
    for (start, stop), evaluations in findings.intervals.items():
        if start <= 12 <= stop and stop - start < 24:
            reaching[12 in (start, stop)] += evaluations
    assert reaching.total() > 300
    assert least <= reaching[True] / reaching.total() <= most


@pytest.mark.parametrize("queue", [True, False])
def test_with_many_asks_open_the_queue_keeps_colliding_intervals_apart(queue):
    rng = np.random.default_rng(0)
    optimizer = LEL(
        [(-3, 3)] * 96, x0=rng.uniform(-2, 2, 96), seed=0, interactions=chain(96), method=ProbingSettings(queue=queue)
    )
    method, out, together, collisions = optimizer._engine.search.method, [], 0, 0
    for _ in range(6000):
        out.append(optimizer.ask())
        if len(out) > 32:
            x = out.pop(rng.integers(len(out)))
            optimizer.tell(x, rosenbrock(x))
        running = sorted(job.interval for job in method.scheduler.jobs.values() if job.interval)
        for (_, stop), (start, _) in combinations(running, 2):
            together += 1
            collisions += start <= stop  # on a chain, intervals that merely touch interact too
    assert together > 500
    assert (collisions == 0) == queue


def finished(base, variable, place, value):
    searcher = Searcher(base, np.array([variable]))
    searcher.best, searcher.done = Base(base.moved(variable, place), value), True
    return searcher


def test_gains_on_separate_intervals_add_up_and_the_merged_point_awaits_its_value():
    base = Base(np.zeros(3), 10.0)
    incumbent = Incumbent(base)
    assert incumbent.merge(finished(base, 0, 0.5, 7.0), np.array([0, 1]))
    assert incumbent.merge(finished(base, 2, -0.5, 8.0), np.array([1, 2]))
    assert incumbent.value == 5
    assert incumbent.base.x.tolist() == [0.5, 0, -0.5]
    assert not incumbent.base.known
    assert not incumbent.merge(finished(base, 1, 0.5, 9.0), np.arange(3))


def test_a_merged_point_that_turns_out_worse_is_left_for_the_best_one_seen():
    base = Base(np.zeros(2), 10.0)
    incumbent = Incumbent(base)
    for searcher in (finished(base, 0, 0.5, 7.0), finished(base, 1, 0.5, 8.0)):
        incumbent.see(searcher.best.x, searcher.best.value, searcher)
        incumbent.merge(searcher, searcher.variables)
    incumbent.base.value = 20.0
    assert incumbent.catch_up(margin=0).tolist() == [1]
    assert incumbent.value == 7


class Local(Search):
    local = True

    def weight(self, regime):
        return 1.0

    def expected_rate(self):
        return 0.1


class Escape(Search):
    def weight(self, regime):
        return 0.1


@pytest.mark.parametrize(("escape_gain", "expected"), [(0.0, 0.02), (10.0, 0.75)])
def test_evaluations_go_to_the_search_that_gains_most_and_a_few_to_the_others(escape_gain, expected):
    local, escape, weightless = Local(None), Escape(None), Search(None)
    shares, turns = Shares([local, escape, weightless], 10), Counter()
    for _ in range(1000):
        search = shares.ranking(None)[0]
        for _ in range(10):
            shares.charge(search)
        shares.record(search, escape_gain if search is escape else 1.0, 10)
        turns[search] += 1
    assert turns[escape] / 1000 == pytest.approx(expected, rel=0.2)
    assert turns[escape] + turns[local] == 1000


def test_a_probe_that_is_lost_and_whose_copy_fails_is_still_tried_again():
    requests, results = Requests(box(1)), Round()
    request, other = (Request(results.probe(key, np.array([0.5])), Operator()) for key in "ab")
    _, point = requests.send(request)
    requests.close(requests.send(other)[0], 1.0)
    assert requests.lost() is request
    ticket, twin = requests.send(request)
    assert 0 < abs(twin[0] - point[0]) < 1e-15
    requests.close(ticket, math.inf)
    assert requests.lost() is request
    requests.close(requests.send(request)[0], 2.0)
    assert results.results == {"a": 2.0, "b": 1.0}


def test_failures_that_belong_to_their_points_soon_stop_being_retried():
    requests, results = Requests(box(1)), Round()
    for key in range(20):
        request = Request(results.probe(key, np.array([0.5])), Operator())
        while request is not None:
            requests.close(requests.send(request)[0], math.inf)
            request = requests.lost()
    assert requests.tickets < 25
    assert list(results.results.values()) == [math.inf] * 20
