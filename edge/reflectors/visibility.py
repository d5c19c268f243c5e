"""Works out what a scan shows at the place where a mapped reflector should be."""

import math

import numpy as np

from edge import measurements as pt
from edge.maps import reflector_index as ix
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel

# HIDDEN means that the place is out of the scanner's sight or behind something. PRESENT means that the beams
# end there, whether bright or not. ABSENT means that they pass through it.
HIDDEN, PRESENT, ABSENT = range(3)

NEAREST_M = 0.3  # Scanners are blind, or dazzled, closer than about this.
IN_FRONT_M = 0.1  # A return this far before a reflector's surface is on something else.
BEHIND_M = 0.3
BESIDE_M = 0.03  # The pose and the survey may misplace a line of sight by this much.
BLIND_RAD = 0.05  # A sector this wide without any return may be masked, or blocked from close by.


@kernel
def _point_from(points: Floats, beam: float) -> int:
    """Returns the index of the first point at or after a beam, or of the last point if there is none."""
    return int(np.searchsorted(points[:-1, pt.BEAM], beam))


@kernel
def _beam_towards(points: Floats, x: float, y: float, beams: int, step_rad: float) -> tuple[float, float]:
    """Returns the fractional number of the beam that points at (x, y), and the range to there.

    It iterates, because the vehicle moves during a sweep.
    """
    beam, range_m = 0.5 * beams, 0.0
    for _ in range(3):
        point = points[_point_from(points, beam)]
        ux, uy = point[pt.PX] - point[pt.OX], point[pt.PY] - point[pt.OY]
        vx, vy = x - point[pt.OX], y - point[pt.OY]
        beam = point[pt.BEAM] + math.atan2(ux * vy - uy * vx, ux * vx + uy * vy) / step_rad
        range_m = math.sqrt(vx * vx + vy * vy)
    return beam, range_m


@kernel
def look(
    points: Floats, marks: Floats, numbers: Ints, pose: Floats, optics: tuple[int, float, float, float]
) -> Ints:
    """Returns HIDDEN, PRESENT or ABSENT for each of the numbered reflectors.

    `optics` holds the number of beams, the signed angle between two beams, the range up to which the
    scanner detects reflectors, and the width of a reflector whose diameter is not known.
    """
    beams, step_rad, reach_m, usual_m = optics
    verdicts = np.empty(len(numbers), np.int64)
    c, s = math.cos(pose[2]), math.sin(pose[2])
    for k in range(len(numbers)):
        verdicts[k], mark = HIDDEN, marks[numbers[k]]
        dx, dy = mark[ix.X] - pose[0], mark[ix.Y] - pose[1]
        beam, range_m = _beam_towards(points, c * dx + s * dy, c * dy - s * dx, beams, step_rad)
        radius_m = mark[ix.RADIUS] if mark[ix.RADIUS] > 0.0 else usual_m / 2
        spacing_m = abs(step_rad) * range_m
        if not NEAREST_M < range_m < reach_m or spacing_m > 2 * radius_m:
            continue
        half = (radius_m + BESIDE_M) / spacing_m + 0.5
        if beam - half < 0 or beam + half > beams - 1:
            continue
        i, nearest_m = _point_from(points, beam - half), math.inf
        gap = points[i, pt.BEAM] - points[max(i - 1, 0), pt.BEAM]
        while i < len(points) and abs(points[i, pt.BEAM] - beam) <= half:
            nearest_m = min(nearest_m, points[i, pt.RANGE])
            i += 1
        blind = nearest_m == math.inf and not (i > 0 and 0 < gap * abs(step_rad) < BLIND_RAD)
        if not blind and nearest_m > range_m - radius_m - IN_FRONT_M:
            verdicts[k] = ABSENT if nearest_m > range_m + BEHIND_M else PRESENT
    return verdicts
