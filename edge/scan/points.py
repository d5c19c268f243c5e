"""De-skews a scan: turns its returns into points in the vehicle frame at the time of its first beam.

The vehicle moves while the scanner sweeps, so each beam starts from a slightly different pose. A point is a
row with the columns that `edge.measurements` defines.
"""

import math

import numpy as np

from edge.measurements import BEAM, DELAY, OX, OY, POINT_COLUMNS, PX, PY, RANGE, Scan
from fleet.arrays import Floats
from fleet.kernel import kernel

PIECE_M = 0.15  # Beams that end closer together than this share their fate, and count as one.
MAX_PIECES = 200  # More cost time and tell little more.
PATH_KNOTS = 9  # A sweep's path has this many poses. A beam's pose is interpolated between two of them.
STANDING = np.zeros((2, 3))  # The path of a vehicle that does not move.


def deskew(scan: Scan, path: Floats = STANDING) -> Floats:
    """Returns the scan's valid returns as points.

    `path` holds the vehicle's poses at even intervals from the first beam to the last, relative to the first.
    """
    geometry = scan.geometry
    return _deskew(scan.ranges, geometry.directions, geometry.offsets_s, *geometry.origin, path)


@kernel
def count_beyond(points: Floats, range_m: float) -> int:
    """Counts the points whose range is greater than `range_m`."""
    count = 0
    for i in range(len(points)):
        count += points[i, RANGE] > range_m
    return count


@kernel
def stretched(points: Floats, share: float, offset_m: float) -> Floats:
    """Returns the points with each range lengthened by `share` of itself plus `offset_m`.

    A range never shrinks to less than half of what it was.
    """
    moved = points.copy()
    for i in range(len(points)):
        gain = max(1.0 + share + offset_m / points[i, RANGE], 0.5)
        moved[i, PX] = points[i, OX] + gain * (points[i, PX] - points[i, OX])
        moved[i, PY] = points[i, OY] + gain * (points[i, PY] - points[i, OY])
        moved[i, RANGE] *= gain
    return moved


def sweep_s(scan: Scan) -> float:
    """Returns the time from the scan's first beam to its last."""
    offsets = scan.geometry.offsets_s
    return max(offsets.item(0), offsets.item(-1)) if len(offsets) else 0.0


@kernel
def _deskew(
    ranges: Floats, directions: Floats, offsets_s: Floats, x: float, y: float, path: Floats
) -> Floats:
    points = np.empty((len(ranges), POINT_COLUMNS))
    duration_s = max(offsets_s[0], offsets_s[-1]) if len(ranges) else 0.0
    knots_per_s = (len(path) - 1) / duration_s if duration_s > 0 else 0.0
    count, knot, knot_cos, knot_sin = 0, -1, 1.0, 0.0
    for beam in range(len(ranges)):
        if not 0.0 < ranges[beam] < math.inf:
            continue
        along = max(offsets_s[beam], 0.0) * knots_per_s
        if min(int(along), len(path) - 2) != knot:
            knot = min(int(along), len(path) - 2)
            knot_cos, knot_sin = math.cos(path[knot, 2]), math.sin(path[knot, 2])
        share = along - knot
        turn = share * (path[knot + 1, 2] - path[knot, 2])  # Small, so a short series is exact enough.
        turn_cos, turn_sin = 1 - turn * turn / 2, turn - turn**3 / 6
        c, s = knot_cos * turn_cos - knot_sin * turn_sin, knot_sin * turn_cos + knot_cos * turn_sin
        ox = path[knot, 0] + share * (path[knot + 1, 0] - path[knot, 0]) + c * x - s * y
        oy = path[knot, 1] + share * (path[knot + 1, 1] - path[knot, 1]) + s * x + c * y
        dx, dy = ranges[beam] * directions[beam, 0], ranges[beam] * directions[beam, 1]
        points[count, PX], points[count, PY] = ox + c * dx - s * dy, oy + s * dx + c * dy
        points[count, OX], points[count, OY] = ox, oy
        points[count, DELAY], points[count, RANGE], points[count, BEAM] = offsets_s[beam], ranges[beam], beam
        count += 1
    return points[:count]


@kernel
def pieces(points: Floats) -> Floats:
    """One of the de-skewed points for each piece of surface, so that near things count no more than far."""
    middles, count, first = np.empty(len(points), np.int64), 0, 0
    for i in range(1, len(points) + 1):
        if i < len(points):
            dx, dy = points[i, PX] - points[first, PX], points[i, PY] - points[first, PY]
            if dx * dx + dy * dy < PIECE_M**2:
                continue
        middles[count], count, first = (first + i - 1) // 2, count + 1, i
    kept = np.empty((min(count, MAX_PIECES), points.shape[1]))
    for k in range(len(kept)):
        for column in range(points.shape[1]):
            kept[k, column] = points[middles[k * count // len(kept)], column]
    return kept
