"""Counts how often each mapped reflector should have been seen, how often it was, and where.

The site uses these counts to find reflectors that are missing or have been moved.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.maps import reflector_index as ix
from edge.reflectors import detection as dt
from edge.reflectors import fit
from edge.reflectors.scanner import Detections
from edge.reflectors.visibility import HIDDEN
from fleet.arrays import Floats, Ints
from fleet.geometry import Pose
from fleet.kernel import kernel

DISPLACED_M = 0.6  # A spot further than this from a reflector is taken to be something else.
_EXPECTED, _SEEN, _DX, _DY = range(4)


class ReflectorCount(NamedTuple):
    """What one scanner saw of one reflector since the counts were last taken."""

    id: str
    scanner: str
    expected: int  # The scans in which it was seen, or was in range, in the field of view and not hidden.
    seen: int
    dx: float  # Its mean seen position minus its mapped one, in the map frame. It is 0 if never seen.
    dy: float


class Tally:
    """Sums up the counts of all scanners for one map."""

    def __init__(self, index: ix.ReflectorIndex) -> None:
        self._index = index
        self._sums: dict[str, Floats] = {}

    def add(self, detections: Detections, pose: Pose) -> None:
        if detections.scanner is None:
            return
        index, name, place = self._index, detections.scanner.name, np.array(pose, np.float64)
        if name not in self._sums:
            self._sums[name] = np.zeros((len(index), 4))
        nearby = index.near(pose.x, pose.y, detections.extent_m)
        offsets = nearest_spots(detections.spots, index.marks, nearby, place, detections.scanner.model)
        _add(self._sums[name], nearby, detections.look(index.marks, nearby, place), offsets)

    def take(self) -> list[ReflectorCount]:
        counts = []
        for name, sums in self._sums.items():
            for number in np.flatnonzero(sums[:, _EXPECTED]).tolist():
                expected, seen, dx, dy = sums[number].tolist()
                mean = (dx / max(seen, 1), dy / max(seen, 1))
                counts.append(ReflectorCount(self._index.ids[number], name, int(expected), int(seen), *mean))
        self._sums.clear()
        return counts


@kernel
def nearest_spots(spots: Floats, marks: Floats, nearby: Ints, pose: Floats, model: Floats) -> Floats:
    """Returns the offset from each nearby reflector to its spot, or infinity if it has none.

    Each spot is given to the reflector nearest to it, and each reflector keeps the nearest of its spots.
    """
    offsets = np.empty((len(nearby), 2))
    for k in range(len(nearby)):
        offsets[k, 0] = offsets[k, 1] = math.inf
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for n in range(len(spots)):
        spot, best, least, best_x, best_y = spots[n], -1, DISPLACED_M**2, 0.0, 0.0
        for k in range(len(nearby)):
            range_m = spot[dt.RANGE] + fit.depth_m(spot, marks[nearby[k], ix.RADIUS], model)
            x, y = spot[dt.OX] + range_m * spot[dt.UX], spot[dt.OY] + range_m * spot[dt.UY]
            dx = pose[0] + c * x - s * y - marks[nearby[k], ix.X]
            dy = pose[1] + s * x + c * y - marks[nearby[k], ix.Y]
            if dx * dx + dy * dy < least:
                best, least, best_x, best_y = k, dx * dx + dy * dy, dx, dy
        if best >= 0 and least < offsets[best, 0] ** 2 + offsets[best, 1] ** 2:
            offsets[best, 0], offsets[best, 1] = best_x, best_y
    return offsets


@kernel
def _add(sums: Floats, nearby: Ints, verdicts: Ints, offsets: Floats) -> None:
    for k in range(len(nearby)):
        row, seen = sums[nearby[k]], offsets[k, 0] < math.inf
        row[_EXPECTED] += seen or verdicts[k] != HIDDEN
        if seen:
            row[_SEEN] += 1
            row[_DX] += offsets[k, 0]
            row[_DY] += offsets[k, 1]
