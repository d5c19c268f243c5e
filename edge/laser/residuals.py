"""Each point against its surfel, and the normal equations that these add up to.

The unknowns are the pose, in the field's frame, and corrections to the speed and the turn rate with
which the scan was de-skewed.
"""

import math
from typing import NamedTuple

from edge.laser import points as pt
from edge.laser import surfels as sf
from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M

UNKNOWNS = 5

# Columns of a pair. SOURCE is one of the three below; the rest holds only where it is not NOTHING.
# The arm is the point less the vehicle's position, and DISTANCE is how far the point is off the surfel.
SOURCE, ARM_X, ARM_Y, NX, NY, ACROSS, ALONG, ACROSS_INFO, ALONG_INFO, WEIGHT, TILT, DISTANCE = range(12)
COLUMNS = 12
NOTHING, STATIC, DYNAMIC = 0, 1, 2

ROBUST_SIGMAS = 3.0  # Geman-McClure's scale: a point this far off counts a quarter.
BEARING_SIGMA_RAD = 0.001
PIECE_M = 0.1  # A line's surfel speaks for this much to either side.
DYNAMIC_WEIGHT = 0.1  # What the vehicle learned holds its own past errors, so the static map leads.


class Layers(NamedTuple):
    """The static map, as in `Field`, and the dynamic map on the same grid."""

    nearest: Ints32
    surfels: Floats32
    backs: Ints32
    learned_index: Ints32  # Empty without a dynamic map.
    learned: Floats32


@kernel
def _measure(
    surfels: Floats32, k: int, x: float, y: float, variance: float, blur: float, pair: Floats
) -> float:
    """Fill in a pair, all but its weight. Returns the squared Mahalanobis distance."""
    nx, ny = surfels[k, sf.NX], surfels[k, sf.NY]
    dx, dy = x - surfels[k, sf.X], y - surfels[k, sf.Y]
    across, along = nx * dx + ny * dy, nx * dy - ny * dx
    pair[NX], pair[NY], pair[ACROSS], pair[ALONG], pair[TILT] = nx, ny, across, along, surfels[k, sf.TILT]
    pair[ACROSS_INFO] = 1.0 / (surfels[k, sf.ACROSS] + variance + blur)
    squared = across * across * pair[ACROSS_INFO]
    beyond = max(abs(along) - PIECE_M, 0.0)
    pair[DISTANCE] = math.sqrt(across * across + beyond * beyond)
    if surfels[k, sf.ALONG] >= sf.ENDLESS:
        pair[ALONG_INFO] = 0.0
        return float(squared + beyond * beyond / (0.1 * PIECE_M**2 + blur))
    pair[ALONG_INFO] = 1.0 / (surfels[k, sf.ALONG] + variance + blur)
    return float(squared + along * along * pair[ALONG_INFO])


@kernel
def associate(
    layers: Layers,
    points: Floats,
    stride: int,
    unknowns: Floats,
    sigma: float,
    blur: tuple[float, float],
    pairs: Floats,
) -> float:
    """Pair every `stride`th point with a surfel. Returns the score: 1 if all fit exactly, 0 if none does.

    `blur` widens the surfels by how far the position and the heading may still be off.
    """
    nearest, surfels, backs, learned_index, learned = layers
    c, s, limit = math.cos(unknowns[2]), math.sin(unknowns[2]), ROBUST_SIGMAS**2
    score, count = 0.0, 0
    for i in range(0, len(points), stride):
        count += 1
        pair, delay = pairs[i], points[i, pt.DELAY]
        px = points[i, pt.PX] + delay * (unknowns[3] - unknowns[4] * points[i, pt.PY])
        py = points[i, pt.PY] + delay * unknowns[4] * points[i, pt.PX]
        pair[SOURCE], pair[ARM_X], pair[ARM_Y] = NOTHING, c * px - s * py, s * px + c * py
        x, y = unknowns[0] + pair[ARM_X], unknowns[1] + pair[ARM_Y]
        if not (0.0 <= x < nearest.shape[1] * CELL_M - 1e-6 and 0.0 <= y < nearest.shape[0] * CELL_M - 1e-6):
            continue
        row, column = int(y / CELL_M), int(x / CELL_M)
        variance = sigma * sigma + (BEARING_SIGMA_RAD * points[i, pt.RANGE]) ** 2
        widened = blur[0] ** 2 + (blur[1] * points[i, pt.RANGE]) ** 2
        k, squared, weight = nearest[row, column] >> 1, math.inf, 0.0
        if k >= 0 and surfels[k, sf.ONE_SIDED]:
            bx, by = px - points[i, pt.OX], py - points[i, pt.OY]
            away = surfels[k, sf.NX] * (c * bx - s * by) + surfels[k, sf.NY] * (s * bx + c * by)
            if away > 0.2 * points[i, pt.RANGE]:  # The beam comes from behind this face.
                k = backs[k]
        if k >= 0:
            squared = _measure(surfels, k, x, y, variance, widened, pair)
            pair[SOURCE], weight = STATIC, surfels[k, sf.WEIGHT]
        if squared > limit and len(learned_index):
            j = learned_index[row, column]
            if j >= 0 and learned[j, sf.WEIGHT] > 0:
                other = _measure(learned, j, x, y, variance, widened, pairs[-1])
                if other < limit:
                    distance = pair[DISTANCE] if k >= 0 else math.inf
                    squared = _measure(learned, j, x, y, variance, widened, pair)
                    pair[SOURCE], pair[DISTANCE], weight = DYNAMIC, distance, DYNAMIC_WEIGHT
        if pair[SOURCE] != NOTHING:
            fit = limit / (limit + squared)
            pair[WEIGHT] = weight * fit * fit
            score += fit if pair[SOURCE] == STATIC else 0.5 * fit
    return score / max(count, 1)


@kernel
def _add_row(
    system: Floats,
    pair: Floats,
    delay: float,
    c: float,
    s: float,
    ux: float,
    uy: float,
    weight: float,
    error: float,
) -> None:
    """One residual along the unit vector u."""
    turn = uy * pair[ARM_X] - ux * pair[ARM_Y]
    row = (ux, uy, turn, delay * (ux * c + uy * s), delay * turn, -error)
    for a in range(UNKNOWNS):
        scaled = weight * row[a]
        for b in range(UNKNOWNS + 1):
            system[a, b] += scaled * row[b]


@kernel
def accumulate(points: Floats, pairs: Floats, stride: int, yaw: float, system: Floats) -> None:
    """Set `system` to [H | g], such that the Gauss-Newton step solves H step = g."""
    system[:] = 0.0
    c, s = math.cos(yaw), math.sin(yaw)
    for i in range(0, len(points), stride):
        pair, delay = pairs[i], points[i, pt.DELAY]
        if pair[SOURCE] == NOTHING:
            continue
        _add_row(
            system, pair, delay, c, s, pair[NX], pair[NY], pair[WEIGHT] * pair[ACROSS_INFO], pair[ACROSS]
        )
        if pair[ALONG_INFO] > 0.0:
            _add_row(
                system, pair, delay, c, s, -pair[NY], pair[NX], pair[WEIGHT] * pair[ALONG_INFO], pair[ALONG]
            )
