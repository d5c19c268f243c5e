"""Traces beams through the cells, to find which cells are fixed structure and where the floor is open.

Each scan gives a cell a hit or a miss. One beam through a cell proves nothing, since it may graze a wall or
pass an edge. A scan counts as a miss only if all its beams around the cell, to a margin on both sides, end
well behind it.
"""

import itertools
import math

import numpy as np

from edge import measurements as pt
from edge.maps import rays
from fleet.arrays import Bools, Floats, Ints, Ints32, Records
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M, means
from fleet.maps.site_map import FreeSpace
from fleetloc.mapping.posed_scan import MAX_RANGE_M, PosedScan

HITS, MISSES, LAST_SCAN, THIN = range(4)  # Columns of a cell's votes.

# This margin to each side of a cell's mean allows for range noise and the error of a pose.
MARGIN_M, MARGIN_RAD = 0.05, 0.005
BEHIND_M = 0.15  # More than a cell's diagonal, so that a beam ending in the cell never counts.
# This is the width of a chair's leg. Beams further apart may straddle it, so their vote counts less.
THINNEST_M = 0.02
# A cell is thin if the points around it spread no more than this, as a post's do with range noise.
THIN_SPREAD_M = 0.025
THIN_POWER = 6  # Beams usually straddle a thin thing, so a miss by widely spaced beams counts far less there.
MOVED_SHARE = 0.15  # Fixed things are hardly ever seen through, so few misses outweigh many hits.
MIN_MISSES = 0.5  # Removing a cell takes one miss from close by, or several from afar.
# A scan that is closer than all three of these to the last one is skipped.
NEW_SCAN_M, NEW_SCAN_RAD, NEW_SCAN_S = 0.1, 0.1, 0.3


class Tracing:
    """A tracing counts, for each cell, the scans that hit it and the scans that passed through it."""

    def __init__(self, cells: Records, low: Ints, high: Ints) -> None:
        """`low` and `high` are the cell indices that bound all beams, with a cell to spare."""
        self._corner = (int(low[0]), int(low[1]))
        self._places = (cells["iy"] - low[1], cells["ix"] - low[0])
        self._index = np.full((high - low + 1)[::-1], -1, np.int32)
        self._index[self._places] = np.arange(len(cells))
        self._crossed = np.zeros(self._index.shape, np.bool_)
        self._means = means(cells) - low * CELL_M
        self._votes = np.zeros((len(cells), 4))
        self._votes[:, THIN] = self._spreads_m(cells) < THIN_SPREAD_M
        self._scans = 0
        # For each scanner, this holds where it stands, when a scan from there was last used, and how many
        # were.
        self._last: dict[str, tuple[PosedScan, float, int]] = {}

    def add(self, posed: PosedScan) -> None:
        weight, directions = self._novelty(posed), posed.scan.geometry.directions
        if weight == 0 or len(directions) < 2:
            return
        beams = posed.beams()
        for x in (pt.PX, pt.OX):
            beams[:, x : x + 2] -= np.array(self._corner) * CELL_M
        step_rad = float(np.linalg.norm(directions[1] - directions[0]))
        self._scans += 1
        _trace(self._index, self._means, beams, step_rad, weight, self._scans, self._votes, self._crossed)

    def stayed(self) -> Bools:
        hits, misses = self._votes[:, HITS], self._votes[:, MISSES]
        return np.asarray((misses < MIN_MISSES) | (misses < MOVED_SHARE * hits))

    def free_space(self) -> FreeSpace:
        free = self._crossed.copy()
        free[self._places] &= ~self.stayed()
        return FreeSpace(self._corner, free)

    def _spreads_m(self, cells: Records) -> Floats:
        """Returns the RMS distance of the points in each cell and its eight neighbours from their mean."""
        count, first, second = np.zeros(len(cells)), np.zeros((len(cells), 2)), np.zeros(len(cells))
        own_variance = cells["cov"][:, 0] + cells["cov"][:, 2]
        for up, right in itertools.product((-1, 0, 1), repeat=2):
            other = self._index[self._places[0] + up, self._places[1] + right]
            n, apart = np.where(other >= 0, cells["count"][other], 0.0), self._means[other] - self._means
            count += n
            first += n[:, None] * apart
            second += n * (own_variance[other] + np.sum(apart**2, axis=1))
        return np.asarray(np.sqrt(np.maximum(second / count - np.sum(first**2, axis=1) / count**2, 0.0)))

    def _novelty(self, posed: PosedScan) -> float:
        """Returns a scan's weight, which falls with each scan from the same spot.

        Otherwise a long wait beside a person would put that person on the map.
        """
        sensor, time = posed.scan.sensor, posed.scan.time
        viewpoint, used_at, uses = self._last.get(sensor, (posed, -math.inf, 0))
        x, y, yaw = viewpoint.pose.between(posed.pose)
        if math.hypot(x, y) >= NEW_SCAN_M or abs(yaw) >= NEW_SCAN_RAD:
            viewpoint, uses = posed, 0
        elif abs(time - used_at) < NEW_SCAN_S:
            return 0.0
        self._last[sensor] = (viewpoint, time, uses + 1)
        return 1 / (uses + 1)


