"""What the engine's tests share."""

import pickle
from dataclasses import dataclass

import numpy as np

from lel_plugins._methods.contract import Estimate, Findings, Proposal
from lel_plugins._structure.graph import empty_graph

BOX = [(-5.0, 5.0)] * 4


def sphere(x):
    return float(np.sum((np.asarray(x, dtype=float) - 1.234) ** 2))


def chain(x):
    return float(np.sum((x[1:] - 0.5 * x[:-1] - 0.3) ** 2) + (x[0] - 0.7) ** 2)


def drive(optimizer, function, evaluations):
    """Returns the points asked."""
    points = []
    for _ in range(evaluations):
        points.append(optimizer.ask())
        optimizer.tell(points[-1], function(points[-1]))
    return np.array(points)


def state_of(optimizer):
    """Equal for two optimizers only if their checkpoints are equal byte for byte."""
    return optimizer.__getstate__()["checkpoint"]


def clone(optimizer):
    return pickle.loads(pickle.dumps(optimizer))


@dataclass(frozen=True)
class SpySettings:
    pass


class Spy:
    """A random search that records what the engine tells it. Points in `script`, in the user's units, go first."""

    def __init__(self, spec, settings):
        self.spec, self.repeats, self.script, self.stuck_at = spec, False, [], None
        self.proposed, self.received, self.released, self.observed = 0, {}, [], []
        self.guess = self.found = None
        self.gain, self.noise, self.guessed_value = np.inf, np.nan, ()

    def propose(self):
        domain = self.spec.domain
        given = self.script.pop(0) if self.script else self.stuck_at
        if given is None:
            point = domain.snap(domain.start + domain.width * (self.spec.rng.random(domain.dimension) - 0.5))
        else:
            point = np.array(given, dtype=float) / domain.unit
        self.proposed += 1
        return Proposal(point, self.proposed, "random" if given is None else "scripted")

    def receive(self, ticket, outcome):
        assert ticket not in self.received
        assert ticket not in self.released
        self.received[ticket] = outcome

    def release(self, ticket):
        assert ticket not in self.received
        self.released.append(ticket)

    def observe(self, point, outcome):
        self.observed.append(((point * self.spec.domain.unit).tolist(), outcome.value))

    def estimate(self):
        return None if self.guess is None else Estimate(self.guess, *self.guessed_value)

    def noise_level(self):
        return self.noise

    def expected_gain(self):
        return self.gain

    def findings(self):
        size = self.spec.domain.dimension
        return self.found or Findings(empty_graph(size), np.zeros(size, bool), np.arange(size), np.zeros(size - 1))

    @property
    def resolution(self):
        return self.spec.domain.resolution * self.spec.domain.unit
