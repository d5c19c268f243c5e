"""Branch and bound over position and heading together.

A box of level k is 2 ** k cells wide and spans 2 ** k steps of heading. Within it a point stays in a window
that grows with its range, so the tables bound the fit of every pose in the box.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.evidence import Region
from edge.search import index as ix
from edge.search.index import SearchIndex
from fleet.arrays import Bytes, Floats, Ints, Ints32
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M

TOP_LEVEL = 5
PLACE_LEVEL = 2  # The matcher converges from anywhere in such a box, so only its best pose is kept.
MIN_LEVER_M, MAX_LEVER_M = 3.0, 20.0  # A step of heading moves a point at the lever by one cell.
MAX_RANGE_M = 1000.0  # Keeps cell numbers small, whatever a scanner reports.
MAX_PEAKS = 60_000


class Peaks(NamedTuple):
    poses: Floats  # (n, 3) in the map frame, best first
    fits: Floats  # 0 to 1
    lookups: int
    finished: bool


class Tree:
    """The boxes of one scan, given as (n, 2) ends of beams."""

    def __init__(self, index: SearchIndex, ends: Floats, near: Region | None) -> None:
        self._index = index
        ranges = np.minimum(np.hypot(*ends.T), MAX_RANGE_M)
        lever_m = min(max(float(np.quantile(ranges, 0.8)), MIN_LEVER_M), MAX_LEVER_M)
        turn = math.pi if near is None else min(max(near.turn_rad, 0.01), math.pi)
        self._top_headings = math.ceil(2 * turn * lever_m / CELL_M / 2**TOP_LEVEL)
        self._step_rad = 2 * turn / (self._top_headings << TOP_LEVEL)
        self._first_rad = (0.0 if near is None else near.centre.yaw) - turn
        order = np.argsort(-ranges)  # Far points miss soonest.
        self._polar = np.column_stack([ranges / CELL_M, np.arctan2(ends[:, 1], ends[:, 0])])[order]
        self._corners, self._layouts = self._windows()
        self._disc = (0.0, 0.0, math.inf)
        if near is not None:
            x, y = index.field.origin
            self._disc = ((near.centre.x - x) / CELL_M, (near.centre.y - y) / CELL_M, near.radius_m / CELL_M)

    def _windows(self) -> tuple[Ints32, Ints32]:
        """Each point's window: its lowest cell by heading (coarsest level first), and its table by level."""
        reach, bearing = self._polar.T
        corners, layouts = [], []
        for level in range(TOP_LEVEL, -1, -1):
            span = self._step_rad * 2**level
            # Between the middles of the box's outermost leaves, which is all that a bound must cover.
            sweep = reach * (span - self._step_rad)
            widths = 2**level + np.ceil(sweep) if level else np.ones(len(reach))
            tables = np.searchsorted(ix.WINDOWS, widths)
            layout = self._index.tables.layout[np.minimum(tables, len(ix.WINDOWS) - 1)]
            layout[tables == len(ix.WINDOWS), ix.START] = -1
            headings = self._first_rad + (np.arange(self._top_headings << (TOP_LEVEL - level)) + 0.5) * span
            angles = headings[:, None] + bearing
            middles = np.stack([reach * np.cos(angles), reach * np.sin(angles)], axis=-1)
            corners.append(np.floor(middles + 0.5 - sweep[:, None] / 2).astype(np.int32))
            layouts.append(layout)
        return np.concatenate(corners), np.array(layouts[::-1], np.int32)

    def peaks(self, least_fit: float, max_lookups: int) -> Peaks:
        """The best pose of each small box in which the points' mean fit reaches `least_fit`."""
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
        """Lowest cells, nearest to the region's centre first in case the work runs out."""
        rows, columns = self._index.field.nearest.shape
        side = 2**TOP_LEVEL
        boxes = np.mgrid[0:columns:side, 0:rows:side].reshape(2, -1).T
        distances = np.hypot(*(boxes + side / 2 - self._disc[:2]).T)
        order = np.argsort(distances, kind="stable")
        return np.ascontiguousarray(boxes[order[distances[order] <= self._disc[2] + side]], np.int64)


@kernel
def least_misfit(fits: Bytes, layout: Ints32, corners: Ints32, x: int, y: int, limit: int) -> tuple[int, int]:
    """A box's least sum of misfits, given up once past `limit`, and the number of points looked up."""
    total = 0
    for i in range(len(layout)):
        if layout[i, ix.START] < 0:
            continue  # No table is that wide, so the point may fit.
        shift, columns = layout[i, ix.SHIFT] & 31, layout[i, ix.COLUMNS]
        column = min(max(x + corners[i, 0], 0) >> shift, columns - 1)
        row = min(max(y + corners[i, 1], 0) >> shift, layout[i, ix.ROWS] - 1)
        total += ix.FULL - int(fits[np.uint64(layout[i, ix.START] + row * columns + column)])
        if total > limit:
            return total, i + 1
    return total, len(layout)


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
    """Depth first. Fills `found` with column, row, heading and misfit."""
    stack = np.empty((8 * TOP_LEVEL + top_headings, 4), np.int64)
    count = lookups = 0
    for box in range(len(boxes)):
        for size in range(top_headings):
            stack[size, 0], stack[size, 1] = boxes[box, 0], boxes[box, 1]
            stack[size, 2], stack[size, 3] = size, TOP_LEVEL
        size, limit = top_headings, allowed
        while size:
            size -= 1
            x, y, heading, level = stack[size, 0], stack[size, 1], stack[size, 2], stack[size, 3]
            if level >= PLACE_LEVEL:
                if lookups > max_lookups or count == len(found):
                    return count, lookups, False
                limit, half = allowed, 1 << (level - 1)
                if (x + half - disc[0]) ** 2 + (y + half - disc[1]) ** 2 > (disc[2] + 1.5 * half) ** 2:
                    continue
            first = top_headings * ((1 << (TOP_LEVEL - level)) - 1)
            misfit, used = least_misfit(fits, layouts[level], corners[first + heading], x, y, limit)
            lookups += used
            if misfit > limit:
                continue
            if level == 0:
                count += limit == allowed  # Else it replaces a worse pose of the same place.
                found[count - 1, 0], found[count - 1, 1] = x, y
                found[count - 1, 2], found[count - 1, 3], limit = heading, misfit, misfit - 1
                continue
            half = 1 << (level - 1)
            for child in range(8):
                stack[size, 0], stack[size, 1] = x + half * (child & 1), y + half * (child >> 1 & 1)
                stack[size, 2], stack[size, 3] = 2 * heading + (child >> 2), level - 1
                size += 1
    return count, lookups, True
