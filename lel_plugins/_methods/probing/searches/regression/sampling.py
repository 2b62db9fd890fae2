"""One round's evaluations: mirrored pairs in every block, and repeats that show the noise."""

import numpy as np

from lel_plugins._methods.probing.searches.regression.block import Block, Pairs
from lel_plugins._methods.probing.searches.regression.least_squares import root_mean_square
from lel_plugins._methods.probing.searches.regression.model import Model
from lel_plugins._methods.probing.searches.regression.readings import Readings
from lel_plugins._operator import Operator, Probe
from lel_plugins._types import Floats

# The centre is evaluated this many times, and so many samples a second time, since their noise may be larger.
_CENTRES, _REPEATS = 3, 2
# Repeats are moved by this share of a sample's move, so that noise which is a fixed function of the point shows too.
_NUDGE = 1e-6
# As multiples of a round's usual pairs: the most with replacements for failed ones, and the most for idle workers.
_WITH_REPLACEMENTS, _WITH_SPARES = 1.5, 4


class BlockSampling:
    def __init__(self, model: Model, block: Block, centre: Floats, room: Floats, rng: np.random.Generator) -> None:
        self.block, self.centre, self.room, self.rng = block, centre[block.variables], room[block.variables], rng
        self.whitening = block.whitening(self.room)
        self.moves = block.draw(self.whitening, self.room, rng)
        self.round = Readings(model.constraints)  # pair k has the keys 2k and 2k + 1
        self.issued = 0

    @property
    def load(self) -> float:
        return self.issued / 2 / self.block.pairs

    @property
    def failures(self) -> int:
        return len(self.round.results) - len(self.round.readings)

    def is_short(self) -> bool:
        wanted = min(self.block.pairs + self.failures, _WITH_REPLACEMENTS * self.block.pairs)
        return self.issued < 2 * wanted or self.issued % 2 == 1

    def next_move(self) -> tuple[int, Floats]:
        pair, side = divmod(self.issued, 2)
        if pair == len(self.moves):
            self.moves = np.r_[self.moves, self.block.draw(self.whitening, self.room, self.rng)]
        self.issued += 1
        return self.issued - 1, (1 - 2 * side) * self.moves[pair]

    def complete(self) -> list[int]:
        back = self.round.readings
        return [pair for pair in range(self.issued // 2) if 2 * pair in back and 2 * pair + 1 in back]

    def is_informative(self) -> bool:
        """On a floor where even the noise vanishes, equal values would count as infinitely exact equations."""
        readings = self.round.readings
        return 2 * len(self.complete()) > self.block.pairs and bool(np.ptp([*readings.values()], axis=0).any())

    def has_enough(self) -> bool:
        """Spare pairs stand in for late ones."""
        results, pairs = self.round.results, self.block.pairs
        if len(results) < 2 * pairs:
            return False
        return not self.round.open or len(self.complete()) >= pairs or len(results) >= 4 * pairs


class Sampling(Operator):
    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model = model
        self.centre, room = model.centre_and_room()
        self.parts = [BlockSampling(model, block, self.centre, room, rng) for block in model.blocks]
        self.current = 0
        first = self.parts[0]
        centres = [self._point(first, _NUDGE * move) for move in first.moves[:_CENTRES]]
        again = [self._point(first, (1 - _NUDGE) * move) for move in first.moves[:_REPEATS]]
        apart = not np.array_equal(self.centre, model.position)
        self.extras = [*centres, *again, *[model.point(model.position)] * apart]
        self.round = Readings(model.constraints)
        self.issued = 0

    def offer(self) -> Probe | None:
        if self.issued < len(self.extras):
            self.issued += 1
            return self.round.probe(self.issued - 1, self.extras[self.issued - 1])
        for _ in self.parts:
            if self.parts[self.current].is_short():
                return self._probe(self.parts[self.current])
            self.current = (self.current + 1) % len(self.parts)
        centred = not self.round.open or self._at(range(_CENTRES)).size
        self.done = bool(centred) and all(part.has_enough() for part in self.parts)
        return None

    def spare(self) -> Probe | None:
        part = min(self.parts, key=lambda part: (part.issued % 2 == 0, part.load))
        return self._probe(part) if part.load < _WITH_SPARES else None

    def centres(self) -> Floats:
        return self._at(range(_CENTRES))

    def at_position(self) -> Floats:
        """The position's reading, or the centre's if there is none."""
        own = self._at(range(_CENTRES + _REPEATS, len(self.extras)))
        return np.asarray((own if own.size else self.centres()).mean(axis=0))

    def failed_share(self) -> float:
        return sum(part.failures for part in self.parts) / sum(len(part.round.results) for part in self.parts)

    def is_usable(self) -> bool:
        return bool(self.centres().size) and all(part.is_informative() for part in self.parts)

    def measure_noise(self) -> None:
        law, centres = self.model.law, self.centres()
        if len(centres) > 1:
            self.model.constraints.see_repeats(centres)
            law.add(centres[:, 0])
        for pair in range(_REPEATS):
            both = self.parts[0].round.readings.get(2 * pair), self.round.readings.get(_CENTRES + pair)
            if both[0] is not None and both[1] is not None:
                law.add(np.array(both)[:, 0])

    def pairs(self) -> list[Pairs]:
        model, weights, centres, found = self.model, self.model.constraints.weights, self.centres(), []
        level = centres.mean(axis=0)
        centre_noise = float(model.noise(level)) / np.sqrt(len(centres))
        for part in self.parts:
            complete = part.complete()
            readings = np.array([[part.round.readings[2 * pair + side] for side in (0, 1)] for pair in complete])
            rises = readings - level
            noises = np.maximum(model.noise(readings), _NUDGE * root_mean_square(rises @ weights))
            found.append(Pairs(part.centre, part.whitening, part.moves[complete], rises, noises, centre_noise))
        return found

    def _at(self, keys: range) -> Floats:
        return np.array([self.round.readings[key] for key in keys if key in self.round.readings])

    def _probe(self, part: BlockSampling) -> Probe:
        key, move = part.next_move()
        return part.round.probe(key, self._point(part, move))

    def _point(self, part: BlockSampling, move: Floats) -> Floats:
        position = self.centre.copy()
        position[part.block.variables] += move
        return self.model.point(position)
