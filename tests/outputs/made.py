"""Small problems whose evaluations have outputs, and a loop that runs `LEL` on them."""

import numpy as np

from lel_plugins import LEL, Evaluation


def fit(residuals, **more):
    return Evaluation(residuals @ residuals, residuals=residuals, **more)


def total(terms, **more):
    return Evaluation(terms.sum(), terms=terms, **more)


class Ring:
    """Springs between shuffled neighbours, and a pull on each variable. All residuals vanish at `optimum`."""

    def __init__(self, size, seed=0):
        rng = np.random.default_rng(seed)
        self.optimum, self.start = rng.uniform(-2, 2, size), rng.uniform(-4, 4, size)
        self.first = rng.permutation(size)
        self.second = np.roll(self.first, 1)
        self.stiffness = 10 ** rng.uniform(0, 1, size)
        each = np.eye(size, dtype=bool)
        self.reads = np.vstack([each[self.first] | each[self.second], each])

    def __call__(self, x):
        offsets = x - self.optimum
        return np.r_[self.stiffness * np.sinh((offsets[self.first] - offsets[self.second]) / 4), offsets]


def run(objective, start, budget, target=-np.inf, batch=1, seed=0, **options):
    """Stops at a feasible value of `target`. Each batch is told in reverse."""
    options.setdefault("bounds", [(-5, 5)] * len(start))
    optimizer = LEL(x0=start, seed=seed, **options)
    while optimizer.evaluations < budget:
        for x in optimizer.ask(batch)[::-1]:
            optimizer.tell(x, objective(x))
        if optimizer.best_x is not None and optimizer.best_value <= target and is_feasible(optimizer):
            break
    return optimizer


def is_feasible(optimizer):
    return optimizer.progress.best_values[-1] < np.inf


def reaches(target, objective, start, budget, **options):
    optimizer = run(objective, start, budget, target, **options)
    return optimizer.best_value <= target and is_feasible(optimizer)
