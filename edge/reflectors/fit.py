"""Fits the pose that best explains the ranges and bearings of spots that are paired with reflectors.

Throughout, `pairs` holds the number of each spot's reflector, or -1.
"""

import math

import numpy as np

from edge.maps import reflector_index as ix
from edge.reflectors import detection as dt
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel

# These are the entries of a scanner's `model`. The first two are variances that add to a spot's own, along
# and across the beams. RADIUS is used for reflectors whose radius was not surveyed. If BY_SHAPE is 1, it is
# used only for spots that look round.
EXTRA_ALONG, EXTRA_ACROSS, RADIUS, BY_SHAPE = range(4)
MODEL = 4

# A spot is compared with a reflector in two rows, along and across the beams. These are their columns.
MISS, VARIANCE = 3, 4  # MISS is the residual. The first three columns are its gradient by the pose.

MEAN_DEPTH = math.pi / 4  # A cylinder's centre is this many radii behind its visible surface, on average.
HUBER = 6.0  # A pair whose squared, normalized residual is larger than this is down-weighted.


@kernel
def depth_m(spot: Floats, radius_m: float, model: Floats) -> float:
    """Returns how far a reflector's centre lies behind its spot. `radius_m` is NaN if not surveyed."""
    if math.isnan(radius_m):
        radius_m = model[RADIUS] * (spot[dt.ROUND] if model[BY_SHAPE] else 1.0)
    return MEAN_DEPTH * radius_m


@kernel
def compare(spot: Floats, mark: Floats, pose: Floats, model: Floats, rows: Floats) -> None:
    """Fills in `rows` with the predicted minus the measured range, and the same for the bearing.

    The bearing's residual is an arc length, so both are in metres.
    """
    c, s = math.cos(pose[2]), math.sin(pose[2])
    dx, dy = mark[ix.X] - pose[0], mark[ix.Y] - pose[1]
    qx, qy = c * dx + s * dy, c * dy - s * dx
    vx, vy = qx - spot[dt.OX], qy - spot[dt.OY]
    length = max(math.sqrt(vx * vx + vy * vy), 1e-6)
    range_m = spot[dt.RANGE] + depth_m(spot, mark[ix.RADIUS], model)
    turn = math.atan2(spot[dt.UX] * vy - spot[dt.UY] * vx, spot[dt.UX] * vx + spot[dt.UY] * vy)
    rows[0, MISS], rows[1, MISS] = length - range_m, range_m * turn
    ax, ay = vx / length, vy / length
    for k in range(2):
        rows[k, 0], rows[k, 1], rows[k, 2] = s * ay - c * ax, -s * ax - c * ay, ax * qy - ay * qx
        rows[k, VARIANCE] = spot[dt.ALONG + k] + model[EXTRA_ALONG + k]
        ax, ay = -ay * range_m / length, ax * range_m / length


@kernel
def between(rows: Floats, a: int, b: int, covariance: Floats) -> float:
    """Returns the covariance of rows `a` and `b` that follows from the pose's covariance."""
    total = 0.0
    for i in range(3):
        for j in range(3):
            total += rows[a, i] * covariance[i, j] * rows[b, j]
    return total


@kernel
def invert(matrix: Floats, inverse: Floats) -> None:
    """Writes the inverse of a symmetric 3 x 3 matrix into `inverse`."""
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            inverse[i, j] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = matrix[0, 0] * inverse[0, 0] + matrix[0, 1] * inverse[0, 1] + matrix[0, 2] * inverse[0, 2]
    for i in range(3):
        for j in range(3):
            inverse[i, j] /= determinant


@kernel
def normal_equations(
    spots: Floats, marks: Floats, pairs: Ints, pose: Floats, model: Floats, robust: bool
) -> Floats:
    """Returns a 3 x 4 array: the pairs' information matrix, and beside it the gradient of half their cost."""
    system, rows = np.zeros((3, 4)), np.empty((2, 5))
    for n in range(len(spots)):
        if pairs[n] < 0:
            continue
        compare(spots[n], marks[pairs[n]], pose, model, rows)
        squared = rows[0, MISS] ** 2 / rows[0, VARIANCE] + rows[1, MISS] ** 2 / rows[1, VARIANCE]
        weight = HUBER / squared if robust and squared > HUBER else 1.0
        for k in range(2):
            for i in range(3):
                for j in range(4):
                    system[i, j] += weight * rows[k, i] * rows[k, j] / rows[k, VARIANCE]
    return system


@kernel
def step(system: Floats, prior: Floats, information: Floats, pose: Floats, covariance: Floats) -> None:
    """Moves `pose` by one Gauss-Newton step under a Gaussian prior, and fills in its `covariance`."""
    total, slope = np.empty((3, 3)), np.empty(3)
    for i in range(3):
        slope[i] = system[i, 3]
        for j in range(3):
            total[i, j] = system[i, j] + information[i, j]
            slope[i] += information[i, j] * (pose[j] - prior[j])
    invert(total, covariance)
    for i in range(3):
        for j in range(3):
            pose[i] -= covariance[i, j] * slope[j]


@kernel
def as_fix(system: Floats, pose: Floats) -> Floats:
    """Turns the normal equations at `pose` into a fix for the filter.

    They must come from two pairs or more.
    """
    fix, total, inverse = np.zeros(12), np.empty((3, 3)), np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            total[i, j] = system[i, j] * (1.0 + 1e-9 * (i == j))
    invert(total, inverse)
    for i in range(3):
        fix[i] = pose[i]
        for j in range(3):
            fix[i] -= inverse[i, j] * system[j, 3]
        for j in range(i, 3):  # The fix's rows are the Cholesky factor of the information.
            rest = total[i, j]
            for k in range(i):
                rest -= fix[3 + 3 * k + i] * fix[3 + 3 * k + j]
            fix[3 + 3 * i + j] = math.sqrt(max(rest, 1e-12)) if i == j else rest / fix[3 + 4 * i]
    return fix
