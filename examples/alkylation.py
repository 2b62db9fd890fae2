"""Run a refinery's alkylation unit at the greatest profit, under three balances and eight limits.

The model is problem 114 of Hock and Schittkowski's collection. Its best profit is 1,768.81 dollars a day.
"""

import argparse

import numpy as np
from numpy.typing import NDArray

from lel_plugins import Evaluation, minimize

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--budget", type=int, default=600)
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

# Each setting in its own units: the least, the greatest and the present value, which breaks the balances.
SETTINGS = {
    "olefin feed": (1e-5, 2000, 1745),
    "isobutane recycle": (1e-5, 16_000, 12_000),
    "acid feed": (1e-5, 120, 110),
    "alkylate yield": (1e-5, 5000, 3048),
    "isobutane makeup": (1e-5, 2000, 1974),
    "acid strength": (85, 93, 89.2),
    "octane number": (90, 95, 92.8),
    "isobutane ratio": (3, 12, 8),
    "acid dilution": (1.2, 4, 3.6),
    "performance number": (145, 162, 145),
}
# Four settings must agree with regressions on the plant's records, each to within a factor.
AGREEMENT = {"alkylate yield": 0.99, "octane number": 0.99, "acid dilution": 0.9, "performance number": 0.99}
LIMITS = [f"{name} at its {side}" for side in ("highest", "lowest") for name in AGREEMENT]


def simulate(x: NDArray[np.float64]) -> Evaluation:
    olefin, recycle, acid, alkylate, makeup, strength, octane, ratio, dilution, performance = x
    profit = 0.063 * alkylate * octane - 5.04 * olefin - 0.035 * recycle - 10 * acid - 3.36 * makeup
    balances = [
        1.22 * alkylate - olefin - makeup,
        98_000 * acid / (alkylate * dilution + 1000 * acid) - strength,
        (recycle + makeup) / olefin - ratio,
    ]
    predicted = [
        olefin * (1.12 + 0.13167 * ratio - 0.00667 * ratio**2),
        57.425 + 1.098 * ratio - 0.038 * ratio**2 + 0.325 * strength,
        35.82 - 0.222 * performance,
        3 * octane - 133,
    ]
    chosen, factors = np.array([alkylate, octane, dilution, performance]), np.array(list(AGREEMENT.values()))
    limits = np.append(chosen * factors - predicted, predicted - chosen / factors)
    return Evaluation(-profit, constraints=limits, equalities=balances)


table = np.array(list(SETTINGS.values()))
result = minimize(simulate, table[:, :2], x0=table[:, 2], names=SETTINGS, budget=args.budget, seed=args.seed, tol=1e-9)

print(result.message)
print(f"Profit after {result.nfev} evaluations: {-result.fun:,.2f}, with a largest violation of {result.maxcv:.1e}")
for name, value in zip(SETTINGS, result.x, strict=True):
    print(f"  {name:<19} {value:>9.2f}")
print("Limits that bind:", ", ".join(LIMITS[index] for index in result.structure.active_constraints) or "none")
