"""Searches position and heading together by branch and bound.

A box is a set of poses. At level k it is 2 ** k cells wide and spans 2 ** k steps of heading. Over all poses
in a box, a scan point stays within a window that grows with its range. The tables of `search_index` give the
best fit in that window, and so an upper bound for the whole box. A misfit is the full fit minus a point's
fit.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.maps import search_index as ix
from edge.maps.search_index import SearchIndex
from fleet.arrays import Bytes, Floats, Ints, Ints32
from fleet.geometry import Region
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M

TOP_LEVEL = len(ix.WINDOWS) - 1
PLACE_LEVEL = 2  # The matcher converges from anywhere in such a box, so only its best pose is kept.
# One step of heading moves a point at the lever's range by one cell. The lever is a typical long range of the
# scan, within these bounds.
MIN_LEVER_M, MAX_LEVER_M = 3.0, 20.0
MAX_RANGE_M = 1000.0  # Ranges are capped, so that cell numbers stay small whatever a scanner reports.
MAX_PEAKS = 60_000

# Four neighbouring boxes are scored at once. Their sums of misfits share one integer, in lanes of 15 bits.
# `_MISFITS` turns a table's entry into the value to add to that integer.
LANE_BITS, LANE_MASK = 15, 2**14 - 1
_EACH_LANE = sum(1 << (LANE_BITS * lane) for lane in range(4))
_LANE_TOPS = (LANE_MASK + 1) * _EACH_LANE
_MISFITS = np.array(
    [
        sum((ix.FULL - (bits >> 2 * lane & 3)) << (LANE_BITS * lane) for lane in range(4))
        for bits in range(256)
    ]
)


class Peaks(NamedTuple):
    """The poses that a search has found, best first."""

    poses: Floats  # Shape (n, 3), in the map frame.
    fits: Floats  # The points' mean fit at each pose, from 0 to 1.
    lookups: int
    finished: bool  # False if the search reached its limit of look-ups or of peaks.


class Tree:
    """The search tree of one scan. `ends` holds the scan's points in the vehicle frame, with shape (n, 2)."""

    def __init__(self, index: SearchIndex, ends: Floats, near: Region | None) -> None:
        self._index = index
        ranges = np.minimum(np.hypot(*ends.T), MAX_RANGE_M)
        lever_m = min(max(float(np.quantile(ranges, 0.8)), MIN_LEVER_M), MAX_LEVER_M)
        turn = math.pi if near is None else min(max(near.turn_rad, 0.01), math.pi)
        self._top_headings = math.ceil(2 * turn * lever_m / CELL_M / 2**TOP_LEVEL)
        self._step_rad = 2 * turn / (self._top_headings << TOP_LEVEL)
        self._first_rad = (0.0 if near is None else near.centre.yaw) - turn
        order = np.argsort(-ranges)  # Far points come first, since they rule out a box soonest.
        self._polar = np.column_stack([ranges / CELL_M, np.arctan2(ends[:, 1], ends[:, 0])])[order]
        self._corners, self._layouts = self._windows()
        self._disc = (0.0, 0.0, math.inf)
        if near is not None:
            x, y = index.field.origin
            self._disc = ((near.centre.x - x) / CELL_M, (near.centre.y - y) / CELL_M, near.radius_m / CELL_M)

    def headings(self, level: int) -> Floats:
        """Returns the middle heading of each box of a level."""
        steps = (np.arange(self._top_headings << (TOP_LEVEL - level), dtype=np.float64) + 0.5) * (1 << level)
        return np.asarray(self._first_rad + steps * self._step_rad, np.float64)

    def _windows(self) -> tuple[Ints32, Ints32]:
        """Returns two arrays that describe each point's windows.

        The first gives the window's lower left cell for each heading of each level, coarsest level first. The
        second gives the layout of its table for each level.
        """
        reach, bearing = self._polar.T
        corners, layouts = [], []
        for level in range(TOP_LEVEL, -1, -1):
            span = self._step_rad * 2**level
            # This is how far a point moves between the box's first and last heading, which is all that a
            # bound must cover.
            sweep = reach * (span - self._step_rad)
            widths = 2**level + np.ceil(sweep) if level else np.ones(len(reach))
            tables, widest = np.searchsorted(ix.WINDOWS[level], widths), len(ix.WINDOWS[level]) - 1
            layout = self._index.tables.layouts[level][np.minimum(tables, widest)]
            layout[tables > widest, ix.START] = -1
            angles = self.headings(level)[:, None] + bearing
            middles = np.stack([reach * np.cos(angles), reach * np.sin(angles)], axis=-1)
            corners.append(np.floor(middles + 0.5 - sweep[:, None] / 2).astype(np.int32))
            layouts.append(layout)
        return np.concatenate(corners), np.array(layouts[::-1], np.int32)

    def peaks(self, least_fit: float, max_lookups: int) -> Peaks:
        """Returns the best pose of each PLACE_LEVEL box in which the points' mean fit reaches `least_fit`."""
        found, whole = np.empty((MAX_PEAKS, 4), np.int64), ix.FULL * len(self._polar)
        count, lookups, finished = _descend(
            self._index.tables.fits,
            self._layouts,
            self._corners,
            self._top_boxes(),
            self._top_headings,
            self._disc,
            int((1 - least_fit) * whole),
            max_lookups,
            found,
        )
        found = found[:count][np.argsort(found[:count, 3], kind="stable")]
        poses = (found[:, :3] + 0.5) * (CELL_M, CELL_M, self._step_rad)
        poses += (*self._index.field.origin, self._first_rad)
        return Peaks(poses, 1 - found[:, 3] / whole, lookups, finished)

    def _top_boxes(self) -> Ints:
        """Returns the lower left cell of each group of four top-level boxes.

        They are ordered from the region's centre outward, in case the search reaches its limit.
        """
        rows, columns = self._index.field.nearest.shape
        side = 2 << TOP_LEVEL
        boxes = np.mgrid[0:columns:side, 0:rows:side].reshape(2, -1).T
        distances = np.hypot(*(boxes + side / 2 - self._disc[:2]).T)
        order = np.argsort(distances, kind="stable")
        return np.ascontiguousarray(boxes[order[distances[order] <= self._disc[2] + side]], np.int64)


