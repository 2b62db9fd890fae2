"""Learns which variables each output reads, and the first Jacobian with it.

Every evaluation takes a tiny step in all variables at once, in a random direction. Sparse rows are recovered from a
few of these (see `recovery`). For rows that turn out dense the same evaluations count towards the d that they need,
so a dense problem pays almost nothing for the attempt.
"""

import numpy as np
from scipy.linalg import qr
from scipy.sparse import coo_array, csr_array

from lel_plugins._methods.probing.searches.outputs.calibration import Calibration
from lel_plugins._methods.probing.searches.outputs.recovery import recover
from lel_plugins._methods.probing.searches.outputs.sampling import EPSILON, Sample, Sampler
from lel_plugins._operator import Operator, Probe, Round
from lel_plugins._types import Floats, Indices, Mask, Sparse

# With no more variables than this, recovery would take as many evaluations as moving each alone.
FEW_VARIABLES = 12
# The base lies this share of each scale from the given point, where a product or a square may vanish by accident.
# If the outputs fail there or grow by the factor, it lies at the second share instead.
_OFFSETS, _BLOW_UP = (1e-2, 5e-4), 3.0
# Under noise it lies this many difference steps away, up to this share: at a minimum, differences are all truncation.
_CLEAR, _FARTHEST = 100.0, 0.1
# Each variable's steps are stretched by its own factor of up to this. Pursuit finds unequal entries much sooner.
_SPREAD = 10.0
# Changes are never taken to be more accurate than this, since truncation differs from one direction to the next.
_LEAST_RELATIVE_ERROR = 3e-7
# Recovery is tried after this many directions, and again each time that they have grown by the factor.
_FIRST_ATTEMPT, _GROWTH = 8, 1.12
# Directions end at this share of the variables, beyond which a colouring would save little, or at this number.
_DENSE_SHARE, _MOST_DIRECTIONS = 0.7, 160
# A few rows are dense if they resist this many times the directions that nine in ten of the others took.
_PATIENCE, _FEW = 2.5, 0.1
# Rows are recovered in chunks of about this many correlations, and an attempt ends at a chunk that mostly fails.
_CHUNK = 2_000_000
# The last rows, on which pursuit has gone astray, are tried this many more times with the same directions.
_RETRIES = 4
# Before a row is taken as dense, which is costly, its error is allowed to be this many times the estimate.
_LAST_SLACK = 5.0
# The entries of dense rows that may be held in memory.
_MOST_ENTRIES = 10_000_000


