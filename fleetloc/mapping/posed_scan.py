"""Defines a scan with the pose at which it was taken, and finds the surface normal at each return."""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.measurements import Scan
from edge.scan.points import STANDING, deskew
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.kernel import kernel

MAX_RANGE_M = 50.0  # Further out, a tenth of a degree moves a point by a whole cell.
# A normal comes from the chord between a return's neighbours. The arm, the distance to each neighbour, must
# be several times the range noise.
MIN_ARM_M = 0.06
MAX_ARM_M = 3.0  # On a far wall at a grazing angle, returns lie this far apart.
MAX_BEND = 0.3  # A return may lie this share of its shorter arm from that chord.
BENDING_ARM_M = 0.25  # A longer arm allows no more bend than one of this length.


class PosedScan(NamedTuple):
    """A posed scan is a scan with the vehicle's pose in the map frame, and its motion during the sweep."""

    scan: Scan
    pose: Pose  # of the vehicle at the first beam
    path: Floats = STANDING  # Evenly spaced poses from the first beam to the last, seen from `pose`.

    def beams(self) -> Floats:
        """Returns the de-skewed returns in the map frame, with the columns of `edge.measurements`."""
        beams = deskew(self.scan, self.path)
        for x in (pt.PX, pt.OX):
            beams[:, x : x + 2] = self.pose.transform(beams[:, x : x + 2])
        return beams


@kernel
def _neighbour(beams: Floats, i: int, step: int) -> tuple[float, float]:
    """Returns the vector to the first return at least MIN_ARM_M to one side, or zero if there is none."""
    for j in range(i + step, len(beams) if step > 0 else -1, step):
        dx, dy = beams[j, pt.PX] - beams[i, pt.PX], beams[j, pt.PY] - beams[i, pt.PY]
        if dx * dx + dy * dy > MAX_ARM_M**2:
            break
        if dx * dx + dy * dy > MIN_ARM_M**2:
            return dx, dy
    return 0.0, 0.0


@kernel
def facings(beams: Floats) -> Floats:
    """Returns each return's surface normal on the scanner's side, or else its direction to the scanner."""
    facing = np.empty((len(beams), 2))
    for i in range(len(beams)):
        x, y = beams[i, pt.OX] - beams[i, pt.PX], beams[i, pt.OY] - beams[i, pt.PY]
        (ax, ay), (bx, by) = _neighbour(beams, i, -1), _neighbour(beams, i, 1)
        nx, ny = ay - by, bx - ax
        arm = math.sqrt(min(ax * ax + ay * ay, bx * bx + by * by, BENDING_ARM_M**2))
        if ax * bx + ay * by < 0 and abs(nx * ax + ny * ay) < MAX_BEND * arm * math.sqrt(nx * nx + ny * ny):
            x, y = (nx, ny) if nx * x + ny * y > 0 else (-nx, -ny)
        length = max(math.sqrt(x * x + y * y), 1e-12)
        facing[i, 0], facing[i, 1] = x / length, y / length
    return facing
