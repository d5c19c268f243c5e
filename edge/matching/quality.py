"""Measures a finished match: how much of the scan it explains, its noise, and what it constrains."""

import math

import numpy as np

from edge import measurements as pt
from edge.matching import residuals as rs
from edge.matching.solve import diagonalize
from fleet.arrays import Floats
from fleet.kernel import kernel, leaf

EXPLAINED_M = 0.1  # A point within this distance of a mapped surface counts as explained.
EXPLAINED_RAD = 0.005  # That distance grows by this much for each metre of range.
LEVER_M = 4.0  # A heading is multiplied by this length to compare it with a position.
# Noise in the surfels' normals fakes information along a wall. This multiple of it is subtracted.
TILT_MARGIN = 2.0
SLID_M = 0.03  # A match that has moved further than this may have found its corner by chance.
OPEN_SIGMA_M = 0.25  # A direction with a larger standard deviation is left to the odometry.


@leaf
def is_explained(pair: Floats, range_m: float) -> bool:
    return bool(pair[rs.SOURCE] != rs.NOTHING and pair[rs.DISTANCE] < EXPLAINED_M + EXPLAINED_RAD * range_m)


@leaf
def shares(points: Floats, pairs: Floats) -> tuple[float, float, float]:
    """Returns the shares of the points that `Match` calls `explained`, `learned` and `behind`."""
    static = dynamic = behind = 0.0
    for i in range(len(points)):
        behind += pairs[i, rs.BEHIND]
        if is_explained(pairs[i], points[i, pt.RANGE]):
            static += 1
        elif pairs[i, rs.SOURCE] == rs.DYNAMIC:
            dynamic += 1
    count = max(len(points), 1)
    return static / count, dynamic / count, behind / count


@leaf
def noise(points: Floats, pairs: Floats, map_variance: float) -> tuple[float, float, float]:
    """Splits the residuals' variance into a part of each beam and a part that neighbouring beams share.

    The first is the scanner's noise. The second is the map's error, which no number of beams averages out.
    It is taken from unchanged structure alone, and `map_variance` stands where there is none in view.
    Returns both, and the mean chi-square of the residuals.
    """
    own, squared, total, shared, firm_total = 0.0, 0.0, 1e-9, map_variance, 1.0
    for i in range(1, len(points)):
        a, b = pairs[i - 1], pairs[i]
        if a[rs.SOURCE] != rs.STATIC or b[rs.SOURCE] != rs.STATIC or a[rs.ALONG_INFO] + b[rs.ALONG_INFO] > 0:
            continue
        if a[rs.NX] * b[rs.NX] + a[rs.NY] * b[rs.NY] > 0.9:
            weight = a[rs.WEIGHT] * b[rs.WEIGHT]
            own += 0.5 * weight * (a[rs.ACROSS] - b[rs.ACROSS]) ** 2
            firm = a[rs.FIRM] * b[rs.FIRM]
            shared, firm_total = shared + firm * a[rs.ACROSS] * b[rs.ACROSS], firm_total + firm
            squared += weight * b[rs.ACROSS] ** 2 * b[rs.ACROSS_INFO]
            total += weight
    return own / total, max(shared / firm_total, 0.0), (squared + 0.5) / (total + 0.5)


@leaf
def depth_error(points: Floats, pairs: Floats) -> float:
    """Returns the change of `Fit.depth` that fits this scan best, by least squares."""
    pull, stiffness = 0.0, 1.0
    for i in range(len(points)):
        if pairs[i, rs.SOURCE] == rs.STATIC:
            gain = pairs[i, rs.WEIGHT] * pairs[i, rs.ACROSS_INFO] * pairs[i, rs.RELIEF]
            pull += gain * pairs[i, rs.ACROSS]
            stiffness += gain * pairs[i, rs.RELIEF]
    return pull / stiffness


