"""Runs the default method's parts on their own, in a box from -1 to 1."""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._operator import Base
from lel_plugins._structure.graph import edges_of, graph_from_edges


def box(size, level=0.0, categorical=False):
    ones = np.ones(size)
    unordered, none = np.full(size, categorical), np.zeros(size, dtype=bool)
    return Domain(-ones, ones, 0 * ones, 2 * ones, ones, level * ones, unordered, 0 * ones, none, none, 2 * ones)


def base_at(function, x):
    x = np.array(x, dtype=float)
    return Base(x, float(function(x)))


def drive(operator, function, batch=1):
    """Run an operator to its end, telling each batch in reverse. Returns the number of evaluations."""
    evaluations = 0
    with np.errstate(all="ignore"):
        while not operator.done:
            probes = []
            while len(probes) < batch and (probe := operator.offer()):
                probes.append(probe)
            assert probes or operator.done, "the operator waits although nothing is out"
            for probe in reversed(probes):
                probe.round.take(probe.key, float(function(probe.point)))
            evaluations += len(probes)
    return evaluations


def graph_of(size, edges, weights=None):
    first, second = np.array(edges).reshape(-1, 2).T
    return graph_from_edges(size, first, second, None if weights is None else np.array(weights, dtype=float))


def pairs_of(graph):
    first, second, _ = edges_of(graph)
    return set(zip(first.tolist(), second.tolist(), strict=True))


def springs(edges, stiffness=1.0):
    """A smooth function with exactly these interactions, and its minimum of 0 where all variables are 0.2."""
    first, second = np.array(edges).reshape(-1, 2).T
    return lambda x: np.sum(stiffness * (x[first] - x[second]) ** 2) + np.sum((x - 0.2) ** 2)


def chain(size):
    return [(index, index + 1) for index in range(size - 1)]


def rosenbrock(rows):
    return np.sum(100 * (rows[..., 1:] - rows[..., :-1] ** 2) ** 2 + (1 - rows[..., :-1]) ** 2)
