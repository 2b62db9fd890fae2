"""A quadratic model of each output on the variables that it reads.

Narrow rows of the Jacobian are measured together in a few evaluations. Wide ones, such as a total, would force a
colour on each of their variables, so they form a second tier that is measured less often. Between measurements the
slopes follow the curvature, and a secant update makes them agree with each step (Schubert's sparse form of Broyden's
update, 1970).
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from lel_plugins._methods.probing.searches.outputs.colouring import colour
from lel_plugins._methods.probing.searches.outputs.curvature import Elements, SharedCurvature
from lel_plugins._methods.probing.searches.outputs.ridges import Ridges
from lel_plugins._methods.probing.searches.outputs.sampling import EPSILON, Sample, Sampler
from lel_plugins._structure.graph import graph_from_edges
from lel_plugins._types import Floats, Indices, Mask, Sparse

# A row is wide if it reads more than this many variables, and either most of them or this many times the usual.
_NARROW, _WIDER = 8, 3
# The widest row that keeps a Hessian of its own, and the numbers that all of those may take.
_WIDEST_ELEMENT, _MOST_NUMBERS = 32, 5_000_000
# A difference step shrinks with its variable's effect on the outputs, but to no less than this share of its scale.
_LEAST_LENGTH = 1e-4
# Slopes that were measured fewer difference steps apart than this differ mostly by their errors.
STEPS_APART = 10


class Tier:
    """Rows that are measured together."""

    def __init__(self, pattern: Sparse, rows: Mask) -> None:
        self.rows = rows
        self.colours = colour(csr_array(pattern[np.flatnonzero(rows)]))
        self.cost = int(self.colours.max()) + 1
        self.fresh = False  # measured where the model now stands
        entries = np.flatnonzero(np.repeat(rows, np.diff(pattern.indptr)))
        colours = self.colours[pattern.indices[entries]]
        order = np.argsort(colours, kind="stable")
        self.entries, self.starts = entries[order], np.searchsorted(colours[order], np.arange(self.cost + 1))

    def entries_of(self, colour: int) -> Indices:
        return self.entries[self.starts[colour] : self.starts[colour + 1]]


class Model:
    def __init__(self, sampler: Sampler, pattern: Sparse) -> None:
        self.sampler, self.pattern, layout = sampler, pattern.sorted_indices(), sampler.layout
        self.pattern.data[:] = 1.0
        widths = self.widths = np.diff(pattern.indptr)
        self.excused = np.zeros(layout.size, dtype=bool)  # from audits, which they fail for no cause that was found
        self.provisional = np.zeros(layout.size, dtype=bool)  # taken as full until they have been measured
        # One number for each entry of the pattern.
        self.rows: Indices = np.repeat(np.arange(layout.size), widths)
        self.columns: Indices = self.pattern.indices.astype(np.intp)
        self.slopes: Floats = np.zeros(len(self.rows))
        self.seen = np.zeros(len(self.slopes), dtype=bool)  # a slope other than zero has been measured
        self.measured = np.full(len(self.slopes), np.nan)
        self.measured_at = np.full(len(self.slopes), np.nan)
        self.steepest = np.zeros(layout.size)
        usual = np.quantile(widths[widths > 0], 0.75, method="lower") if len(self.slopes) else 0
        self.wide: Mask = widths > max(_NARROW, min(sampler.size / 2, _WIDER * usual))
        self.whole = Tier(self.pattern, np.ones(layout.size, dtype=bool))
        narrow = Tier(self.pattern, ~self.wide) if self.wide.any() else self.whole
        self.narrow = narrow if 0 < 2 * narrow.cost <= self.whole.cost else self.whole
        own = (widths <= _WIDEST_ELEMENT) & (layout.squared | ~self.wide)
        while np.sum(widths[own].astype(float) ** 2) > _MOST_NUMBERS:
            own &= widths < widths[own].max()
        self.elements = Elements(self.pattern, own)
        self.ridges = Ridges(self.rows, self.columns, self.wide & ~own)
        self.shared = SharedCurvature(int(widths[self.sharing].sum()))
        self.block_count, self.row_blocks, self.blocks = self._blocks()

    @property
    def sharing(self) -> Mask:
        """The rows that share one Hessian."""
        return ~(self.elements.owning | self.ridges.confirmed | self.sampler.layout.squared)

    def matrix(self, entries: Floats) -> Sparse:
        return csr_array((entries, self.pattern.indices, self.pattern.indptr), shape=self.pattern.shape, copy=True)

    def row_sums(self, entries: Floats) -> Floats:
        return np.bincount(self.rows, entries, self.sampler.layout.size).astype(float)

    def column_sums(self, entries: Floats) -> Floats:
        return np.bincount(self.columns, entries, self.sampler.size).astype(float)

    def block_sums(self, rows: Floats) -> Floats:
        return np.bincount(self.row_blocks, rows, self.block_count).astype(float)

    def change(self, step: Floats) -> Floats:
        """What the slopes alone predict."""
        return self.row_sums(self.slopes * step[self.columns])

    def bend(self, step: Floats) -> Floats:
        """What the curvature of each row adds to `change`."""
        return self.row_sums(self.turn(step) * step[self.columns]) / 2

    def turn(self, step: Floats) -> Floats:
        """What the curvature of each row adds to its slopes."""
        return self.elements.times(step[self.columns]) + self.ridges.times(step[self.columns])

    def misfit(self, start: Sample, end: Sample) -> Floats:
        """What the model, which stands at `start`, misses of the outputs at `end`."""
        step = end.x - start.x
        return end.outputs - start.outputs - self.change(step) - self.bend(step)

    def magnitudes(self, at: Sample) -> Floats:
        """The size of the numbers that each output is computed from, which sets its rounding error."""
        return np.abs(at.outputs) + self.row_sums(np.abs(self.slopes * at.x[self.columns]))

    def rounding(self, at: Sample) -> Floats:
        return EPSILON * self.magnitudes(at)

    def errors(self, at: Sample) -> Floats:
        return self.rounding(at) + self.sampler.noise.at(at.outputs)

    def piece_together(self, samples: list[Sample], choices: Indices) -> Sample:
        """Each block as it is in the sample that `choices` names for it."""
        x = np.array([each.x for each in samples])[choices[self.blocks], np.arange(len(self.blocks))]
        outputs = np.array([each.outputs for each in samples])[choices[self.row_blocks], np.arange(len(self.widths))]
        return Sample(x, outputs)

    def difference_steps(self, at: Sample) -> Floats:
        """Shorter for a variable whose slopes stand out from the errors of the outputs on less than the usual step."""
        sampler, slopes = self.sampler, np.abs(self.slopes)
        blurs = self.column_sums(slopes * self.errors(at)[self.rows]) / self.column_sums(slopes**2)
        scales = sampler.scales_at(at.x)
        lengths = np.fmax(np.fmin(blurs / sampler.step**2, scales), _LEAST_LENGTH * scales)
        return np.maximum(sampler.step * lengths, sampler.shortest(at.x))

    def take(self, tier: Tier, at: Sample, slopes: Floats, steps: Floats) -> None:
        """Learn from forward differences with these `steps`. `slopes` is NaN where there are none."""
        slopes = slopes - self.elements.diagonals(len(slopes)) * steps[self.columns] / 2
        moves, changes = at.x[self.columns] - self.measured_at, slopes - self.measured
        lengths = np.abs(steps[self.columns])
        far = self.row_sums(1.0 * (np.abs(moves) > STEPS_APART * lengths)) > 0
        paired = (far & ~np.isnan(self.row_sums(changes)))[self.rows]
        errors = 4 * self.errors(at)[self.rows] / lengths + 10 * self.sampler.step * np.abs(slopes)
        if tier is self.whole and self.ridges.candidates.any():
            self.ridges.compare(slopes, errors, self.row_sums(paired.astype(float)) > 0)
        for curvature in (self.elements, self.ridges):
            curvature.update(np.where(paired, moves, 0.0), np.where(paired, changes, 0.0), errors)
        if (shared := paired & self.sharing[self.rows]).any():
            move = np.zeros(len(at.x))
            move[self.columns[shared]] = moves[shared]
            change = self.matrix(np.where(shared & (np.abs(changes) > errors), changes, 0.0))
            change.eliminate_zeros()
            self.shared.add(move, change.copy())
        self.take_exactly(tier, at, slopes)

    def take_exactly(self, tier: Tier, at: Sample, slopes: Floats) -> None:
        """Take slopes without learning curvature from them."""
        known = ~np.isnan(slopes)
        self.slopes[known] = self.measured[known] = slopes[known]
        self.measured_at[known] = at.x[self.columns[known]]
        self.seen |= known & (slopes != 0)
        self.steepest = np.maximum(self.steepest, self.row_norms(self.sampler.scales_at(at.x)))
        self.ridges.aim(slopes)
        self.narrow.fresh = True
        self.whole.fresh |= tier is self.whole or bool(known[self.wide[self.rows]].all())

    def pruned(self, at: Sample, steps: Floats) -> Sparse | None:
        """The pattern without the entries that provisional rows have turned out not to have, if those are most."""
        flat = np.abs(self.measured * steps[self.columns]) <= 4 * self.sampler.noise.at(at.outputs)[self.rows]
        sparse = self.provisional & (2 * self.row_sums(1.0 * flat) > self.widths)
        self.provisional[:] = False
        pattern = self.matrix(1.0 - (flat & sparse[self.rows]))
        pattern.eliminate_zeros()
        return pattern if sparse.any() else None

    def effects(self) -> Floats:
        """Each variable's largest share in the slopes of an output, over its scale."""
        scale, effects = self.sampler.scale, np.zeros(self.sampler.size)
        np.fmax.at(effects, self.columns, np.abs(self.slopes) * scale[self.columns] / self.row_norms(scale)[self.rows])
        return effects

    def row_norms(self, scale: Floats) -> Floats:
        return np.sqrt(self.row_sums((self.slopes * scale[self.columns]) ** 2))

    def slopes_after(self, start: Sample, end: Sample, slopes: Floats) -> Floats:
        """The `slopes` at `start`, carried to `end` and made to agree with the change of the outputs."""
        step = (end.x - start.x)[self.columns]
        turn = self.turn(end.x - start.x)
        misfit = end.outputs - start.outputs - self.row_sums((slopes + turn / 2) * step)
        misfit[np.abs(misfit) <= 4 * self.errors(end)] = 0.0
        direction = step / self.sampler.scales_at(start.x)[self.columns] ** 2
        direction = np.where(self.ridges.confirmed[self.rows], self.ridges.axes, direction)
        lengths = self.row_sums(direction * step)
        # A dense term's misfit is curvature, which changes the slope at the far end by twice the mean.
        share = np.where(lengths != 0, misfit / lengths, 0.0) * np.where(
            self.sharing & ~self.sampler.layout.constraint, 2, 1
        )
        return np.asarray(slopes + turn + share[self.rows] * direction)

    def move(self, start: Sample, end: Sample) -> None:
        self.slopes = self.slopes_after(start, end, self.slopes)
        self.whole.fresh = self.narrow.fresh = False

    def forget_position(self) -> None:
        """Before a jump: slopes from here would say nothing about the curvature there."""
        self.measured[:] = np.nan
        self.shared = SharedCurvature(int(self.widths[self.sharing].sum()))
        self.whole.fresh = self.narrow.fresh = False
        for hessians in self.elements.hessians:
            hessians[:] = 0.0

    def _blocks(self) -> tuple[int, Indices, Indices]:
        """Sets of variables that share no output, and so can be searched side by side in the same evaluations."""
        outputs, size = self.pattern.shape
        if self.sampler.layout.constrained or self.sharing.any() or self.narrow is not self.whole:
            return 1, np.zeros(outputs, dtype=np.intp), np.zeros(size, dtype=np.intp)
        links = graph_from_edges(outputs + size, self.rows, outputs + self.columns)
        labels = connected_components(links, directed=False)[1]
        # Constant outputs and idle variables join the first block.
        linked = np.diff(links.indptr) > 0
        blocks = np.unique(np.where(linked, labels, labels[linked.argmax()]), return_inverse=True)[1].astype(np.intp)
        return int(blocks.max()) + 1, blocks[:outputs].copy(), blocks[outputs:].copy()
