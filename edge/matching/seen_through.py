"""How much of a scan passes through mapped surfaces.

Clutter makes a beam end early. Only a wrong pose, or a surface that has been removed, lets it end late.
"""

import math

import numpy as np

from edge import measurements as pt
from edge.maps import surfels as sf
from edge.maps.rays import MAX_CELLS, crosses, walk
from edge.matching import quality
from edge.matching import residuals as rs
from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import kernel

TESTED_BEAMS = 60


@kernel
def share_seen_through(
    nearest: Ints32, surfels: Floats32, points: Floats, pairs: Floats, pose: Floats
) -> float:
    """The share of the beams that pass through a mapped wall and end on nothing that the static map has."""
    cells = np.empty((MAX_CELLS, 2), np.int32)
    c, s = math.cos(pose[2]), math.sin(pose[2])
    through = tested = 0
    for i in range(0, len(points), max(len(points) // TESTED_BEAMS, 1)):
        tested += 1
        if quality.is_explained(pairs[i], points[i, pt.RANGE]):
            continue
        ox, oy = c * points[i, pt.OX] - s * points[i, pt.OY], s * points[i, pt.OX] + c * points[i, pt.OY]
        x, y, dx, dy = pose[0] + ox, pose[1] + oy, pairs[i, rs.ARM_X] - ox, pairs[i, rs.ARM_Y] - oy
        for j in range(walk((nearest.shape[0], nearest.shape[1]), x, y, dx, dy, cells)):
            entry = nearest[cells[j, 0], cells[j, 1]]
            if (
                entry >= 0
                and entry & 1
                and surfels[entry >> 1, sf.WEIGHT] > 0.5
                and crosses(surfels, entry >> 1, x, y, dx, dy)
            ):
                through += 1
                break
    return through / max(tested, 1)
