"""The beam likelihood: how much likelier a scan is from a given pose than from a random one.

Tracking, the search and the comparison of hypotheses all judge a pose by this one model. A beam ends on a
mapped surface, ends on something unmapped, or passes through a mapped surface. Each outcome has a
log-likelihood ratio that depends on the surface's persistence. Neighbouring beams share their fate, so the
model takes one beam for each piece of surface: see `edge.scan.points.pieces`.
"""

import math

import numpy as np

from edge import measurements as pt
from edge.estimate import OFF_MAP_SHARE, Likelihood
from edge.maps import surfels as sf
from edge.maps.beam_model import CHANCE_HIT, CHANCE_THROUGH, MAX_PERSISTENCE, STOCK, SURFACE_M, TRUE_HIT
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

# In racking, this share of the beams on stock fits closely from any bay: pallets return to the same places.
RESTOCKED_HIT = 0.6
_PALLET_PIECES = 4.0  # A pallet shows about so many pieces, which fit or miss together.

_HIT, _MISS = TRUE_HIT / CHANCE_HIT, (1 - TRUE_HIT) / (1 - CHANCE_HIT)
# Hits from the true pose crowd on the surface, and those from a random one spread evenly to either side.
_PEAK = _HIT * 2 * EXPLAINED_M / (math.sqrt(math.tau) * math.sqrt(2) * SURFACE_M)
HIT_NATS, MISS_NATS = math.log(_PEAK + _MISS), math.log(_MISS)


def likelihood(
    field: Field, beams: Floats, pose: Pose, dynamic: tuple[Ints32, Floats32] = NO_DYNAMIC_MAP
) -> Likelihood:
    """`beams` are a scan's pieces."""
    x, y = field.origin
    layers = rs.Layers(field.nearest, field.surfels, field.backs, *dynamic)
    return Likelihood(*_of_pose(layers, beams, pose.x - x, pose.y - y, pose.yaw, 0.0))


def rough_totals(field: Field, beams: Floats, poses: Floats) -> Floats:
    """Rows of `total` and `off_map`, at their most hopeful, for poses (n, 3) that are right to a cell."""
    layers = rs.Layers(field.nearest, field.surfels, field.backs, *NO_DYNAMIC_MAP)
    return _of_poses(layers, beams, poses - (*field.origin, 0.0))


@kernel
def _of_poses(layers: rs.Layers, beams: Floats, poses: Floats) -> Floats:
    totals = np.empty((2, len(poses)))
    for k in range(len(poses)):
        parts = _of_pose(layers, beams, poses[k, 0], poses[k, 1], poses[k, 2], 0.6 * CELL_M)
        totals[0, k], totals[1, k] = parts[0] + parts[1] + parts[2], OFF_MAP_SHARE * parts[5]
    return totals


@leaf
def _distance(surfels: Floats32, k: int, x: float, y: float) -> float:
    dx, dy, nx, ny = x - surfels[k, sf.X], y - surfels[k, sf.Y], surfels[k, sf.NX], surfels[k, sf.NY]
    return math.hypot(nx * dx + ny * dy, max(abs(nx * dy - ny * dx) - rs.PIECE_M, 0.0))


@leaf
def _firmest_crossed(layers: rs.Layers, beam: tuple[float, float, float, float], cells: Ints32) -> int:
    """The most persistent surfel that a beam (x, y, dx, dy) passes through, or -1 if there is only stock."""
    nearest, surfels, found, firmest = layers.nearest, layers.surfels, -1, STOCK
    for j in range(walk((nearest.shape[0], nearest.shape[1]), *beam, cells)):
        entry = nearest[cells[j, 0], cells[j, 1]]
        is_own_cell = entry >= 0 and entry & 1
        if is_own_cell and surfels[entry >> 1, sf.WEIGHT] > firmest and crosses(surfels, entry >> 1, *beam):
            found, firmest = entry >> 1, surfels[entry >> 1, sf.WEIGHT]
    return found


