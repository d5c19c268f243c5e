"""Notices when a scan shows another place than the scans just before it.

Someone who walks by makes a few surfaces come and go, and a floor hit makes some only come. When the vehicle is
carried off, or the pose is dragged away by slipping wheels, many do both. The test uses no map, so a stale map
cannot mislead it.
"""

import math

import numpy as np

from edge import measurements as pt
from edge.scan.sweep import Sweep
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.kernel import kernel

SECTORS = 360  # A scan's free space is kept as the shortest range in each of this many sectors.
CLEAR_M = 0.3  # A surface must lie this far inside the free space to have come or gone.
JUMP_SHARE = 0.1  # The scene has jumped if this share of the surfaces has come, and as much has gone.
EARLIER_S = 0.4
LOG = []


class Continuity:
    """Compares each scan with an earlier one of the same scanner."""

    def __init__(self) -> None:
        self._earlier: dict[str, tuple[Sweep, Pose]] = {}

    def is_broken(self, sweep: Sweep, pose: Pose) -> bool:
        """`pose` is the best estimate of where the scan was taken."""
        earlier, earlier_pose = self._earlier.setdefault(sweep.sensor, (sweep, pose))
        came = intruding(earlier.points, sweep.pieces, (*earlier_pose.between(pose),))
        went = intruding(sweep.points, earlier.pieces, (*pose.between(earlier_pose),))
        LOG.append((sweep.time, came, went, len(sweep.pieces), len(earlier.pieces)))
        is_broken = (
            min(came / len(sweep.pieces), went / len(earlier.pieces)) > JUMP_SHARE and min(came, went) >= 5
        )
        if is_broken or abs(sweep.time - earlier.time) > EARLIER_S:
            self._earlier[sweep.sensor] = sweep, pose
        return is_broken


@kernel
def _sector(dx: float, dy: float) -> int:
    """The sector of a direction, by a function that rises like an arctangent at a tenth of the cost."""
    slope = dy / (abs(dx) + abs(dy) + 1e-12)
    quarters = 2.0 - slope if dx < 0 else slope + 4.0 * (dy < 0)
    return int(quarters * SECTORS / 4) % SECTORS


@kernel
def intruding(scan: Floats, other: Floats, scan_from_other: tuple[float, float, float]) -> int:
    """How many points of `other` lie in space which `scan` saw to be free."""
    x, y = scan[0, pt.OX], scan[0, pt.OY]
    free_m = np.full(SECTORS, math.inf)
    for i in range(len(scan)):
        dx, dy = scan[i, pt.PX] - x, scan[i, pt.PY] - y
        free_m[_sector(dx, dy)] = min(free_m[_sector(dx, dy)], math.sqrt(dx * dx + dy * dy))
    c, s = math.cos(scan_from_other[2]), math.sin(scan_from_other[2])
    inside = 0
    for i in range(len(other)):
        dx = scan_from_other[0] + c * other[i, pt.PX] - s * other[i, pt.PY] - x
        dy = scan_from_other[1] + s * other[i, pt.PX] + c * other[i, pt.PY] - y
        sector, range_m = _sector(dx, dy), math.sqrt(dx * dx + dy * dy)
        # The poses are good to some centimetres, which span more sectors the nearer the point is.
        aside, reach_m = min(1 + int(0.04 * SECTORS / (6.0 * range_m + 1e-9)), 20), math.inf
        for each in range(sector - aside, sector + aside + 1):
            reach_m = min(reach_m, free_m[each % SECTORS])
        inside += range_m < reach_m - CLEAR_M < math.inf
    return inside
