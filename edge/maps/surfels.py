"""Surfels: each cell's distribution, pooled with the neighbours that lie on the same surface.

Pooling gives a small cell the direction of a large one, and heals a wall that a cell border splits.
"""

import math

import numpy as np

from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import kernel, leaf

# Columns of a cell's moments. Positions count from the corner of the grid that indexes them.
COUNT, MEAN_X, MEAN_Y, COV_XX, COV_XY, COV_YY, FACING_X, FACING_Y, TRUST = range(9)
MOMENTS = 9

# Columns of a surfel: a point on it, its normal, the variance across and along it, the variance of
# the normal's direction, whether only the normal's side can be seen, and how much it counts.
X, Y, NX, NY, ACROSS, ALONG, TILT, ONE_SIDED, WEIGHT = range(9)
COLUMNS = 9

ENDLESS = 1e6  # The variance along a surface that goes on: a point on it says nothing about where.
LINE_VARIANCE = 0.055**2  # Longer than a 19 cm piece, a thin surface counts as going on.
LINE_ASPECT = 0.3  # Thin: the variance across is below this share of that along.
OPPOSED = -0.25  # Cells whose facings' product is below this are two sides of something.
SIDED = 0.4  # The facing's part along the normal from which a surface has a front and a back.
FULL_COUNT = 30.0  # More points than this do not make a cell count more in a pool.
THICKNESS_SLACK = 2.25  # A pool may have 1.5 times the map's usual thickness.


@leaf
def _gather(index: Ints32, moments: Floats32, ix: int, iy: int, reach: int, members: Floats) -> int:
    """Raw moments of the neighbours about the own cell's mean, the own cell first."""
    own = index[iy, ix]
    size = 1
    for row in range(max(iy - reach, 0), min(iy + reach + 1, index.shape[0])):
        for column in range(max(ix - reach, 0), min(ix + reach + 1, index.shape[1])):
            other = index[row, column]
            if other < 0 or moments[other, COUNT] <= 0:
                continue
            agreement = moments[own, FACING_X] * moments[other, FACING_X]
            if agreement + moments[own, FACING_Y] * moments[other, FACING_Y] < OPPOSED:
                continue
            k = 0 if other == own else size
            size += other != own
            # Capped in proportion to the own cell, so that both halves of a split wall keep their shares.
            n = min(moments[other, COUNT], max(FULL_COUNT, 50 * moments[own, COUNT]))
            dx, dy = (
                moments[other, MEAN_X] - moments[own, MEAN_X],
                moments[other, MEAN_Y] - moments[own, MEAN_Y],
            )
            members[k, 0], members[k, 1], members[k, 2] = n, n * dx, n * dy
            members[k, 3] = n * (moments[other, COV_XX] + dx * dx)
            members[k, 4] = n * (moments[other, COV_XY] + dx * dy)
            members[k, 5] = n * (moments[other, COV_YY] + dy * dy)
    last = len(members) - 2
    for j in range(6):
        members[last, j] = 0.0
        for k in range(size):
            members[last, j] += members[k, j]
    return size


@leaf
def _shape(members: Floats, without: int) -> tuple[float, float, float, float, float, float]:
    """Mean, the variances across and along, and twice the main direction, of the pool less one member."""
    total = len(members) - 2
    n = members[total, 0] - members[without, 0]
    x, y = (members[total, 1] - members[without, 1]) / n, (members[total, 2] - members[without, 2]) / n
    xx = (members[total, 3] - members[without, 3]) / n - x * x
    xy = (members[total, 4] - members[without, 4]) / n - x * y
    yy = (members[total, 5] - members[without, 5]) / n - y * y
    middle, gap = 0.5 * (xx + yy), math.sqrt(0.25 * (xx - yy) ** 2 + xy * xy)
    return x, y, max(middle - gap, 0.0), max(middle + gap, 0.0), xx - yy, 2 * xy


@kernel
def workspace() -> Floats:
    """Room for 5 x 5 members, their sum, and a row of zeros."""
    return np.zeros((27, 6))


@leaf
def thickness(index: Ints32, moments: Floats32, ix: int, iy: int, members: Floats) -> float:
    """The variance across the surface around a cell."""
    _gather(index, moments, ix, iy, 1, members)
    return _shape(members, len(members) - 1)[2]


@leaf
def _prune(members: Floats, size: int, limit: float) -> int:
    """Drop the neighbours that thicken the pool most, until it is one surface."""
    nobody = len(members) - 1
    while size > 1 and _shape(members, nobody)[2] > limit:
        worst, thinnest = 1, math.inf
        for k in range(1, size):
            across = _shape(members, k)[2]
            if across < thinnest:
                worst, thinnest = k, across
        size -= 1
        for j in range(6):
            members[nobody - 1, j] -= members[worst, j]
            members[worst, j] = members[size, j]
    return size


@leaf
def fit(
    index: Ints32, moments: Floats32, ix: int, iy: int, usual: float, members: Floats, out: Floats32
) -> None:
    """Write the surfel of one cell. `usual` is the variance across a plain wall of this map."""
    own, nobody, limit = index[iy, ix], len(members) - 1, THICKNESS_SLACK * usual
    size = _gather(index, moments, ix, iy, 2, members)
    if _shape(members, nobody)[2] > 0.7 * limit:
        size = _prune(members, _gather(index, moments, ix, iy, 1, members), limit)
    x, y, across, along, cos2, sin2 = _shape(members, nobody)
    facing_x, facing_y = moments[own, FACING_X], moments[own, FACING_Y]
    angle = 0.5 * math.atan2(sin2, cos2)
    nx, ny = -math.sin(angle), math.cos(angle)
    front = nx * facing_x + ny * facing_y
    if front < 0:
        nx, ny = -nx, -ny
    is_line = along > LINE_VARIANCE and across < LINE_ASPECT * along
    if is_line:  # Slide along the line to the own cell.
        x, y = nx * (nx * x + ny * y), ny * (nx * x + ny * y)
    out[X], out[Y], out[NX], out[NY] = moments[own, MEAN_X] + x, moments[own, MEAN_Y] + y, nx, ny
    out[ACROSS], out[ALONG] = across, ENDLESS if is_line else along
    out[TILT] = max(across, 0.25 * usual) / (along * size) if is_line else 0.0
    out[ONE_SIDED] = abs(front) > SIDED
    out[WEIGHT] = moments[own, TRUST]
