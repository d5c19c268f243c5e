"""Each point against its surfel, and the normal equations that these add up to.

The unknowns are the pose, in the field's frame, and corrections to the twist that de-skewed the scan.
"""

import math
from typing import NamedTuple

from edge import measurements as pt
from edge.maps import surfels as sf
from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import leaf
from fleet.maps.cells import CELL_M

UNKNOWNS = 6

# Columns of a pair. SOURCE is one of the three below; the rest holds only where it is not NOTHING.
# The normal points to the scanner's side. The arm is the point less the vehicle's position,
# and DISTANCE is how far the point is off the surfel.
SOURCE, ARM_X, ARM_Y, NX, NY, ACROSS, ALONG, ACROSS_INFO, ALONG_INFO, WEIGHT, TILT, DISTANCE = range(12)
RELIEF = 12  # How much ACROSS falls for each unit of `Fit.depth`.
BEHIND = 13  # 0 to 1: how clearly the point lies behind a mapped surface.
COLUMNS = 14
NOTHING, STATIC, DYNAMIC = 0, 1, 2

ROBUST_SIGMAS = 3.0  # Geman-McClure's scale: a point this far off counts a quarter.
BEARING_SIGMA_RAD = 0.001  # of a beam's direction, which widens far points
PIECE_M = 0.1  # A line's surfel speaks for this much to either side.
# Beside a static map that fits worse than this, the dynamic map counts for more, up to this many times.
FINE_SIGMA_M, MAX_DYNAMIC_GAIN = 0.008, 8.0
DYNAMIC_SCORE = 0.5  # of a point on the dynamic map, against 1 on the static one
EARLY_BLUR = 0.3  # A point before a surface may be on something new, so the pose reaches for it less.
FULL_SAY_M = 1.5  # Nearer points count less in the score: a leg beside the scanner takes many beams.
DYNAMIC_WEIGHT = 0.04  # What the vehicle learned holds its own past errors, so the static map leads.


class Layers(NamedTuple):
    """The static map, as in `Field`, and the dynamic map on the same grid."""

    nearest: Ints32
    surfels: Floats32
    backs: Ints32
    learned_index: Ints32  # Empty without a dynamic map.
    learned: Floats32


@leaf
def _measure(
    surfels: Floats32,
    k: int,
    end: tuple[float, float],
    back: tuple[float, float],
    variance: float,
    blur: float,
    depth: float,
    pair: Floats,
) -> float:
    """Fill in a pair, all but its weight. Returns the squared Mahalanobis distance.

    `back` is the unit vector from the beam's end to the scanner.
    """
    nx, ny = surfels[k, sf.NX], surfels[k, sf.NY]
    if nx * back[0] + ny * back[1] < 0:
        nx, ny = -nx, -ny
    dx, dy = end[0] - surfels[k, sf.X], end[1] - surfels[k, sf.Y]
    across, along = nx * dx + ny * dy, nx * dy - ny * dx
    blur *= EARLY_BLUR if across > 0 else 1.0
    beyond = max(abs(along) - PIECE_M, 0.0)
    pair[NX], pair[NY], pair[TILT] = nx, ny, surfels[k, sf.TILT]
    pair[DISTANCE] = math.sqrt(across * across + beyond * beyond)
    pair[ACROSS_INFO] = 1.0 / (surfels[k, sf.ACROSS] + variance + blur)
    if surfels[k, sf.ALONG] >= sf.ENDLESS:
        pair[RELIEF] = math.sqrt(surfels[k, sf.ACROSS])
        pair[ACROSS], pair[ALONG_INFO] = across - depth * pair[RELIEF], 0.0
        return float(pair[ACROSS] ** 2 * pair[ACROSS_INFO] + beyond * beyond / (0.1 * PIECE_M**2 + blur))
    front, side = nx * back[0] + ny * back[1], nx * back[1] - ny * back[0]
    reach = 1.0 / math.sqrt(
        front * front * surfels[k, sf.ACROSS] + side * side * surfels[k, sf.ALONG] + 1e-12
    )
    pair[RELIEF] = front * surfels[k, sf.ACROSS] * reach
    pair[ACROSS] = across - depth * pair[RELIEF]
    pair[ALONG] = along - depth * side * surfels[k, sf.ALONG] * reach
    pair[ALONG_INFO] = 1.0 / (surfels[k, sf.ALONG] + variance + blur)
    return float(pair[ACROSS] ** 2 * pair[ACROSS_INFO] + pair[ALONG] ** 2 * pair[ALONG_INFO])


