"""Notices when a scan shows another place than the scan before it.

Someone who walks by makes a few surfaces come and go, and a floor hit makes some only come. When the vehicle
is carried off, even into an aisle of the same racks, the stock differs and many surfaces do both. The test
uses no map, so a stale map cannot mislead it.
"""

import math
from collections import defaultdict, deque

import numpy as np

from edge import measurements as pt
from edge.scan.sweep import Sweep
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.kernel import kernel

CHANGED_M = 0.07  # A surface must lie this far inside the other scan's free space to have come or gone.
JUMP_SHARE = 0.05  # Passers-by make less than this share of the surfaces come, and as many go.
# One passer-by alone changes so many pieces, and a share of fewer than the second number says little.
_PASSER_BY, _FEWEST = 4, 100
_NEAR_M = 8.0  # Further out, the beams are too far apart to show where space is free.
# Free space is kept by sector, and is known where beams lie within so many sectors on both sides.
_SECTORS, _ASIDE = 720, 6


class Continuity:
    """Compares each scan with the last but one from the same scanner, as a jump can come within a sweep."""

    def __init__(self) -> None:
        self._earlier: defaultdict[str, deque[tuple[Sweep, Pose, float]]] = defaultdict(
            lambda: deque(maxlen=2)
        )
        self._shares: dict[str, float] = {}  # by scanner

    def is_broken(self, sweep: Sweep, pose: Pose, bent_m: float = 0.0) -> bool:
        """Whether neither the corrected `pose` nor the predicted one lays the two scans on each other.

        `bent_m` is how far the de-skewing may have put the points off.
        """
        earlier = self._earlier[sweep.sensor]
        last, last_pose, last_bent_m = earlier[0] if earlier else (sweep, pose, 0.0)
        earlier.append((sweep, pose, bent_m))
        bent_m = max(bent_m, last_bent_m)
        share = _changed(last, sweep, last_pose.between(pose), bent_m)
        self._shares[sweep.sensor] = share and min(
            share, _changed(last, sweep, last_pose.between(sweep.predicted), bent_m)
        )
        is_broken = sum(self._shares.values()) > JUMP_SHARE
        if is_broken:  # One jump is reported once.
            self._earlier.clear()
            self._shares.clear()
        return is_broken


def _changed(last: Sweep, sweep: Sweep, step: Pose, bent_m: float) -> float:
    """The share of the surfaces that came, or of those that went, whichever is less."""
    # While the vehicle turns, a wrong delay or order of the beams bends a scan by about that turn.
    margin = CHANGED_M + bent_m, abs(last.step.yaw) + abs(step.yaw) + abs(sweep.step.yaw)
    came = _intruding(last.points, sweep.pieces, (*step,), *margin)
    return came and min(came, _intruding(sweep.points, last.pieces, (*step.inverse(),), *margin))


@kernel
def _sector(dx: float, dy: float) -> int:
    """The sector of a direction, by a function that rises like an arctangent at a tenth of the cost."""
    slope = dy / (abs(dx) + abs(dy) + 1e-12)
    quarters = 2.0 - slope if dx < 0 else slope + 4.0 * (dy < 0)
    return int(quarters * _SECTORS / 4) % _SECTORS


@kernel
def _intruding(
    scan: Floats,
    other: Floats,
    scan_from_other: tuple[float, float, float],
    margin_m: float,
    margin_rad: float,
) -> float:
    """The share of the points of `other` in space which `scan` saw to be free, less one passer-by."""
    x, y = scan[len(scan) // 2, pt.OX], scan[len(scan) // 2, pt.OY]
    free_m = np.full(_SECTORS, math.inf)
    for i in range(len(scan)):
        dx, dy = scan[i, pt.PX] - x, scan[i, pt.PY] - y
        free_m[_sector(dx, dy)] = min(free_m[_sector(dx, dy)], math.sqrt(dx * dx + dy * dy))
    c, s = math.cos(scan_from_other[2]), math.sin(scan_from_other[2])
    inside, tested = -_PASSER_BY, 0
    for i in range(len(other)):
        dx = scan_from_other[0] + c * other[i, pt.PX] - s * other[i, pt.PY] - x
        dy = scan_from_other[1] + s * other[i, pt.PX] + c * other[i, pt.PY] - y
        sector, range_m, reach_m, beams = _sector(dx, dy), math.sqrt(dx * dx + dy * dy), math.inf, 0
        for side in (-1, 1):  # The shortest of the two nearest beams on each side.
            wanted = beams + 2
            for step in range(side > 0, _ASIDE + 1):
                if beams < wanted and free_m[(sector + side * step) % _SECTORS] < math.inf:
                    reach_m, beams = min(reach_m, free_m[(sector + side * step) % _SECTORS]), beams + 1
        if beams == 4 and range_m < _NEAR_M:
            inside, tested = inside + (range_m < reach_m - margin_m - margin_rad * range_m), tested + 1
    return max(inside, 0) / max(tested, _FEWEST)