class Survey(Operator):
    """Ends with the `jacobian` of `rows` at `base`, or with None if they have no useful slopes or too many.

    A few dense rows beside many sparse ones are not measured, unless the objective has no other. They get the
    least-norm slopes that fit the directions, and are marked in `unmeasured`.
    """

    def __init__(self, sampler: Sampler, near: Sample, rows: Indices) -> None:
        self.sampler, self.unknown = sampler, sampler.rng.permutation(rows)
        self.rows, self.asked_for = rows, len(rows)
        self.base = self.near = near
        self.spread = _SPREAD ** sampler.rng.uniform(-0.5, 0.5, sampler.size)
        self.calibration: Calibration | None = None
        self.errors = np.zeros(0)
        self.round: Round[int] = Round(detailed=True)
        self.sent: dict[int, Floats] = {}
        self.directions: list[Floats] = []
        self.changes: list[Floats] = []
        self.entries: list[tuple[Indices, Indices, Floats]] = []
        self.issued = self.failures = 0
        self.attempt_at = _FIRST_ATTEMPT
        self.limit = (
            min(int(_DENSE_SHARE * sampler.size), _MOST_DIRECTIONS) if len(rows) and sampler.size > FEW_VARIABLES else 0
        )
        self.coordinates: Indices | None = None  # the variables to move one by one, once the directions have ended
        self.columns = np.zeros((0, 0))
        self.jacobian: Sparse | None = None
        self.unmeasured: Mask = np.zeros(sampler.layout.size, dtype=bool)

    def offer(self) -> Probe | None:
        if self.done:
            return None
        if not len(self.errors):
            return self._calibrate()
        if self.coordinates is None:
            self._take_directions()
        if self.coordinates is not None:
            return self._next_coordinate(self.coordinates)
        return None if self.done or len(self.directions) + self.round.open >= self.attempt_at else self.spare()

    def spare(self) -> Probe | None:
        if self.done or not len(self.errors) or self.coordinates is not None:
            return None
        if len(self.directions) + self.round.open >= self.limit:
            return None
        self.issued += 1
        self.sent[self.issued] = self.sampler.clip(self.base.x + self._lengths() * self.sampler.random_factors())
        return self.sampler.probe(self.round, self.issued, self.sent[self.issued])

    def _lengths(self) -> Floats:
        sampler, x = self.sampler, self.base.x
        return np.maximum(sampler.step * self.spread * sampler.scales_at(x), sampler.shortest(x))

    def _calibrate(self) -> Probe | None:
        if self.calibration is None:
            return None if self.round.open else self._find_base()
        if (probe := self.calibration.offer()) is not None or not self.calibration.done:
            return probe
        if (accuracy := self.calibration.accuracy) is None:
            self.done = True
            return None
        self.directions, self.changes = [*map(np.copy, accuracy.directions)], [*map(np.copy, accuracy.changes)]
        self.errors = accuracy.errors + EPSILON * np.abs(self.base.outputs)
        return self.offer()

    def _find_base(self) -> Probe | None:
        sampler, x = self.sampler, self.near.x
        outputs, last = sampler.collect(self.round).get(0), self.issued == len(_OFFSETS)
        if outputs is not None and (last or np.linalg.norm(outputs) <= _BLOW_UP * np.linalg.norm(self.near.outputs)):
            self.base = Sample(self.base.x, outputs)
            self.calibration = Calibration(sampler, self.base, self.spread)
            return self.offer()
        if last:
            self.done = True
            return None
        offset = (
            max(_OFFSETS[self.issued], min(_CLEAR * sampler.step, _FARTHEST))
            * sampler.scales_at(x)
            * sampler.random_factors()
        )
        self.base = Sample(x + sampler.inward(x, offset), self.near.outputs)
        self.issued += 1
        return sampler.probe(self.round, 0, self.base.x)

    def _take_directions(self) -> None:
        for key, outputs in self.sampler.collect(self.round).items():
            direction = self.sent.pop(key) - self.base.x
            if outputs is None:
                self.failures += 1
            else:
                self.directions.append(direction)
                self.changes.append(outputs - self.base.outputs)
        count = len(self.directions)
        if self.failures > count + _FIRST_ATTEMPT:
            self.done = True
        elif count >= min(self.attempt_at, self.limit):
            self._recover(np.array(self.directions), np.array(self.changes).T)
            few = len(self.unknown) <= max(_FEW * self.asked_for, min(2, self.asked_for - 1))
            if few:
                self.limit = min(self.limit, int(_PATIENCE * count))
            self.attempt_at = min(int(_GROWTH * count) + 1, self.limit)
            if not len(self.unknown) or count >= self.limit:
                self._end_directions(few)

    def _recover(self, directions: Floats, changes: Floats) -> None:
        if len(directions) < _FIRST_ATTEMPT:
            return
        errors = np.maximum(self.errors, _LEAST_RELATIVE_ERROR * np.sqrt(np.mean(changes**2, axis=1)))
        if len(directions) >= self.limit:
            errors *= _LAST_SLACK
        rng, size = self.sampler.rng, self.sampler.size
        chunk, found = max(_CHUNK // max(size, len(directions) ** 2), 1), np.zeros(len(changes), dtype=bool)

        def recover_share(rows: Indices, preferences: Floats) -> float:
            recovered = recover(directions, changes[rows], errors[rows], preferences)
            self.entries.append((rows[recovered.rows], recovered.columns, recovered.values))
            found[rows] = recovered.found
            return float(recovered.found.mean())

        for start in range(0, len(self.unknown), chunk):
            if recover_share(self.unknown[start : start + chunk], np.ones(size)) < 0.5:
                break
        for _ in range(_RETRIES):
            self.unknown = self.unknown[~found[self.unknown]]
            if not 0 < len(self.unknown) <= min(chunk, self.asked_for // 4):
                break
            recover_share(self.unknown, rng.uniform(0.5, 1, size))
        self.unknown = rng.permutation(self.unknown[~found[self.unknown]])

    def _end_directions(self, few: bool) -> None:
        if not few and self.asked_for * self.sampler.size <= _MOST_ENTRIES:
            # Moving the variables one by one costs the same for all rows, and shows entries too weak for recovery.
            self.unknown, self.entries = self.rows, []
        size, rows, count = self.sampler.size, self.unknown, len(self.directions)
        directions, changes = np.array(self.directions) / self._lengths(), np.array(self.changes)[:, rows]
        objective = np.flatnonzero(~self.sampler.layout.constraint)
        if len(rows) * size > _MOST_ENTRIES:
            self.done = True
        elif not len(rows) or (few and size > max(2 * count, FEW_VARIABLES) and not np.isin(objective, rows).all()):
            self.unmeasured[rows] = True
            self._finish(np.linalg.pinv(directions) @ changes)
        else:
            # The directions stand in for the variables that they determine best, unless that would magnify noise.
            order = qr(directions, mode="r", pivoting=True)[1].astype(np.intp)
            self.coordinates = np.sort(order[0 if self.sampler.noisy or size <= FEW_VARIABLES else count :])
            self.columns = np.zeros((size, len(rows)))
            self.round, self.issued = Round(detailed=True), 0

    def _next_coordinate(self, coordinates: Indices) -> Probe | None:
        x, lengths, rows = self.base.x, self._lengths(), self.unknown
        steps = self.sampler.inward(x, lengths)
        for variable, outputs in self.sampler.collect(self.round).items():
            change = np.nan if outputs is None else (outputs - self.base.outputs)[rows]
            self.columns[variable] = change * lengths[variable] / steps[variable]
        if self.issued < len(coordinates):
            variable, point = int(coordinates[self.issued]), x.copy()
            point[variable] += steps[variable]
            self.issued += 1
            return self.sampler.probe(self.round, variable, point)
        if not self.round.open:
            self._complete(coordinates)
        return None

    def _complete(self, coordinates: Indices) -> None:
        """Solve for the variables that were not moved alone, or whose evaluation failed."""
        columns, rows = self.columns, self.unknown
        known = np.isin(np.arange(len(columns)), coordinates) & ~np.isnan(columns).any(axis=1)
        directions = np.array(self.directions) / self._lengths()
        inverse = np.linalg.pinv(directions[:, ~known])
        columns[~known] = inverse @ (np.array(self.changes)[:, rows] - directions[:, known] @ columns[known])
        # Only a slope within its error is taken for none, and a row that is mostly filled is taken as full.
        magnified = np.full(len(columns), float(self.sampler.noisy))
        magnified[~known] = np.linalg.norm(inverse, axis=1) * np.sqrt(len(columns))
        errors = np.maximum(self.errors[rows], _LEAST_RELATIVE_ERROR * np.linalg.norm(columns, axis=0))
        read = np.abs(columns) > 3 * magnified[:, None] * errors
        self._finish(columns, read | ((2 * read[known].sum(axis=0) > known.sum()) & (len(columns) > FEW_VARIABLES)))

    def _finish(self, columns: Floats, read: Mask | None = None) -> None:
        variables, outputs = np.nonzero(np.ones(columns.shape, dtype=bool) if read is None else read)
        self.entries.append(
            (self.unknown[outputs], variables, columns[variables, outputs] / self._lengths()[variables])
        )
        rows, variables, slopes = map(np.concatenate, zip(*self.entries, strict=True))
        shape = self.sampler.layout.size, self.sampler.size
        self.jacobian, self.done = csr_array(coo_array((slopes, (rows, variables)), shape=shape)), True
        self.jacobian.sort_indices()