@leaf
def fall_back(
    layers: Layers,
    end: tuple[float, float],
    back: tuple[float, float],
    variance: float,
    blur: float,
    pair: Floats,
    spare: Floats,
) -> float:
    """Pair a point with the dynamic map if that fits it. Returns how closely, from 0 to 1."""
    if not len(layers.learned_index):
        return 0.0
    k, limit = layers.learned_index[int(end[1] / CELL_M), int(end[0] / CELL_M)], ROBUST_SIGMAS**2
    if k < 0 or layers.learned[k, sf.WEIGHT] == 0:
        return 0.0
    closeness = limit / (limit + _measure(layers.learned, k, end, back, variance, blur, 0.0, spare))
    if closeness < 0.5:
        return 0.0
    for entry in range(NX, DISTANCE):
        pair[entry] = spare[entry]
    pair[SOURCE], pair[WEIGHT] = DYNAMIC, DYNAMIC_WEIGHT * closeness * closeness
    return closeness


@leaf
def associate(
    layers: Layers,
    points: Floats,
    stride: int,
    unknowns: Floats,
    fit: tuple[float, float],
    blur: tuple[float, float],
    pairs: Floats,
) -> float:
    """Pair every `stride`th point with a surfel. Returns the score: 1 if all fit exactly, 0 if none does.

    `fit` is as in `matcher.Fit`. `blur` widens the surfels by how far position and heading may still be off.
    """
    nearest, surfels, backs = layers.nearest, layers.surfels, layers.backs
    c, s, limit = math.cos(unknowns[2]), math.sin(unknowns[2]), ROBUST_SIGMAS**2
    sigma, depth = fit
    score, total = 0.0, 1e-9
    for i in range(0, len(points), stride):
        pair, delay, range_m = pairs[i], points[i, pt.DELAY], points[i, pt.RANGE]
        say = min(range_m / FULL_SAY_M, 1.0)
        total += say
        px = points[i, pt.PX] + delay * (unknowns[3] - unknowns[5] * points[i, pt.PY])
        py = points[i, pt.PY] + delay * (unknowns[4] + unknowns[5] * points[i, pt.PX])
        pair[SOURCE], pair[ARM_X], pair[ARM_Y] = NOTHING, c * px - s * py, s * px + c * py
        pair[DISTANCE], pair[BEHIND] = math.inf, 0.0
        x, y = unknowns[0] + pair[ARM_X], unknowns[1] + pair[ARM_Y]
        if not (0.0 <= x < nearest.shape[1] * CELL_M - 1e-6 and 0.0 <= y < nearest.shape[0] * CELL_M - 1e-6):
            continue
        bx, by = (points[i, pt.OX] - px) / range_m, (points[i, pt.OY] - py) / range_m
        back = (c * bx - s * by, s * bx + c * by)
        variance = sigma * sigma + (BEARING_SIGMA_RAD * range_m) ** 2
        widened = blur[0] ** 2 + (blur[1] * range_m) ** 2
        k, squared, closeness = nearest[int(y / CELL_M), int(x / CELL_M)] >> 1, math.inf, 0.0
        if (
            k >= 0
            and surfels[k, sf.ONE_SIDED]
            and surfels[k, sf.NX] * back[0] + surfels[k, sf.NY] * back[1] < -0.2
        ):
            k = backs[k]  # The beam comes from behind this face.
        if k >= 0:
            squared = _measure(surfels, k, (x, y), back, variance, widened, depth, pair)
            closeness = limit / (limit + squared)
            pair[SOURCE], pair[WEIGHT] = STATIC, surfels[k, sf.WEIGHT] * closeness * closeness
            if pair[ACROSS] < 0 and pair[DISTANCE] ** 2 < pair[ACROSS] ** 2 + 0.03**2:
                pair[BEHIND] = say * surfels[k, sf.WEIGHT] * (1.0 - closeness)
        if squared > limit:
            closeness = max(
                closeness, DYNAMIC_SCORE * fall_back(layers, (x, y), back, variance, widened, pair, pairs[-1])
            )
            if pair[SOURCE] == DYNAMIC:  # A coarse static map leads by less.
                pair[WEIGHT] *= min(max((sigma / FINE_SIGMA_M) ** 2, 1.0), MAX_DYNAMIC_GAIN)
        score += say * closeness
    return score / total


@leaf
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
    row = (ux, uy, turn, delay * (ux * c + uy * s), delay * (uy * c - ux * s), delay * turn, -error)
    for a in range(UNKNOWNS):
        scaled = weight * row[a]
        for b in range(UNKNOWNS + 1):
            system[a, b] += scaled * row[b]


@leaf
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
