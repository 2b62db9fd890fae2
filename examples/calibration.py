"""Calibrate a model of an amplifier chain against measurements, once with the residuals and once with the misfit alone.

Each stage is loaded by the next one's input. From the residuals LEL learns which parts each measurement reads.
"""

import argparse

import numpy as np
from numpy.typing import NDArray

from lel_plugins import Evaluation, minimize

Floats = NDArray[np.float64]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--budget", type=int, default=2_000, help="evaluations for each run")
parser.add_argument("--seed", type=int, default=0)
args = parser.parse_args()

STAGES = 20
ANGULAR_FREQUENCIES = np.logspace(-4, 1.5, 16)[:, None]
BIAS_RESISTANCE, FINAL_LOAD = 1000.0, 1.0


def response(x: Floats) -> Floats:
    """Each stage's gain in dB at each frequency. `x` holds log10 of each part's value over its nominal one."""
    gain, resistance, capacitance = 10 ** x.reshape(STAGES, 3).T
    load = np.append(capacitance[1:], FINAL_LOAD)
    coupling = 1j * ANGULAR_FREQUENCIES * BIAS_RESISTANCE * capacitance
    transfer = gain * coupling / (1 + coupling) / (1 + 1j * ANGULAR_FREQUENCIES * resistance * load)
    return 20 * np.log10(np.abs(transfer))


# The measurements are simulated, with errors of 0.05 dB, so that the fit can be checked against the truth.
rng = np.random.default_rng(args.seed)
truth = rng.uniform(-0.6, 0.6, 3 * STAGES)
measured = response(truth) + rng.normal(0, 0.05, (len(ANGULAR_FREQUENCIES), STAGES))


def misfit(x: Floats) -> Evaluation:
    residuals = (response(x) - measured).ravel()
    return Evaluation(np.mean(residuals**2), residuals=residuals)


names = [f"{part}{k}" for k in range(STAGES) for part in ("gain", "R", "C")]
options = {"x0": np.zeros(len(names)), "names": names, "budget": args.budget, "seed": args.seed}
runs = {
    "residuals": minimize(misfit, [(-1, 1)] * len(names), **options),
    "value alone": minimize(lambda x: misfit(x).value, [(-1, 1)] * len(names), **options),
}

print(runs["residuals"].structure, end="\n\n")
print(f"{'misfit after':>18}", *(f"{label:>12}" for label in runs))
for count in np.unique(np.ceil(args.budget * np.array([0.025, 0.05, 0.1, 0.25, 0.5, 1]))):
    reached = (run.progress.best_values[run.progress.evaluations <= count][-1] for run in runs.values())
    print(f"{count:>6,.0f} evaluations", *(f"{value:>12.5g}" for value in reached))
print(f"\nThe true values have a misfit of {misfit(truth).value:.5g}.")
for label, run in runs.items():
    print(f"With the {label}, the worst part is off by {np.abs(10 ** (run.x - truth) - 1).max():.1%}.")
