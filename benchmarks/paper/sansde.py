"""SaNSDE (Yang, Tang and Yao, 2008): differential evolution that adapts its strategy, scale factor and crossover."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from benchmarks.problems.problem import Floats

# Periods in generations, and distributions, as in the authors' program.
_REDRAW_CROSSOVER = 5
_LEARN_CROSSOVER = 25
_LEARN_CHOICES = 50
_CROSSOVER_SPREAD = 0.1
_SCALE_MEAN, _SCALE_SPREAD = 0.5, 0.3


class Choice:
    """Picks one of two options in proportion to their recent rates of success."""

    def __init__(self) -> None:
        self.probability = 0.5  # of the second
        self._tally = np.ones((2, 2))  # [option, succeeded]; starting at 1 keeps both options alive

    def record(self, second: NDArray[np.bool_], succeeded: NDArray[np.bool_]) -> None:
        np.add.at(self._tally, (second.astype(int), succeeded.astype(int)), 1)

    def learn(self) -> None:
        rates = self._tally[:, 1] / self._tally.sum(axis=1)
        self.probability = rates[1] / rates.sum()
        self._tally.fill(1)


class SaNSDE:
    def __init__(self, points: Floats, values: Floats, low: float, high: float, rng: np.random.Generator) -> None:
        self.points, self.values = points, values
        self._low, self._high, self._rng = low, high, rng
        self._generation = 0
        self._towards_best, self._cauchy = Choice(), Choice()
        self._mean_crossover = 0.5
        self._crossover = np.zeros(len(points))
        self._gain = self._gain_times_crossover = 0.0

    def step(self, evaluate: Callable[[Floats], Floats]) -> None:
        """One generation."""
        size = len(self.points)
        if self._generation % _REDRAW_CROSSOVER == 0:
            self._crossover = np.clip(self._rng.normal(self._mean_crossover, _CROSSOVER_SPREAD, size), 0, 1)
        towards_best = self._rng.random(size) < self._towards_best.probability
        cauchy = self._rng.random(size) < self._cauchy.probability
        trials = self._trials(towards_best, cauchy)
        values = evaluate(trials)

        succeeded, gains = values <= self.values, np.maximum(self.values - values, 0)
        self.points[succeeded], self.values[succeeded] = trials[succeeded], values[succeeded]
        self._towards_best.record(towards_best, succeeded)
        self._cauchy.record(cauchy, succeeded)
        self._gain += gains.sum()
        self._gain_times_crossover += gains @ self._crossover

        self._generation += 1
        if self._generation % _LEARN_CROSSOVER == 0 and self._gain > 0:
            self._mean_crossover = self._gain_times_crossover / self._gain
            self._gain = self._gain_times_crossover = 0.0
        if self._generation % _LEARN_CHOICES == 0:
            self._towards_best.learn()
            self._cauchy.learn()

    def _trials(self, towards_best: NDArray[np.bool_], cauchy: NDArray[np.bool_]) -> Floats:
        points, rng = self.points, self._rng
        size, dimension = points.shape
        others = np.arange(size) + 1 + np.argsort(rng.random((size - 1, size)), axis=0)[:3]
        first, second, third = points[others % size]
        scale = np.abs(np.where(cauchy, rng.standard_cauchy(size), rng.normal(_SCALE_MEAN, _SCALE_SPREAD, size)))
        base = np.where(towards_best[:, None], points + scale[:, None] * (points[self.values.argmin()] - points), third)
        crossed = rng.random(points.shape) < self._crossover[:, None]
        crossed[np.arange(size), rng.integers(dimension, size=size)] = True
        trials = np.where(crossed, base + scale[:, None] * (first - second), points)
        # Coordinates outside the box are reflected into it, however far a Cauchy step threw them.
        width = self._high - self._low
        trials = np.where(trials > self._high, self._high - (trials - self._high) % width, trials)
        return np.where(trials < self._low, self._low + (self._low - trials) % width, trials)
