"""Casts a single beam into the static map to find the wall that it meets."""

import math
from typing import NamedTuple

import numpy as np

from edge.maps import surfels as sf
from edge.maps.field import Field
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M

MIN_FACING = 0.5  # The cosine of 60 degrees. A more glancing beam may be mirrored away.
ON_WALL_M = 0.04  # Two hits are on the same wall only if they are this close to one line.
PARALLEL = 0.97  # The cosine between their normals must also be above this.


class Hit(NamedTuple):
    """The place where a beam meets a surface. The wall there is the line nx x + ny y = offset_m."""

    range_m: float
    nx: float
    ny: float
    offset_m: float
    plain: bool  # True if the surface is neither a corner nor a post, and is met squarely enough.


def cast(field: Field, beam: Pose, reach_m: float) -> Hit | None:
    """Returns the first surface along a beam, which is given as a pose in the map frame, or None."""
    start, ahead = np.subtract(beam[:2], field.origin), np.array([math.cos(beam.yaw), math.sin(beam.yaw)])
    cells = np.floor((start + np.arange(0.0, reach_m, CELL_M / 2)[:, None] * ahead) / CELL_M)
    cells = cells[((cells >= 0) & (cells < field.nearest.shape[::-1])).all(axis=1)].astype(np.int64)
    entries = field.nearest[cells[:, 1], cells[:, 0]]
    surfels = field.surfels[entries[entries >= 0] >> 1].astype(np.float64)
    offsets = surfels[:, sf.X : sf.Y + 1] - start
    along, aside = offsets @ ahead, np.abs(offsets @ (-ahead[1], ahead[0]))
    met = np.flatnonzero((aside < 0.75 * CELL_M) & (along > 0))
    if not len(met):
        return None
    # Among the first surface's surfels, take the one closest to the beam that is not the back of a thin wall.
    met = met[along[met] < along[met].min() + 1.5 * CELL_M]
    facings = surfels[met, sf.NX : sf.NY + 1] @ ahead
    backs = (surfels[met, sf.ONE_SIDED] > 0) & (facings > 0)
    surfel = surfels[met[np.argmin(aside[met] + backs)]]
    normal = surfel[sf.NX : sf.NY + 1]
    facing, gap_m = float(normal @ ahead), float(normal @ (surfel[:2] - start))
    plain = abs(facing) > MIN_FACING and surfel[sf.ALONG] >= sf.ENDLESS / 2
    range_m = gap_m / facing if plain else math.dist(surfel[:2], start)
    return Hit(range_m, float(normal[0]), float(normal[1]), gap_m + float(normal @ beam[:2]), bool(plain))


def plain_wall(field: Field, beam: Pose, reach_m: float, aside_m: float, turn_rad: float) -> Hit | None:
    """Returns the wall that the beam meets even if it is off by `aside_m` and `turn_rad`, or else None."""
    hit = cast(field, beam, reach_m)
    if hit is None or not hit.plain:
        return None
    for side in (-1, 1):
        moved = beam.compose(Pose(0.0, side * aside_m, side * turn_rad))
        other = cast(field, moved, 1.5 * hit.range_m + 2 * aside_m + 1.0)
        if other is None or abs(other.nx * hit.nx + other.ny * hit.ny) < PARALLEL:
            return None
        end = moved.compose(Pose(other.range_m))
        # A surfel's direction is good to a degree or two, which counts over the gap between the hits.
        slack_m = ON_WALL_M + 0.03 * (aside_m + turn_rad * hit.range_m)
        if abs(hit.nx * end.x + hit.ny * end.y - hit.offset_m) > slack_m:
            return None
    return hit
