"""Joins a scan's returns into pieces of surface, along which the next scan can slide as on the true walls.

A wall that is far off, or met at a grazing angle, shows as lone returns. Taken for posts, these would hold
each scan where the last was taken, and a corridor would come out a fraction of its length.
"""

import math

import numpy as np

from edge import measurements as pt
from fleet.arrays import Floats, Floats32, Ints, Records
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M, cell_index, cell_keys
from fleetloc.mapping.moments import cells_from_sums

# Columns of a surface point. BLUR is a variance in m2.
X, Y, FACING_X, FACING_Y, COUNT, BLUR = range(6)
COLUMNS = 6

SPACING_M = 0.05  # Of the points that fill the gaps between returns.
STUB_STEPS = 7  # A gap is filled this far from either end. The middle of a wider one may be a doorway.
# Two gaps lie on one straight surface if the cosine of the angle between them is at least this.
STRAIGHT = 0.985
WIDE_GAP_M = 0.7  # Returns this far apart are often on different things, such as the loads along an aisle.
# A return on a wall lies within this share of its shorter gap from the chord, along its beam.
ON_CHORD_SHARE = 0.2
FILLED_COUNT = 0.3  # A point between two returns counts for this much of a measured one.
QUARTILE_SIGMAS = 0.78  # A quarter of the second differences of white noise are smaller than this.
MAX_SIGMA_M = 0.04  # More than this is clutter, not noise.


def range_sigma_m(points: Floats) -> float:
    """Estimates the scanner's range noise from second differences, in which a smooth surface cancels."""
    bends_m = np.sort(np.abs(np.diff(points[:, pt.RANGE], 2)))
    return min(float(bends_m[len(bends_m) // 4]) / QUARTILE_SIGMAS, MAX_SIGMA_M)


@kernel
def _is_straight(points: Floats, i: int) -> bool:
    if not 0 < i < len(points) - 1:
        return False
    ax, ay = points[i, pt.PX] - points[i - 1, pt.PX], points[i, pt.PY] - points[i - 1, pt.PY]
    bx, by = points[i + 1, pt.PX] - points[i, pt.PX], points[i + 1, pt.PY] - points[i, pt.PY]
    return bool(ax * bx + ay * by > STRAIGHT * math.hypot(ax, ay) * math.hypot(bx, by))


@kernel
def _is_on_chord(points: Floats, i: int) -> bool:
    """Tells whether a return lies on the line between its neighbours, measured along its own beam.

    This is stricter than `_is_straight`: jumps in range run along the beams, so any two of them look
    straight.
    """
    if not _is_straight(points, i):
        return False
    ax, ay = points[i, pt.PX] - points[i - 1, pt.PX], points[i, pt.PY] - points[i - 1, pt.PY]
    bx, by = points[i + 1, pt.PX] - points[i, pt.PX], points[i + 1, pt.PY] - points[i, pt.PY]
    beam_x, beam_y = points[i, pt.PX] - points[i, pt.OX], points[i, pt.PY] - points[i, pt.OY]
    chord_across_m = abs((ax + bx) * beam_y - (ay + by) * beam_x) / points[i, pt.RANGE]
    allowed_m = ON_CHORD_SHARE * min(math.hypot(ax, ay), math.hypot(bx, by))
    return bool(abs(ax * by - ay * bx) < allowed_m * chord_across_m)


@kernel
def surface_of(points: Floats, facing: Floats, sigma_m: float, has_odometry: bool) -> Floats32:
    """Returns the scan's points, with more points filled in between those that lie in line.

    Range noise hardly thickens a wall that is met at a slant, so the blur makes that up. Beside such
    thin walls, those that are met squarely would be too thick to count as lines.

    A false line shortens a hall by a few parts in 10,000. A missing one can hold still a vehicle that has
    no odometry, so there whatever may be a line is taken for one.
    """
    surface, count = np.empty((len(points) * (2 * STUB_STEPS + 1), COLUMNS), np.float32), 0
    for i in range(len(points)):
        j = min(i + 1, len(points) - 1)
        dx, dy = points[j, pt.PX] - points[i, pt.PX], points[j, pt.PY] - points[i, pt.PY]
        if not has_odometry:
            in_line = _is_straight(points, i) or _is_straight(points, j)
        elif math.hypot(dx, dy) < WIDE_GAP_M:
            in_line = _is_straight(points, i) and _is_straight(points, j)
        else:  # One end is enough, as the last return on a wall has no neighbour beyond it.
            in_line = _is_on_chord(points, i) or _is_on_chord(points, j)
        steps = max(int(math.hypot(dx, dy) / SPACING_M), 1) if in_line else 1
        back_x, back_y = points[i, pt.OX] - points[i, pt.PX], points[i, pt.OY] - points[i, pt.PY]
        squareness = (facing[i, 0] * back_x + facing[i, 1] * back_y) / points[i, pt.RANGE]
        for step in range(steps):
            if min(step, steps - step) <= STUB_STEPS:
                surface[count, X] = points[i, pt.PX] + dx * step / steps
                surface[count, Y] = points[i, pt.PY] + dy * step / steps
                surface[count, FACING_X], surface[count, FACING_Y] = facing[i, 0], facing[i, 1]
                surface[count, COUNT] = FILLED_COUNT if step else 1.0
                surface[count, BLUR] = sigma_m**2 * max(1.0 - squareness**2, 0.0)
                count += 1
    return surface[:count].copy()


@kernel
def placed(surface: Floats32, x: float, y: float, yaw: float) -> Floats:
    """Converts a surface to the frame in which the vehicle has this pose."""
    moved, c, s = np.empty(surface.shape), math.cos(yaw), math.sin(yaw)
    for i in range(len(surface)):
        moved[i, X] = x + c * surface[i, X] - s * surface[i, Y]
        moved[i, Y] = y + s * surface[i, X] + c * surface[i, Y]
        moved[i, FACING_X] = c * surface[i, FACING_X] - s * surface[i, FACING_Y]
        moved[i, FACING_Y] = s * surface[i, FACING_X] + c * surface[i, FACING_Y]
        moved[i, COUNT], moved[i, BLUR] = surface[i, COUNT], surface[i, BLUR]
    return moved


def cells_of(surface: Floats) -> Records:
    """Builds cells like `cells_from_points`, but with the blur and faster, as every keyframe redraws a
    submap.
    """
    index = cell_index(surface[:, : Y + 1])
    keys, group = np.unique(cell_keys(index[:, 0], index[:, 1]), return_inverse=True)
    sums, corners = np.zeros((8, len(keys))), np.empty((2, len(keys)), np.int64)
    _add_up(surface, index, group, sums, corners)
    return cells_from_sums(corners.T, sums)


@kernel
def _add_up(surface: Floats, index: Ints, group: Ints, sums: Floats, corners: Ints) -> None:
    for i in range(len(surface)):
        k, blur = group[i], surface[i, BLUR]
        corners[0, k], corners[1, k] = index[i, 0], index[i, 1]
        x, y = surface[i, X] - index[i, 0] * CELL_M, surface[i, Y] - index[i, 1] * CELL_M
        terms = (1.0, x, y, x * x + blur, x * y, y * y + blur, surface[i, FACING_X], surface[i, FACING_Y])
        for row in range(len(terms)):
            sums[row, k] += surface[i, COUNT] * terms[row]
