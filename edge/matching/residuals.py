"""Pairs each scan point with a surfel, and sums the residuals into the normal equations.

There are six unknowns: the pose in the field's frame, and corrections to the twist that de-skewed the scan.
"""

import math
from typing import NamedTuple

from edge import measurements as pt
from edge.maps import surfels as sf
from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import leaf
from fleet.maps.cells import CELL_M

UNKNOWNS = 6

# These are the columns of a pair, which is one point with its surfel. SOURCE says which map the surfel is
# from; the surfel's columns are valid only if it is not NOTHING. The arm is the vector from the vehicle to
# the point, and the normal points to the scanner's side. ACROSS and ALONG are the residuals, and the two INFO
# columns are their inverse variances. DISTANCE is how far the point is from the surfel.
SOURCE, ARM_X, ARM_Y, NX, NY, ACROSS, ALONG, ACROSS_INFO, ALONG_INFO, WEIGHT, TILT, DISTANCE = range(12)
RELIEF = 12  # How much ACROSS falls for each unit of `Fit.depth`.
BEHIND = 13  # How clearly the point lies behind a mapped surface, from 0 to 1.
PERSISTENCE = 14  # That of the surfel, if it is on the static map.
# `patches.reweigh` fills in the rest: the number of the point's patch, the share of its weight that is left
# beside the other beams on its spot, and its weight as a sample of structure that is still as it was mapped.
PATCH, SHARE, FIRM = 15, 16, 17
COLUMNS = 18
NOTHING, STATIC, DYNAMIC = 0, 1, 2

ROBUST_SIGMAS = 3.0  # The scale of the Geman-McClure loss. A point this far off has a quarter of the weight.
BEARING_SIGMA_RAD = 0.001  # The noise of a beam's direction, which makes far points less certain.
PIECE_M = 0.1  # The surfel of a line reaches this far to either side of its centre.
DYNAMIC_SCORE = 0.5  # A point on the dynamic map scores this much, where one on the static map scores 1.
# A point in front of a surface gets only this share of the blur, since it may be on a new object.
EARLY_BLUR = 0.3
FULL_SCORE_M = 1.5  # Nearer points count less in the score, since a leg beside the scanner takes many beams.


class Layers(NamedTuple):
    """The arrays of both maps: three of the static `Field`, then the dynamic map's grid and surfels."""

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
    """Fills in the residuals of the point `end` against surfel `k`.

    Returns the squared Mahalanobis distance. `back` is the unit vector from the point to the scanner.
    `variance` is the point's own, and `blur` is a variance that is added for the pose's uncertainty.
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
def _fall_back(
    layers: Layers,
    end: tuple[float, float],
    back: tuple[float, float],
    variance: float,
    blur: float,
    pair: Floats,
    spare: Floats,
) -> float:
    """Pairs a point with the dynamic map, if it fits there. Returns how closely, from 0 to 1.

    `spare` is a row of scratch space, so that `pair` is left as it was if the point does not fit.
    """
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
    pair[SOURCE], pair[WEIGHT] = DYNAMIC, closeness * closeness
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
    """Pairs every `stride`th point with a surfel, and returns the score: 1 if all fit, 0 if none does.

    `fit` holds `sigma_m` and `depth` of a `matcher.Fit`. `blur` holds how far the position and the heading
    may still be off, and the surfels are widened by that. The last row of `pairs` is scratch space.
    """
    nearest, surfels, backs = layers.nearest, layers.surfels, layers.backs
    c, s, limit = math.cos(unknowns[2]), math.sin(unknowns[2]), ROBUST_SIGMAS**2
    sigma, depth = fit
    score, total = 0.0, 1e-9
    for i in range(0, len(points), stride):
        pair, delay, range_m = pairs[i], points[i, pt.DELAY], points[i, pt.RANGE]
        importance = min(range_m / FULL_SCORE_M, 1.0)
        total += importance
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
            pair[SOURCE], pair[WEIGHT] = STATIC, closeness * closeness
            pair[PERSISTENCE] = surfels[k, sf.WEIGHT]
            if pair[ACROSS] < 0 and pair[DISTANCE] ** 2 < pair[ACROSS] ** 2 + 0.03**2:
                pair[BEHIND] = importance * surfels[k, sf.WEIGHT] * (1.0 - closeness)
        if squared > limit:
            closeness = max(
                closeness,
                DYNAMIC_SCORE * _fall_back(layers, (x, y), back, variance, widened, pair, pairs[-1]),
            )
        score += importance * closeness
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
    """Adds one residual, measured along the unit vector (ux, uy), to the normal equations."""
    turn = uy * pair[ARM_X] - ux * pair[ARM_Y]
    row = (ux, uy, turn, delay * (ux * c + uy * s), delay * (uy * c - ux * s), delay * turn, -error)
    for a in range(UNKNOWNS):
        scaled = weight * row[a]
        for b in range(UNKNOWNS + 1):
            system[a, b] += scaled * row[b]


@leaf
def accumulate(points: Floats, pairs: Floats, stride: int, yaw: float, system: Floats) -> None:
    """Sets `system` to the normal equations [H | g]. The Gauss-Newton step solves H step = g."""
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
