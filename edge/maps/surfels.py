"""Fits surfels. A surfel (surface element) is the Gaussian that a scan point is matched against.

Each map cell has one. It is fitted to a pool: the points of the cell and of those neighbours that lie on the
same surface. Pooling gives a small cell as good a direction as a large one, and joins a wall that a cell
border splits. A cell's facing is the mean unit vector from its points to the scanner that saw them.
"""

import math

import numpy as np

from fleet.arrays import Floats, Floats32, Ints32
from fleet.kernel import kernel, leaf
from fleet.maps.persistence import UNKNOWN

# These are the columns of a cell's moments. Positions are measured from the corner of the grid, and TRUST is
# the cell's persistence.
COUNT, MEAN_X, MEAN_Y, COV_XX, COV_XY, COV_YY, FACING_X, FACING_Y, TRUST = range(9)
MOMENTS = 9

# These are the columns of a surfel: a point on it, its normal, the variances across and along it, the
# variance of the normal's direction, whether it can be seen only from the normal's side, and its cell's
# persistence.
X, Y, NX, NY, ACROSS, ALONG, TILT, ONE_SIDED, WEIGHT = range(9)
COLUMNS = 9

# The variance along a line, such as a wall. A point on a line constrains only the direction across it.
ENDLESS = 1e6
LINE_VARIANCE = 0.055**2  # To be a line, a pool needs more variance along it than a 19 cm segment has.
LINE_ASPECT = 0.3  # A line's variance across must also be below this share of its variance along.
OPPOSED = -0.25  # Two cells are opposite faces of an object if their facings' dot product is below this.
SIDED = 0.4  # A surfel is one-sided if its facing has more than this component along the normal.
FULL_COUNT = 30.0  # The cap on a neighbour's point count in a pool is never lower than this.
THICKNESS_SLACK = 2.25  # A pool may be 1.5 times as thick as the map's usual wall. This is 1.5 squared.


@leaf
def _gather(index: Ints32, moments: Floats32, ix: int, iy: int, reach: int, members: Floats) -> int:
    """Fills `members` with the raw moments of cell (ix, iy) and its neighbours within `reach` cells.

    The cell itself comes first, and all moments are taken about its mean. Their sum goes into the last row
    but one. Returns the number of members.
    """
    own = index[iy, ix]
    size = 1
    for row in range(max(iy - reach, 0), min(iy + reach + 1, index.shape[0])):
        for column in range(max(ix - reach, 0), min(ix + reach + 1, index.shape[1])):
            other = index[row, column]
            if other < 0 or moments[other, COUNT] <= 0:
                continue
            if (moments[own, TRUST] < UNKNOWN) != (moments[other, TRUST] < UNKNOWN):
                continue  # An upright is not pooled with the pallet beside it.
            agreement = moments[own, FACING_X] * moments[other, FACING_X]
            if agreement + moments[own, FACING_Y] * moments[other, FACING_Y] < OPPOSED:
                continue
            k = 0 if other == own else size
            size += other != own
            # The cap grows with this cell's count, so that both halves of a split wall keep their shares.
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
    """Returns the Gaussian of the pool, leaving out the member in row `without`.

    The values are the mean x and y, the variances across and along, and a vector at twice the angle of the
    main direction. The last row holds zeros, so naming it leaves out nothing.
    """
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
    """Allocates the `members` array: rows for 5 x 5 cells, one for their sum, and one of zeros."""
    return np.zeros((27, 6))


@leaf
def thickness(index: Ints32, moments: Floats32, ix: int, iy: int, members: Floats) -> float:
    """Returns the variance across the surface that a cell and its eight neighbours form."""
    _gather(index, moments, ix, iy, 1, members)
    return _shape(members, len(members) - 1)[2]


@leaf
def _prune(members: Floats, size: int, limit: float) -> int:
    """Drops the neighbours that thicken the pool most, until its variance across is within `limit`.

    Returns the number of members that remain.
    """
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
    """Writes the surfel of one cell into `out`. `usual` is the variance across a plain wall of this map."""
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
    if is_line:  # Move the pool's mean along the line to the point nearest this cell's mean.
        x, y = nx * (nx * x + ny * y), ny * (nx * x + ny * y)
    out[X], out[Y], out[NX], out[NY] = moments[own, MEAN_X] + x, moments[own, MEAN_Y] + y, nx, ny
    out[ACROSS], out[ALONG] = across, ENDLESS if is_line else along
    out[TILT] = max(across, 0.25 * usual) / (along * size) if is_line else 0.0
    out[ONE_SIDED] = abs(front) > SIDED
    out[WEIGHT] = moments[own, TRUST]
