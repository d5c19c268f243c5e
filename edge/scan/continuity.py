"""Tests whether two consecutive scans show the same place.

The test uses no map, so a stale map cannot mislead it.
"""

import math

import numpy as np

from edge import measurements as pt
from fleet.arrays import Floats
from fleet.kernel import kernel

SECTORS = 180  # A scan's free space is kept as the shortest range in each of this many sectors.
TESTED_POINTS = 60  # About this many points of the other scan are tested.
NEAR_M = 0.8  # Nearer points are ignored: a few centimetres of error move them across several sectors.
CLEAR_M = 0.3  # A point must lie this far inside the free space to count as intruding.


@kernel
def _sector(dx: float, dy: float) -> int:
    """Returns the sector of a direction.

    It uses a function that rises with the bearing like an arctangent, at a tenth of the cost.
    """
    slope = dy / (abs(dx) + abs(dy) + 1e-12)
    quarters = 2.0 - slope if dx < 0 else slope + 4.0 * (dy < 0)
    return int(quarters * SECTORS / 4) % SECTORS


@kernel
def intrusion(scan: Floats, other: Floats, scan_from_other: tuple[float, float, float]) -> float:
    """Returns the share of the points of `other` that lie in space which `scan` saw to be free."""
    x, y = scan[0, pt.OX], scan[0, pt.OY]
    free_m = np.full(SECTORS, math.inf)
    for i in range(len(scan)):
        sector = _sector(scan[i, pt.PX] - x, scan[i, pt.PY] - y)
        free_m[sector] = min(free_m[sector], scan[i, pt.RANGE])
    c, s = math.cos(scan_from_other[2]), math.sin(scan_from_other[2])
    inside = tested = 0
    for i in range(0, len(other), max(len(other) // TESTED_POINTS, 1)):
        dx = scan_from_other[0] + c * other[i, pt.PX] - s * other[i, pt.PY] - x
        dy = scan_from_other[1] + s * other[i, pt.PX] + c * other[i, pt.PY] - y
        sector = _sector(dx, dy)
        reach_m = min(free_m[sector - 1], free_m[sector], free_m[(sector + 1) % SECTORS])
        tested += 1
        inside += NEAR_M < math.sqrt(dx * dx + dy * dy) < reach_m - CLEAR_M < math.inf
    return inside / tested
