"""A scan with the pose at which it was taken, and its beams in the map frame."""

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
MIN_ARM_M = 0.06  # To the neighbours that give a normal: several times the range noise.
MAX_ARM_M = 3.0  # On a far wall at a grazing angle, returns lie this far apart.
MAX_BEND = 0.3  # Of the shorter arm: how far a point may lie from the chord between its neighbours.
BENDING_ARM_M = 0.25  # Longer arms allow no more than this one.


class PosedScan(NamedTuple):
    scan: Scan
    pose: Pose  # of the vehicle at the first beam
    path: Floats = STANDING  # Evenly spaced poses from the first beam to the last, seen from `pose`.

    def beams(self) -> Floats:
        """The de-skewed returns, with the columns of `edge.measurements`, in the map frame."""
        beams = deskew(self.scan, self.path)
        for x in (pt.PX, pt.OX):
            beams[:, x : x + 2] = self.pose.transform(beams[:, x : x + 2])
        return beams


@kernel
def _neighbour(beams: Floats, i: int, step: int) -> tuple[float, float]:
    """The way to the first return that is an arm's length to one side; zero if there is none."""
    for j in range(i + step, len(beams) if step > 0 else -1, step):
        dx, dy = beams[j, pt.PX] - beams[i, pt.PX], beams[j, pt.PY] - beams[i, pt.PY]
        if dx * dx + dy * dy > MAX_ARM_M**2:
            break
        if dx * dx + dy * dy > MIN_ARM_M**2:
            return dx, dy
    return 0.0, 0.0


@kernel
def facings(beams: Floats) -> Floats:
    """For each return the surface's normal on the scanner's side, or else the way to the scanner."""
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