@leaf
def weakest(points: Floats, pairs: Floats) -> tuple[float, float, float]:
    """Returns the unit vector along which the static map constrains the position least.

    The third value is the information along that vector.
    """
    xx = xy = yy = 0.0
    for i in range(len(points)):
        pair = pairs[i]
        if pair[rs.SOURCE] == rs.STATIC:
            across = pair[rs.WEIGHT] * pair[rs.ACROSS_INFO]
            along = pair[rs.WEIGHT] * pair[rs.ALONG_INFO] - TILT_MARGIN * pair[rs.TILT] * across
            xx += across * pair[rs.NX] ** 2 + along * pair[rs.NY] ** 2
            xy += (across - along) * pair[rs.NX] * pair[rs.NY]
            yy += across * pair[rs.NY] ** 2 + along * pair[rs.NX] ** 2
    strongest = 0.5 * math.atan2(2 * xy, xx - yy)
    return (
        -math.sin(strongest),
        math.cos(strongest),
        0.5 * (xx + yy) - math.sqrt(0.25 * (xx - yy) ** 2 + xy * xy),
    )


@leaf
def _shift(pair: Floats, direction: tuple[float, float, float]) -> tuple[float, float]:
    """Returns how far a point moves across and along its surface when the pose moves by `direction`."""
    x, y = direction[0] - direction[2] * pair[rs.ARM_Y], direction[1] + direction[2] * pair[rs.ARM_X]
    return pair[rs.NX] * x + pair[rs.NY] * y, pair[rs.NX] * y - pair[rs.NY] * x


@leaf
def _faked(points: Floats, pairs: Floats, direction: tuple[float, float, float]) -> float:
    """Returns the information along a direction of the pose that is only noise in the walls' normals."""
    total = 0.0
    for i in range(len(points)):
        pair = pairs[i]
        if pair[rs.SOURCE] != rs.NOTHING:
            _, slide = _shift(pair, direction)
            total += pair[rs.WEIGHT] * pair[rs.ACROSS_INFO] * pair[rs.TILT] * slide * slide
    return total


@leaf
def _caught(points: Floats, pairs: Floats, direction: tuple[float, float, float]) -> float:
    """Returns the information along a direction from the two strongest points on corners and posts.

    It may be spurious: in a plain aisle, a match slides until the last beam on either wall catches on a
    corner.
    """
    first = second = 0.0
    for i in range(len(points)):
        pair = pairs[i]
        if pair[rs.SOURCE] != rs.NOTHING and pair[rs.ALONG_INFO] > 0.0:
            push, slide = _shift(pair, direction)
            own = pair[rs.WEIGHT] * (pair[rs.ACROSS_INFO] * push**2 + pair[rs.ALONG_INFO] * slide**2)
            first, second = max(first, own), max(second, min(first, own))
    return first + second


@kernel
def make_fix(
    points: Floats, pairs: Floats, system: Floats, inflation: float, moved_m: float, fix: Floats
) -> int:
    """Moves the pose in `fix` to the optimum of the scan alone, and fills in the information rows.

    `system` holds the normal equations [H | g] of the pose without its prior. The information is divided by
    `inflation`, and `moved_m` is how far the match has moved from its guess. Each eigenvector of H gives one
    row, which is zero if the scan hardly constrains that direction. Returns the number of rows that are not
    zero.
    """
    scale = (1.0, 1.0, 1.0 / LEVER_M)
    information = np.empty((3, 3))
    for a in range(3):
        for b in range(3):
            information[a, b] = system[a, b] * scale[a] * scale[b]
    vectors = diagonalize(information)
    pinned = 0
    for k in range(3):
        direction = (vectors[k, 0], vectors[k, 1], vectors[k, 2] / LEVER_M)
        real = (information[k, k] - TILT_MARGIN * _faked(points, pairs, direction)) / inflation
        caught = _caught(points, pairs, direction) / inflation if moved_m > SLID_M else 0.0
        root = math.sqrt(real) if real - caught > OPEN_SIGMA_M**-2 else 0.0
        pull = direction[0] * system[0, -1] + direction[1] * system[1, -1] + direction[2] * system[2, -1]
        pinned += root > 0.0
        for axis in range(3):
            fix[3 + 3 * k + axis] = root * vectors[k, axis] / scale[axis]
            if root > 0.0:
                fix[axis] += direction[axis] * pull / information[k, k]
    return pinned
