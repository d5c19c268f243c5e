"""What a scan says between modes. Scores are no use for this: their noise would add up to a verdict."""

import math

import numpy as np

from edge import measurements as pt
from edge.maps import rays
from edge.maps import surfels as sf
from edge.maps.field import Field
from edge.matching.quality import EXPLAINED_M, EXPLAINED_RAD
from edge.matching.residuals import PIECE_M
from fleet.arrays import Bools, Floats, Floats32, Ints32
from fleet.geometry import Pose
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M

# What a beam costs a mode. Clutter can end a beam early, but it cannot carry one through a wall.
UNEXPLAINED, THROUGH = 0.5, 1.0
# This much mapped surface may be gone if what lies behind it is mapped: a pallet's two faces, in cells.
REMOVABLE_M = 2.5
DEAD_BAND = 0.015  # Twins differ by this cost a beam, as the map's cells cut them differently,
CHANCE_SIGMAS = 2.0  # and by this many deviations of the beams on which they disagree.
NATS_PER_COST = 200.0  # A tenth of the beams through a wall settles it from one spot.
MAX_NATS = 24.0  # for one scan, so that none decides alone
SETTLE_SCANS = 4  # A view counts half once it has this many scans.
VIEW_M, VIEW_RAD = 0.5, 0.5  # Scans from nearer together than this repeat each other.


def objections(field: Field, points: Floats, poses: list[Pose]) -> Floats:
    """In nats, how far the scan speaks against each pose beside the one it suits best.

    Only the static map is asked: the dynamic one agrees with whichever pose it was learned from.
    """
    costs = np.array([_beam_costs(field, points, pose) for pose in poses])
    excess = costs - costs[costs.sum(axis=1).argmin()]
    beyond_chance = excess.sum(axis=1) - CHANCE_SIGMAS * np.sqrt((excess**2).sum(axis=1))
    nats: Floats = np.clip(NATS_PER_COST * (beyond_chance / len(points) - DEAD_BAND), 0.0, MAX_NATS)
    return nats


def _beam_costs(field: Field, points: Floats, pose: Pose) -> Floats:
    x, y = field.origin
    explained, crossed = _trace(field.nearest, field.surfels, points, (pose.x - x, pose.y - y, pose.yaw))
    through = crossed >= 0
    gone_m = CELL_M * len(set(crossed[explained & through].tolist()))
    unexcused = 1 - REMOVABLE_M / max(gone_m, REMOVABLE_M)
    return np.where(through, THROUGH * np.where(explained, unexcused, 1.0), UNEXPLAINED * ~explained)


class Penalty:
    """The objections to one mode. All the scans from one spot count as one, by their mean."""

    def __init__(self) -> None:
        self._closed = self._view = 0.0
        self._scans = 0

    @property
    def nats(self) -> float:
        return self._closed + self._view / (self._scans + SETTLE_SCANS)

    def add(self, nats: float) -> None:
        self._view += nats
        self._scans += 1

    def next_view(self) -> None:
        self._closed, self._view, self._scans = self.nats, 0.0, 0


@kernel
def _trace(
    nearest: Ints32, surfels: Floats32, points: Floats, pose: tuple[float, float, float]
) -> tuple[Bools, Ints32]:
    """Whether each beam ends on the map, and the first surfel that it passes through, or -1."""
    explained, crossed = np.zeros(len(points), np.bool_), np.full(len(points), -1, np.int32)
    cells = np.empty((rays.MAX_CELLS, 2), np.int32)
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(points)):
        ox, oy, px, py = points[i, pt.OX], points[i, pt.OY], points[i, pt.PX], points[i, pt.PY]
        x, y = pose[0] + c * ox - s * oy, pose[1] + s * ox + c * oy
        end_x, end_y = pose[0] + c * px - s * py, pose[1] + s * px + c * py
        row, column = math.floor(end_y / CELL_M), math.floor(end_x / CELL_M)
        inside = 0 <= row < nearest.shape[0] and 0 <= column < nearest.shape[1]
        k = nearest[row, column] >> 1 if inside else -1
        if k >= 0:
            dx, dy = end_x - surfels[k, sf.X], end_y - surfels[k, sf.Y]
            nx, ny = surfels[k, sf.NX], surfels[k, sf.NY]
            off_m = math.hypot(nx * dx + ny * dy, max(abs(nx * dy - ny * dx) - PIECE_M, 0.0))
            explained[i] = off_m < EXPLAINED_M + EXPLAINED_RAD * points[i, pt.RANGE]
        for j in range(rays.walk((nearest.shape[0], nearest.shape[1]), x, y, end_x - x, end_y - y, cells)):
            entry = nearest[cells[j, 0], cells[j, 1]]
            solid = entry >= 0 and entry & 1 == 1 and surfels[entry >> 1, sf.WEIGHT] > 0.5
            if solid and rays.crosses(surfels, entry >> 1, x, y, end_x - x, end_y - y):
                crossed[i] = entry >> 1
                break
    return explained, crossed
