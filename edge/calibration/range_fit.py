"""Fits the scale and offset of the ranges with which one scan lies best on the static map.

A covered wall, or a map whose walls lie too deep, would look like an offset. So the fit lets the walls of
each direction be nearer or further, and an offset is recognized only by the way that it bends straight walls.
"""

import math
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.maps.field import Field
from edge.matching import residuals as rs
from edge.matching.matcher import NO_DYNAMIC_MAP, Fit
from edge.matching.solve import solve
from edge.scan.points import stretched
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.kernel import kernel, leaf

FITTED_POINTS = 500
STEPS, BLUR_STEP = 16, 0.7
FIRST_BLUR = (0.15, 0.03)  # The initial blur of the surfels, in metres and as a share of the range.
# These are loose priors, which keep the unknowns that a scan does not constrain from wandering. The unknowns
# are the scale, the offset, x, y, yaw, and three terms for the walls' shift: a constant, and the cosine and
# sine of twice the angle of a wall's normal.
_SIGMAS = (0.05, 0.05, 0.3, 0.3, 0.1, 0.03, 0.03, 0.03)
_UNKNOWNS = len(_SIGMAS)


class RangeFit(NamedTuple):
    """The correction that suits one scan best, and the pose that goes with it."""

    pose: Pose
    stretch: Floats  # What to add to each range: a share of it, and an offset in metres.
    score: float  # As `Match.score`, after the correction.


def fit_ranges(field: Field, points: Floats, pose: Pose, fit: Fit) -> RangeFit:
    """Fits the ranges' scale and offset together with the pose. It converges from about 6% off.

    `pose` is where the points were matched without this correction.
    """
    x, y = field.origin
    layers = rs.Layers(field.nearest, field.surfels, field.backs, *NO_DYNAMIC_MAP)
    some = np.ascontiguousarray(points[:: max(len(points) // FITTED_POINTS, 1)])
    unknowns = np.zeros(_UNKNOWNS)
    unknowns[2:5] = pose.x - x, pose.y - y, pose.yaw
    score = _fit(layers, some, (fit.sigma_m, fit.depth), unknowns)
    fitted = Pose(unknowns.item(2) + x, unknowns.item(3) + y, unknowns.item(4))
    return RangeFit(fitted, unknowns[:2], score)


@kernel
def _fit(layers: rs.Layers, points: Floats, fit: tuple[float, float], unknowns: Floats) -> float:
    """Refines the unknowns, and returns the score."""
    pairs, system = np.empty((len(points) + 1, rs.COLUMNS)), np.empty((_UNKNOWNS, _UNKNOWNS + 1))
    start, step, pose, score = unknowns.copy(), np.empty(_UNKNOWNS), np.zeros(rs.UNKNOWNS), 0.0
    for number in range(STEPS):
        for k in range(3):
            pose[k] = unknowns[2 + k]
        blur = (FIRST_BLUR[0] * BLUR_STEP**number, FIRST_BLUR[1] * BLUR_STEP**number)
        score = rs.associate(layers, stretched(points, unknowns[0], unknowns[1]), 1, pose, fit, blur, pairs)
        _accumulate(points, pairs, unknowns, system)
        for k in range(_UNKNOWNS):
            system[k, k] += _SIGMAS[k] ** -2
            system[k, _UNKNOWNS] += (start[k] - unknowns[k]) * _SIGMAS[k] ** -2
        solve(system, step)
        for k in range(_UNKNOWNS):
            unknowns[k] += step[k]
    return score


@leaf
def _accumulate(points: Floats, pairs: Floats, unknowns: Floats, system: Floats) -> None:
    """Sets `system` to the normal equations [H | g], from the points on plain walls only.

    Posts and corners are left out because they look different from each side.
    """
    system[:] = 0.0
    c, s = math.cos(unknowns[4]), math.sin(unknowns[4])
    for i in range(len(points)):
        pair, range_m = pairs[i], points[i, pt.RANGE]
        if pair[rs.SOURCE] != rs.STATIC or pair[rs.ALONG_INFO] > 0:
            continue
        if pair[rs.DISTANCE] > abs(pair[rs.ACROSS]) + rs.PIECE_M / 2:
            continue  # Past the end of the wall.
        dx, dy = points[i, pt.PX] - points[i, pt.OX], points[i, pt.PY] - points[i, pt.OY]
        nx, ny = pair[rs.NX], pair[rs.NY]
        per_share = nx * (c * dx - s * dy) + ny * (s * dx + c * dy)
        turn = ny * pair[rs.ARM_X] - nx * pair[rs.ARM_Y]
        twice_cos, twice_sin = nx * nx - ny * ny, 2 * nx * ny
        error = pair[rs.ACROSS] + unknowns[5] + unknowns[6] * twice_cos + unknowns[7] * twice_sin
        # The scale's derivative uses the map's distance to the wall. The measured one contains noise, which
        # would bias the fit towards a smaller scale.
        row = (per_share - error, per_share / range_m, nx, ny, turn, 1.0, twice_cos, twice_sin, -error)
        closeness = 1.0 / (1.0 + error * error * pair[rs.ACROSS_INFO] / rs.ROBUST_SIGMAS**2)
        for a in range(_UNKNOWNS):
            for b in range(_UNKNOWNS + 1):
                system[a, b] += closeness**2 * pair[rs.ACROSS_INFO] * row[a] * row[b]
