"""The beam likelihood: how much likelier a scan is from a given pose than from a random one.

Tracking, the search and the comparison of hypotheses all judge a pose by this one model. A beam ends on a
mapped surface, ends on something unmapped, or passes through a mapped surface. Each outcome has a
log-likelihood ratio, in nats, which depends on the surface's persistence: the probability that it is still
there. Neighbouring beams share their fate, so the scan is first thinned to one beam for each piece of surface.
"""

import math

import numpy as np

from edge import measurements as pt
from edge.estimate import Likelihood
from edge.maps import surfels as sf
from edge.maps.beam_model import CHANCE_THROUGH, HIT_RATIO, MAX_PERSISTENCE, MISS_RATIO
from edge.maps.field import Field
from edge.maps.rays import MAX_CELLS, crosses, walk
from edge.matching import residuals as rs
from edge.matching.matcher import NO_DYNAMIC_MAP
from edge.matching.quality import EXPLAINED_M, EXPLAINED_RAD
from edge.scan.points import PIECE_M
from fleet.arrays import Floats, Floats32, Ints32
from fleet.geometry import Pose
from fleet.kernel import kernel, leaf
from fleet.maps.cells import CELL_M

# Where the true place is not on the map, some look-alike reaches this share of a perfect fit's likelihood.
OFF_MAP_SHARE = 0.3
HIT_NATS, MISS_NATS = math.log(HIT_RATIO), math.log(MISS_RATIO)


def likelihood(
    field: Field, beams: Floats, pose: Pose, dynamic: tuple[Ints32, Floats32] = NO_DYNAMIC_MAP
) -> Likelihood:
    """`beams` are a scan's `pieces`."""
    x, y = field.origin
    layers = rs.Layers(field.nearest, field.surfels, field.backs, *dynamic)
    return Likelihood(*_of_pose(layers, beams, pose.x - x, pose.y - y, pose.yaw, 0.0))


def rough_totals(field: Field, beams: Floats, poses: Floats) -> Floats:
    """Rows of `total` and `off_map` for many poses (n, 3) that are only right to about a cell."""
    layers = rs.Layers(field.nearest, field.surfels, field.backs, *NO_DYNAMIC_MAP)
    return _of_poses(layers, beams, poses - (*field.origin, 0.0))


@kernel
def _of_poses(layers: rs.Layers, beams: Floats, poses: Floats) -> Floats:
    totals = np.empty((2, len(poses)))
    for k in range(len(poses)):
        mapped, unmapped, through, _, _, totals[1, k] = _of_pose(
            layers, beams, poses[k, 0], poses[k, 1], poses[k, 2], CELL_M
        )
        totals[0, k] = mapped + unmapped + through
    return totals


@leaf
def _distance(surfels: Floats32, k: int, x: float, y: float) -> float:
    dx, dy, nx, ny = x - surfels[k, sf.X], y - surfels[k, sf.Y], surfels[k, sf.NX], surfels[k, sf.NY]
    return math.hypot(nx * dx + ny * dy, max(abs(nx * dy - ny * dx) - rs.PIECE_M, 0.0))


@leaf
def _firmest_crossed(layers: rs.Layers, beam: tuple[float, float, float, float], cells: Ints32) -> int:
    """The most persistent surfel that a beam (x, y, dx, dy) passes through, or -1 if there is only stock."""
    nearest, surfels, found, firmest = layers.nearest, layers.surfels, -1, 1 - CHANCE_THROUGH
    for j in range(walk((nearest.shape[0], nearest.shape[1]), *beam, cells)):
        entry = nearest[cells[j, 0], cells[j, 1]]
        is_own_cell = entry >= 0 and entry & 1
        if is_own_cell and surfels[entry >> 1, sf.WEIGHT] > firmest and crosses(surfels, entry >> 1, *beam):
            found, firmest = entry >> 1, surfels[entry >> 1, sf.WEIGHT]
    return found


@kernel
def _of_pose(
    layers: rs.Layers, beams: Floats, x: float, y: float, yaw: float, slack_m: float
) -> tuple[float, float, float, float, float, float]:
    nearest, surfels, c, s = layers.nearest, layers.surfels, math.cos(yaw), math.sin(yaw)
    mapped = unmapped = through = learned = variance = best = 0.0
    cells, crossed_x, crossed_y = np.empty((MAX_CELLS, 2), np.int32), math.inf, math.inf
    for i in range(len(beams)):
        ox, oy, px, py = beams[i, pt.OX], beams[i, pt.OY], beams[i, pt.PX], beams[i, pt.PY]
        from_x, from_y = x + c * ox - s * oy, y + s * ox + c * oy
        end_x, end_y = x + c * px - s * py, y + s * px + c * py
        dx, dy = end_x - from_x, end_y - from_y
        row, column = math.floor(end_y / CELL_M), math.floor(end_x / CELL_M)
        inside = 0 <= row < nearest.shape[0] and 0 <= column < nearest.shape[1]
        k = nearest[row, column] >> 1 if inside else -1
        stays = min(surfels[k, sf.WEIGHT], MAX_PERSISTENCE) if k >= 0 else MAX_PERSISTENCE
        is_from_behind = k >= 0 and surfels[k, sf.NX] * dx + surfels[k, sf.NY] * dy > 0.2 * beams[i, pt.RANGE]
        if is_from_behind and surfels[k, sf.ONE_SIDED]:
            k = layers.backs[k]
        # Where a surface has not stayed, the map predicts nothing and the ratio is 1.
        hit, miss = math.log(stays * HIT_RATIO + 1 - stays), math.log(stays * MISS_RATIO + 1 - stays)
        within_m = EXPLAINED_M + EXPLAINED_RAD * beams[i, pt.RANGE] + slack_m
        best += hit
        if k >= 0 and _distance(surfels, k, end_x, end_y) < within_m:
            mapped += hit
        else:
            unmapped, variance = unmapped + miss, variance + (hit - miss) ** 2
            j = layers.learned_index[row, column] if inside and len(layers.learned_index) else -1
            if j >= 0 and layers.learned[j, sf.WEIGHT] > 0:
                learned += hit - miss
        share = max(1.0 - 2 * slack_m / beams[i, pt.RANGE], 0.01)
        k = _firmest_crossed(layers, (from_x, from_y, share * dx, share * dy), cells)
        # Many beams may pass through one open door. They count once for each piece of what they cross.
        if k >= 0 and math.hypot(surfels[k, sf.X] - crossed_x, surfels[k, sf.Y] - crossed_y) > PIECE_M:
            crossed_x, crossed_y = surfels[k, sf.X], surfels[k, sf.Y]
            nats = math.log((1 - min(surfels[k, sf.WEIGHT], MAX_PERSISTENCE)) / CHANCE_THROUGH)
            through, variance = through + nats, variance + nats * nats
    return mapped, unmapped, through, learned, variance, OFF_MAP_SHARE * best
