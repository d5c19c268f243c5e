"""Sorts the mapped reflectors into square buckets, so that those near a place are found quickly."""

import math
from collections.abc import Sequence

import numpy as np

from fleet.arrays import Floats, Ints
from fleet.kernel import kernel
from fleet.maps.reflector import Reflector

# These are the columns of `ReflectorIndex.marks`. The radius is NaN where it was not surveyed.
X, Y, RADIUS = range(3)
BUCKET_M = 4.0
_ROW = 1 << 32  # A bucket's key is row * _ROW + column. No map has this many columns.


class ReflectorIndex:
    """The mapped reflectors, sorted by bucket. A reflector's number is its row in `marks`.

    The index never changes, so localizers may share one.
    """

    def __init__(self, reflectors: Sequence[Reflector]) -> None:
        rows = [(it.x, it.y, math.nan if it.diameter is None else it.diameter / 2) for it in reflectors]
        marks = np.array(rows, np.float64).reshape(-1, 3)
        buckets = np.floor(marks[:, :2] / BUCKET_M).astype(np.int64)
        keys = buckets[:, 1] * _ROW + buckets[:, 0]
        order = np.argsort(keys, kind="stable")
        self.marks: Floats = marks[order]
        self.keys: Ints = keys[order]
        self.ids = tuple(reflectors[i].id for i in order.tolist())
        self.area_m2 = float(np.prod(np.ptp(marks[:, :2], axis=0))) if len(marks) else 0.0
        surveyed = marks[np.isfinite(marks[:, RADIUS]), RADIUS]
        self.largest_radius_m = float(surveyed.max(initial=0.0))
        self.usual_radius_m = float(np.median(surveyed)) if 2 * len(surveyed) > len(marks) else math.nan

    def __len__(self) -> int:
        return len(self.ids)

    def near(self, x: float, y: float, radius_m: float) -> Ints:
        """Returns the numbers of the reflectors within a circle."""
        numbers = np.empty(len(self.ids), np.int64)
        return numbers[: gather(self.keys, self.marks, x, y, radius_m, numbers)]


@kernel
def gather(keys: Ints, marks: Floats, x: float, y: float, radius_m: float, numbers: Ints) -> int:
    """Writes the reflectors within a circle into `numbers`, and returns how many there are."""
    count = 0
    if not abs(x) + abs(y) + radius_m < _ROW:
        return count
    left, right = math.floor((x - radius_m) / BUCKET_M), math.floor((x + radius_m) / BUCKET_M)
    for row in range(math.floor((y - radius_m) / BUCKET_M), math.floor((y + radius_m) / BUCKET_M) + 1):
        i = np.searchsorted(keys, row * _ROW + left)
        while i < len(keys) and keys[i] <= row * _ROW + right:
            if (marks[i, X] - x) ** 2 + (marks[i, Y] - y) ** 2 <= radius_m**2:
                numbers[count] = i
                count += 1
            i += 1
    return count
