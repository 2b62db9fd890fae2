"""Design problems under constraints. A gap is a share of the reference, the best feasible value that a run reached."""

import itertools
import math

import numpy as np

from benchmarks.problems.cutest import s2mpj
from benchmarks.problems.problem import Floats, Problem, Reading


def hock_schittkowski(name: str, reference: float) -> Problem:
    """As S2MPJ has it, from its standard start."""
    source = s2mpj(name)
    low, high = source.clower.ravel(), source.cupper.ravel()
    equal = low == high
    sides = np.concatenate([-low[~equal], high[~equal]])

    def analyse(x: Floats) -> Reading:
        values = source.cx(x).ravel()
        excesses = (np.append(-values[~equal], values[~equal]) - sides)[np.isfinite(sides)]
        equalities = (values - low)[equal]
        return Reading(float(source.fx(x)), *(part if len(part) else None for part in (excesses, equalities)))

    lower, upper, start = (np.ravel(column).astype(float) for column in (source.xlower, source.xupper, source.x0))
    return Problem(analyse, lower, upper, start.clip(lower, upper), reference, abs(reference))


def _tower(storeys: int) -> tuple[Floats, list[tuple[int, int]]]:
    """Joints in inches, from the top down with the two supports last, and the joints at the ends of each bar.

    Floors have 5 and 9 joints in turn. Ten storeys give the layout of the usual 200-bar truss.
    """
    floors = [range(0, 961, 120 if floor % 2 else 240) for floor in range(storeys + 1)]
    joints = [(x, -144 * floor) for floor, places in enumerate(floors) for x in places]
    bars = [
        (i, j)
        for (i, (x, y)), (j, (u, v)) in itertools.combinations(enumerate(joints), 2)
        if (y == v and j == i + 1) or (y - v == 144 and (abs(x - u) == 120 or x == u))
    ]
    base, support = len(joints) - 5, len(joints)
    bars += [(base + 2 * side + step, support + side) for side in range(2) for step in range(3)]
    return np.array([*joints, (240, -144 * storeys - 360), (720, -144 * storeys - 360)], float), bars


def truss(reference: float) -> Problem:
    """The lightest steel tower of 124 bars under wind and weight, in kips, inches and pounds.

    The variables are the bars' areas. The 35 loaded joints may sink, and the 7 floors sway, by half an inch. The truss
    is statically indeterminate, so each constraint reads every area.
    """
    modulus, density, most_movement = 30_000.0, 0.283, 0.5
    joints, bars = _tower(6)
    first, second = np.transpose(bars)
    spans = joints[second] - joints[first]
    lengths, each = np.linalg.norm(spans, axis=1), np.arange(len(bars))
    stretch = np.zeros((len(bars), len(joints), 2))  # of each bar, for a unit movement of each joint
    stretch[each, second], stretch[each, first] = spans / lengths[:, None], -spans / lengths[:, None]
    stretch = stretch[:, :-2].reshape(len(bars), -1)
    across = joints[:-2, 0]
    loads = np.column_stack([5.0 * (across == 0), -10.0 * (across % 240 == 0)]).ravel()

    def analyse(areas: Floats) -> Reading:
        movement = np.linalg.solve(stretch.T * (modulus * areas / lengths) @ stretch, loads)
        usage = (movement * np.sign(loads))[loads != 0] / most_movement
        return Reading(density * lengths @ areas, usage - 1)

    lower, upper, start = (np.full(len(bars), area) for area in (0.1, 40.0, 15.0))
    return Problem(analyse, lower, upper, start, reference, reference)


def cantilever(segments: int, reference: float) -> Problem:
    """Vanderplaats's stepped beam: the least volume, from each segment's width and height in centimetres.

    Each segment has a limit on its stress and one on its slenderness. The limit on the tip's deflection reads all.
    """
    load, modulus, length = 50_000.0, 2e7, 500.0
    arms = np.linspace(length, 0, segments + 1)

    def analyse(x: Floats) -> Reading:
        width, height = x.reshape(2, -1)
        stress = 6 * load * arms[:-1] / (width * height**2)
        deflection = 4 * load / modulus * np.sum(-np.diff(arms**3) / (width * height**3))
        usage = np.concatenate([stress / 14_000, height / width / 20, [deflection / 2.5]])
        return Reading(width @ height * length / segments, usage - 1)

    lower, upper, start = (np.repeat(sizes, segments) for sizes in ([1.0, 5.0], [10.0, 100.0], [5.0, 40.0]))
    return Problem(analyse, lower, upper, start, reference, reference)


def hanging_chain(links: int, reference: float) -> Problem:
    """Rigid links of total length 4 hang between (0, 1) and (1, 3). Each link's length is an equality."""

    def analyse(x: Floats) -> Reading:
        joints = np.vstack([[0, 1], x.reshape(-1, 2), [1, 3]])
        squares = np.sum(np.diff(joints, axis=0) ** 2, axis=1)
        return Reading(np.mean(joints[1:, 1] + joints[:-1, 1]) / 2, equalities=squares * (links / 4) ** 2 - 1)

    along = np.linspace(0, 1, links + 1)[1:-1]
    start = np.column_stack([along, 1 + 8 * along * (along - 0.75)]).ravel()
    return Problem(analyse, np.full(len(start), -math.inf), np.full(len(start), math.inf), start, reference, reference)