@leaf
def _ending(layers: rs.Layers, x: float, y: float, dx: float, dy: float) -> tuple[float, float, float, bool]:
    """What lies at (x, y), where a beam (dx, dy) ends.

    That is the nearest surface's persistence, distance and variance, and whether the dynamic map has one.
    """
    surfels, row, column = layers.surfels, math.floor(y / CELL_M), math.floor(x / CELL_M)
    if not (0 <= row < layers.nearest.shape[0] and 0 <= column < layers.nearest.shape[1]):
        return MAX_PERSISTENCE, 1.0, 0.0, False
    k = layers.nearest[row, column] >> 1
    j = layers.learned_index[row, column] if len(layers.learned_index) else -1
    is_learned = j >= 0 and layers.learned[j, sf.WEIGHT] > 0
    if k < 0:
        return MAX_PERSISTENCE, 1.0, 0.0, is_learned
    stays = min(surfels[k, sf.WEIGHT], MAX_PERSISTENCE)
    if surfels[k, sf.ONE_SIDED] and surfels[k, sf.NX] * dx + surfels[k, sf.NY] * dy > 0.2 * math.hypot(
        dx, dy
    ):
        k = layers.backs[k]  # The beam comes from behind this face.
    if k < 0:
        return stays, 1.0, 0.0, is_learned
    return stays, _distance(surfels, k, x, y), surfels[k, sf.ACROSS], is_learned


@kernel
def _of_pose(
    layers: rs.Layers, beams: Floats, x: float, y: float, yaw: float, slack_m: float
) -> tuple[float, float, float, float, float, float]:
    """The fields of a `Likelihood`, for a pose that may be off by `slack_m`."""
    surfels, c, s = layers.surfels, math.cos(yaw), math.sin(yaw)
    mapped = unmapped = through = learned = variance = perfect = unmoved = on_stock = 0.0
    cells, crossed_x, crossed_y = np.empty((MAX_CELLS, 2), np.int32), math.inf, math.inf
    for i in range(len(beams)):
        ox, oy, range_m = beams[i, pt.OX], beams[i, pt.OY], beams[i, pt.RANGE]
        px, py = beams[i, pt.PX] - ox, beams[i, pt.PY] - oy
        from_x, from_y, dx, dy = x + c * ox - s * oy, y + s * ox + c * oy, c * px - s * py, s * px + c * py
        stays, off_m, thickness, is_learned = _ending(layers, from_x + dx, from_y + dy, dx, dy)
        off_m = max(off_m - slack_m, 0.0)
        closeness = math.exp(
            -0.5 * off_m**2 / (SURFACE_M**2 + thickness + (3 * rs.BEARING_SIGMA_RAD * range_m) ** 2)
        )
        if stays < STOCK:  # New stock stands about where the old did, so only a rough fit is expected.
            hit, miss = math.log(stays * _HIT + 1 - stays), math.log(stays * _MISS + 1 - stays)
            nats = hit if off_m < EXPLAINED_M + EXPLAINED_RAD * range_m else miss
            # From a look-alike bay, the same pallet may stand where the map has none.
            variance += _PALLET_PIECES * (hit - MISS_NATS) ** 2
            unmoved, on_stock = unmoved + closeness - RESTOCKED_HIT, on_stock + 1.0
        else:
            hit = math.log(stays * (_PEAK + _MISS) + 1 - stays)
            nats = math.log(stays * (_PEAK * closeness + _MISS) + 1 - stays)
            variance += (hit - nats) ** 2
        mapped, unmapped, perfect = mapped + max(nats, 0.0), unmapped + min(nats, 0.0), perfect + hit
        learned += (hit - nats) * (is_learned and nats < 0)
        share = max(1.0 - 3 * slack_m / range_m, 0.01)
        k = _firmest_crossed(layers, (from_x, from_y, share * dx, share * dy), cells)
        # Many beams may pass through one open door. They count once for each piece of what they cross.
        if k >= 0 and math.hypot(surfels[k, sf.X] - crossed_x, surfels[k, sf.Y] - crossed_y) > PIECE_M:
            crossed_x, crossed_y = surfels[k, sf.X], surfels[k, sf.Y]
            nats = math.log((1 - min(surfels[k, sf.WEIGHT], MAX_PERSISTENCE)) / CHANCE_THROUGH)
            through, variance = through + nats, variance + nats * nats
    # Stock that fits more closely than any restocking allows has not moved, and tells the place like a wall.
    unmoved -= math.sqrt(_PALLET_PIECES * on_stock * RESTOCKED_HIT * (1 - RESTOCKED_HIT))  # by chance
    kept = max(unmoved, 0.0) * (HIT_NATS - MISS_NATS) / (1 - RESTOCKED_HIT) * RESTOCKED_HIT
    return mapped + kept, unmapped, through, learned, variance, perfect + kept