@kernel
def sees_past(beams: Floats, i: int, x: float, y: float) -> bool:
    """Tells whether the beams from `i` outwards all end behind (x, y), up to the margin on both sides."""
    left = right = False
    for step in (-1, 1):
        j = i
        while True:
            dx, dy = beams[j, pt.PX] - beams[j, pt.OX], beams[j, pt.PY] - beams[j, pt.OY]
            to_x, to_y, length = x - beams[j, pt.OX], y - beams[j, pt.OY], beams[j, pt.RANGE]
            along, aside = (to_x * dx + to_y * dy) / length, (to_x * dy - to_y * dx) / length
            if length < along + BEHIND_M:
                return False
            if abs(aside) > MARGIN_M + MARGIN_RAD * along:
                left, right = left or aside > 0, right or aside < 0
                if j != i:
                    break
            # A lone dropout is bridged. More beams without a return may have met something dark.
            if not 0 <= j + step < len(beams) or abs(beams[j + step, pt.BEAM] - beams[j, pt.BEAM]) > 2:
                return False
            j += step
    return left and right


@kernel
def _trace(
    index: Ints32,
    centres: Floats,
    beams: Floats,
    step_rad: float,
    weight: float,
    scan_number: int,
    votes: Floats,
    crossed: Bools,
) -> None:
    """Adds one scan's votes. Each cell gets at most one vote from a scan, and a hit wins over a miss."""
    for i in range(len(beams)):
        if beams[i, pt.RANGE] <= MAX_RANGE_M:
            k = index[math.floor(beams[i, pt.PY] / CELL_M), math.floor(beams[i, pt.PX] / CELL_M)]
            if k >= 0 and votes[k, LAST_SCAN] != scan_number:
                votes[k, LAST_SCAN] = scan_number
                fineness = min(THINNEST_M / (step_rad * beams[i, pt.RANGE]), 1.0)
                votes[k, HITS] += weight * (1.0 if votes[k, THIN] else fineness)
    cells = np.empty((rays.MAX_CELLS, 2), np.int32)
    for i in range(len(beams)):
        x, y, length = beams[i, pt.OX], beams[i, pt.OY], beams[i, pt.RANGE]
        share = max(min(length - BEHIND_M / 2, MAX_RANGE_M), 0.0) / length
        dx, dy = share * (beams[i, pt.PX] - x), share * (beams[i, pt.PY] - y)
        for j in range(rays.walk((index.shape[0], index.shape[1]), x, y, dx, dy, cells)):
            crossed[cells[j, 0], cells[j, 1]] = True
            k = index[cells[j, 0], cells[j, 1]]
            if k < 0 or votes[k, LAST_SCAN] == scan_number:
                continue
            votes[k, LAST_SCAN] = scan_number
            if sees_past(beams, i, centres[k, 0], centres[k, 1]):
                distance = math.sqrt((centres[k, 0] - x) ** 2 + (centres[k, 1] - y) ** 2)
                fineness = min(THINNEST_M / (step_rad * distance), 1.0)
                votes[k, MISSES] += weight * (fineness**THIN_POWER if votes[k, THIN] else fineness)
