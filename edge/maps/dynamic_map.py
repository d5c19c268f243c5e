"""The dynamic map holds what this vehicle has seen lately, on the static map's grid, in bounded memory.

The matcher uses it for points that the static map does not explain, and deltas are taken from it.
"""

import math

import numpy as np

from edge.maps import learning as ln
from edge.maps import surfels as sf
from edge.maps.checking import Checker
from edge.maps.field import Field
from fleet.arrays import Bools, Floats, Ints
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M

CAPACITY = 200_000  # This many cells take about 33 MB and hold some 10 km of surfaces.
KEPT_SHARE = 0.75  # When the map is full, it keeps this share of its cells, the most recently seen.


class DynamicMap:
    """A pool of learned cells, of which the first `size` are in use. `learning` has the update rules."""

    def __init__(self, field: Field, capacity: int = CAPACITY) -> None:
        self.field = field
        self.size = 0
        self.checker = Checker(field)
        self.delta_at = -math.inf  # The last time at which `deltas.take_delta` ended passes.
        self.pool = ln.Pool(
            np.full(field.nearest.shape, -1, np.int32),
            np.zeros((capacity, sf.MOMENTS), np.float32),
            np.zeros((capacity, sf.COLUMNS), np.float32),
            np.zeros((capacity, ln.RECORD)),
            np.zeros(capacity + 1, np.int32),
        )

    @property
    def passing(self) -> Ints:
        """The numbers of the cells that are being observed in a pass (see `deltas`)."""
        return self.pool.passing[1 : self.pool.passing[0] + 1].astype(np.int64)

    def end_passes(self, numbers: Ints) -> None:
        """Resets these cells' counts of hits and misses, so that the next observation starts a new pass."""
        self.pool.records[numbers, ln.HITS : ln.MISSES + 1] = 0
        self._list_passing(self.passing)

    def learn(self, points: Floats, pose: Pose, time: float, sigma_m: float) -> None:
        """Adds de-skewed points that were seen from a trusted pose. `sigma_m` is the scanner's noise."""
        if self.size > len(self.pool.records) - 2 * len(points):
            self._evict()
        field = self.field
        x, y = field.origin
        local = (pose.x - x, pose.y - y, pose.yaw)
        self.size = ln.add_hits(self.pool, self.size, points, local, time, sigma_m**2)
        self.size = ln.add_misses(self.pool, self.size, field.nearest, field.surfels, points, local, time)
        self.checker.add(points, local, time)

    def forget_since(self, time: float) -> None:
        """Drops the cells seen at or after `time`, when the pose may already have been wrong."""
        self._keep(self.pool.records[: self.size, ln.LAST_SEEN] < time)
        self.drop_passes()

    def drop_passes(self) -> None:
        """Ends all passes without reporting them, because the pose they were seen from may be wrong."""
        self.end_passes(self.passing)
        self.checker.drop_passes()

    def move_to(self, field: Field) -> None:
        """Switches to another version of the static map, and keeps the learned cells that lie on its grid."""
        old, self.field = self.field, field
        self.checker.move_to(field)
        if (old.corner, old.nearest.shape) == (field.corner, field.nearest.shape):
            return
        shift = np.subtract(old.corner, field.corner)
        places = self.pool.records[: self.size, ln.ROW : ln.COLUMN + 1]
        moved = places + shift[::-1]
        inside = np.asarray(((moved >= 0) & (moved < field.nearest.shape)).all(axis=1))
        self.pool = self.pool._replace(grid=np.full(field.nearest.shape, -1, np.int32))
        places[:] = np.where(inside[:, None], moved, 0)
        self.pool.moments[: self.size, sf.MEAN_X : sf.MEAN_Y + 1] += shift * CELL_M
        self.pool.surfels[: self.size, sf.X : sf.Y + 1] += shift * CELL_M
        self._keep(inside)

    def _evict(self) -> None:
        """Makes room by dropping the cells that are least useful."""
        records = self.pool.records[: self.size]
        # Cells that are empty again go first, since most are the trails of people who walked by.
        idle = (records[:, ln.LOG_ODDS] <= 0) & (records[:, ln.SENT] == 0) & (records[:, ln.MISSES] == 0)
        order = np.argsort(np.where(idle, -np.inf, records[:, ln.LAST_SEEN]), kind="stable")
        kept = np.zeros(self.size, np.bool_)
        kept[order[int(self.size * (1 - KEPT_SHARE)) :]] = True
        self._keep(kept)

    def _keep(self, kept: Bools) -> None:
        """Compacts the pool to the cells that `kept` marks. This renumbers them."""
        rows, columns = self.pool.records[: self.size, ln.ROW : ln.COLUMN + 1].astype(np.int64).T
        self.pool.grid[rows, columns] = -1
        count = int(kept.sum())
        for table in (self.pool.moments, self.pool.surfels, self.pool.records):
            table[:count] = table[: self.size][kept]
        self.pool.grid[rows[kept], columns[kept]] = np.arange(count)
        self.size = count
        self._list_passing(np.arange(count))

    def _list_passing(self, among: Ints) -> None:
        """Rebuilds `pool.passing` from those of the given cells that have a hit or a miss."""
        numbers = among[self.pool.records[among, ln.HITS] + self.pool.records[among, ln.MISSES] > 0]
        self.pool.passing[0], self.pool.passing[1 : len(numbers) + 1] = len(numbers), numbers
