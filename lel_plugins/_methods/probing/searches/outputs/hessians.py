"""Measures the slopes and the Hessians of all narrow outputs together, by second differences on the colours.

An output reads at most one variable of a colour. So two evaluations a colour give every slope and diagonal entry, and
one for each pair of colours gives every other entry: c (c + 3) / 2 evaluations, whatever the number of variables.
"""

import numpy as np

from lel_plugins._methods.probing.searches.outputs.model import Model
from lel_plugins._methods.probing.searches.outputs.sampling import Sample
from lel_plugins._operator import Operator, Probe, Round


def cost_of_hessians(model: Model) -> int:
    return model.narrow.cost * (model.narrow.cost + 3) // 2


class SecondDifferences(Operator):
    """Changes the model only if every evaluation succeeds."""

    def __init__(self, model: Model, at: Sample) -> None:
        self.model, self.tier, self.at = model, model.narrow, at
        sampler, count = model.sampler, model.narrow.cost
        # A first difference wants the square root of the noise, and a second one the cube root.
        lengths = model.difference_steps(at) / np.cbrt(sampler.step)
        self.near = sampler.inward(at.x, np.minimum(lengths, (sampler.high - sampler.low) / 4))
        behind = at.x - self.near
        self.far = sampler.clip(np.where(sampler.clip(behind) == behind, behind, at.x + 2 * self.near)) - at.x
        # Each evaluation is a pair of colours. A colour paired with -1 takes its near step, with itself the far one.
        self.pairs = [(first, second) for first in range(count) for second in range(-1, first + 1)]
        self.rises = np.full((len(self.pairs), len(at.outputs)), np.nan)
        self.round: Round[int] = Round(detailed=True)
        self.issued = 0

    def offer(self) -> Probe | None:
        sampler, colours = self.model.sampler, self.model.narrow.colours
        for key, outputs in sampler.collect(self.round).items():
            self.rises[key] = np.nan if outputs is None else outputs - self.at.outputs
        if self.issued < len(self.pairs):
            first, second = self.pairs[self.issued]
            moved = (colours == first) | ((colours == second) & (second >= 0))
            self.issued += 1
            return sampler.probe(
                self.round, self.issued - 1, self.at.x + moved * (self.far if first == second else self.near)
            )
        if not self.round.open and not self.done:
            self.done = True
            if not np.isnan(self.rises).any():
                self._take()
        return None

    def _take(self) -> None:
        model, tier = self.model, self.model.narrow
        colours, near, far = tier.colours[model.columns], self.near[model.columns], self.far[model.columns]
        starts = colours * (colours + 3) // 2
        rise = self.rises[starts, model.rows]
        diagonal = 2 * (rise / near - self.rises[starts + colours + 1, model.rows] / far) / (near - far)
        errors = model.rounding(self.at)  # within which a row is linear
        for rows, entries, hessians in zip(
            model.elements.rows, model.elements.entries, model.elements.hessians, strict=True
        ):
            first, second = entries[:, :, None], entries[:, None, :]
            places = np.maximum(starts[first], starts[second]) + np.minimum(colours[first], colours[second]) + 1
            mixed = self.rises[places, rows[:, None, None]] - rise[first] - rise[second]
            np.einsum("nii->ni", mixed)[:] = (diagonal * near**2)[entries]
            measured = np.where(np.abs(mixed) > 8 * errors[rows, None, None], mixed / near[first] / near[second], 0.0)
            hessians[tier.rows[rows]] = measured[tier.rows[rows]]
        model.take_exactly(tier, self.at, np.where(tier.rows[model.rows], rise / near - diagonal * near / 2, np.nan))
