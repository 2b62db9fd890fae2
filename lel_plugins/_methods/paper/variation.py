"""Phase 5: makes one trial for each member. `members` holds the population's points, best first."""

import numpy as np

from lel_plugins._domain import Domain
from lel_plugins._methods.paper.settings import PaperSettings, Variation
from lel_plugins._types import Floats, Indices


def uniform_point(domain: Domain, rng: np.random.Generator) -> Floats:
    """A point of the box, or of the range around the start where a side is open."""
    low = np.maximum(np.minimum(domain.start - domain.stated_width / 2, domain.high - domain.stated_width), domain.low)
    high = np.minimum(low + domain.stated_width, domain.high)
    # Half a level more on each side makes the end levels as likely as the others.
    return domain.snap(rng.uniform(low - domain.level_at(low) / 2, high + domain.level_at(high) / 2))


def differential_evolution(members: Floats, settings: PaperSettings, rng: np.random.Generator) -> Floats:
    """DE/rand/1/bin on all variables."""
    size, dimension = members.shape
    own = np.arange(size)
    offsets = 1 + rng.random((size, size - 1)).argpartition(2, axis=1)[:, :3]
    base, first, second = members[(own + offsets.T) % size]
    scale = rng.uniform(settings.min_scale_factor, settings.max_scale_factor, (size, 1))
    crossed = rng.random((size, dimension)) < settings.crossover_rate
    crossed[own, rng.integers(dimension, size=size)] = True
    return np.where(crossed, base + scale * (first - second), members)


def blockwise(members: Floats, blocks: list[Indices], settings: PaperSettings, rng: np.random.Generator) -> Floats:
    """Equation 10 in each block, with a pair of members of its own. Other variables keep their values."""
    size = len(members)
    variables = np.concatenate(blocks)
    inside = members[:, variables]
    elite = inside[: _elite_size(size, settings)]
    first = rng.integers(size, size=(size, len(blocks)))
    second = (first + rng.integers(1, size, size=first.shape)) % size
    pairs = np.repeat([first, second], [len(block) for block in blocks], axis=2)
    plus, minus = inside[pairs, np.arange(len(variables))]
    trials = members.copy()
    trials[:, variables] = (
        inside
        + settings.attraction_weight * (elite.mean(axis=0) - inside)
        + settings.difference_weight * (plus - minus)
        + settings.noise_weight * elite.std(axis=0) * rng.standard_normal(inside.shape)
    )
    return trials


def vary_levels(
    trials: Floats, members: Floats, varied: Indices, domain: Domain, settings: PaperSettings, rng: np.random.Generator
) -> None:
    """Adapt `trials` to discrete variables, which the paper does not have."""
    size = len(members)
    discrete = varied[domain.level[varied] > 0]
    if not len(discrete):
        return
    level, unordered = domain.level_at(trials[:, discrete], discrete), domain.categorical[discrete]
    shape = (size, len(discrete))
    # Sums of categories mean nothing, so a category is inherited from an elite member.
    inherited = members[rng.integers(_elite_size(size, settings), size=shape), discrete]
    values = np.where(unordered, inherited, trials[:, discrete])
    # No difference can bring back a level that the whole population has left, so a few move at random.
    low, high = np.where(unordered, [domain.low[discrete], domain.high[discrete]], 0.0)
    any_level = rng.uniform(low - level / 2, high + level / 2, shape)
    moved = np.where(unordered, any_level, values + rng.choice([-1.0, 1.0], shape) * level)
    trials[:, discrete] = np.where(rng.random(shape) < settings.level_mutation, moved, values)


def custom(
    operator: Variation, members: Floats, values: Floats, blocks: list[Indices], unit: Floats, rng: np.random.Generator
) -> Floats:
    """The user's operator on each block. It works in the user's units, and on copies."""
    trials = members.copy()
    for block in blocks:
        result = np.asarray(operator(members[:, block] * unit[block], values.copy(), block.copy(), rng), dtype=float)
        if result.shape != (len(members), len(block)):
            raise ValueError(
                f"variation must return one row for each member and one column for each variable of the block, "
                f"shape {(len(members), len(block))}, but it returned shape {result.shape}"
            )
        if not np.isfinite(result).all():
            raise ValueError("variation must return finite numbers, but it returned NaN or infinity")
        trials[:, block] = result / unit[block]
    return trials


def _elite_size(size: int, settings: PaperSettings) -> int:
    return max(1, round(settings.elite_fraction * size))