@kernel
def least_misfits(
    fits: Bytes, layouts: Ints32, level: int, corners: Ints32, row: int, x: int, y: int, limit: int
) -> tuple[int, int]:
    """Returns lower bounds on the misfits of four boxes, as lanes, and the number of points looked up.

    It stops early once all four are past `limit`.
    """
    # With this bias, a lane sets its top bit when it passes the limit.
    bias = (LANE_MASK - limit) * _EACH_LANE
    lanes = bias
    for i in range(layouts.shape[1]):
        start, shift = layouts[level, i, ix.START], layouts[level, i, ix.SHIFT] & 31
        if start < 0:
            continue  # No table is that wide, so the point may fit.
        # The field's margin is empty, so a window moved onto it loses nothing.
        columns = layouts[level, i, ix.COLUMNS]
        across = min(max(x + corners[row, i, 0], 0) >> shift, columns - 1)
        up = min(max(y + corners[row, i, 1], 0) >> shift, layouts[level, i, ix.ROWS] - 1)
        lanes += _MISFITS[fits[np.uint64(start + up * columns + across)]]
        if lanes & _LANE_TOPS == _LANE_TOPS:
            return lanes - bias, i + 1
    return lanes - bias, layouts.shape[1]


@kernel
def _descend(
    fits: Bytes,
    layouts: Ints32,
    corners: Ints32,
    boxes: Ints,
    top_headings: int,
    disc: tuple[float, float, float],
    allowed: int,
    max_lookups: int,
    found: Ints,
) -> tuple[int, int, bool]:
    """Searches depth first, and fills `found` with each peak's column, row, heading and misfit.

    Returns the number of peaks, the number of look-ups, and whether the search finished.
    """
    # A row of the stack has the columns of `found`, and then the level.
    stack = np.empty((8 * TOP_LEVEL + 4 * top_headings + 1, 5), np.int64)
    count = lookups = 0
    for box in range(len(boxes)):
        stack[0, 0], stack[0, 1] = boxes[box, 0], boxes[box, 1]
        stack[0, 2], stack[0, 3], stack[0, 4] = 0, 0, TOP_LEVEL + 1
        size, limit = 1, allowed
        while size:
            size -= 1
            x, y, heading, level = stack[size, 0], stack[size, 1], stack[size, 2], stack[size, 4]
            half = (1 << level) >> 1
            if level >= PLACE_LEVEL:
                if lookups > max_lookups or count == len(found):
                    return count, lookups, False
                limit = allowed
                if (x + half - disc[0]) ** 2 + (y + half - disc[1]) ** 2 > (disc[2] + 1.5 * half) ** 2:
                    continue
            if stack[size, 3] > limit:
                continue
            if level == 0:
                count += limit == allowed  # A later, better pose in the same box replaces the earlier one.
                for k in range(4):
                    found[count - 1, k] = stack[size, k]
                limit = stack[size, 3] - 1
                continue
            first = top_headings * ((1 << (TOP_LEVEL + 1 - level)) - 1)
            for turn in range(2 * heading, top_headings if level > TOP_LEVEL else 2 * heading + 2):
                lanes, used = least_misfits(fits, layouts, level - 1, corners, first + turn, x, y, limit)
                lookups += used
                for lane in range(4):
                    misfit = lanes >> (LANE_BITS * lane) & LANE_MASK
                    stack[size, 0], stack[size, 1] = x + half * (lane & 1), y + half * (lane >> 1)
                    stack[size, 2], stack[size, 3], stack[size, 4] = turn, misfit, level - 1
                    size += misfit <= limit
    return count, lookups, True
