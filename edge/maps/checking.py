"""Checks whether the static map's cells are in their places, from which the fleet learns their persistence.

While the vehicle passes a mapped cell, it averages the scan points in the cell's square. That mean shows a
shift of some centimetres, which the noise of a single beam hides. It also counts the beams that pass through
the cell. A hidden cell gets neither, and so no check.
"""

import math

import numpy as np

from edge.maps import rays
from edge.maps import surfels as sf
from edge.maps.field import Field
from edge.maps.learning import beam_in_field
from fleet.arrays import Bools, Floats, Floats32, Ints, Ints32, Records
from fleet.kernel import kernel, leaf
from fleet.maps.cells import CELL_M, cell_keys
from fleet.maps.checks import CHECK

# These are the columns of a cell's sums over one pass. DX and DY sum the offsets from the mapped mean.
ROW, COLUMN, PASS_START, LAST_SEEN, POINTS, DX, DY, THROUGH = range(8)
SUMS = 8

MAX_RANGE_M = 8.0  # Further out, the heading's error and the beam's width blur a shift of centimetres.
MIN_POINTS = 8  # The mean of fewer points says nothing.
# A cell is in place if the mean is off by less than the first, and displaced if by more than the second. In
# between, a shift cannot be told from the error of the pose.
IN_PLACE_M, DISPLACED_M = 0.015, 0.025
PIXEL_SLACK = 1.5  # Both limits are this much wider on a map from an occupancy grid.
# A beam passes through a cell if it comes this near to the mean, and ends this far behind the surface.
CLOSE_M, BEHIND_M = 0.015, 0.08
# A cell is also displaced if this many beams passed through it, and twice as many as ended in it.
MIN_THROUGH = 4
# The beams of a vehicle that stands hit the same few spots, whose mean is not the cell's. So its scans count
# only after it has moved this far, and then those of all its scanners for this long.
STEP_M, SAME_MOMENT_S = 0.05, 0.18
TRACE_EVERY = 2  # Only every second beam is traced, which halves the cost.
CHECK_EVERY_S = 4 * 3600.0  # A cell's check is sent once in each such period, which keeps the uplink small.


class Checker:
    """The sums of the passes that are under way, with one row for each surfel of the field."""

    def __init__(self, field: Field) -> None:
        self._field = field
        # Indexed by [row, column]: the period in which the square's check was last sent, or 0 for never.
        self._sent_in = np.zeros(field.nearest.shape, np.uint8)
        self._last_view = math.inf, math.inf, -math.inf  # This is x, y and time.
        self._clear()

    def move_to(self, field: Field) -> None:
        """Switches to another version of the static map. Passes that are under way begin again."""
        old, self._field = self._field, field
        if (old.corner, old.nearest.shape) != (field.corner, field.nearest.shape):
            self._sent_in = np.zeros(field.nearest.shape, np.uint8)
        if field is not old:
            self._clear()

    def add(self, points: Floats, pose: tuple[float, float, float], time: float) -> None:
        """Adds a scan's de-skewed points. `pose` is in the field's frame."""
        field, (x, y, added_at) = self._field, self._last_view
        if math.hypot(pose[0] - x, pose[1] - y) >= STEP_M:
            self._last_view = pose[0], pose[1], time
        elif time - added_at > SAME_MOMENT_S:
            return
        add_beams(self._sums, self._passing, field.nearest, field.surfels, field.means, points, pose, time)

    def drop_passes(self) -> None:
        self._end(self._open(), np.ones(self._passing[0], np.bool_))

    def take(self, time: float, idle_before: float, begun_before: float) -> Records:
        """Ends the passes that were last seen or begun before these times. Returns the CHECKs that are due.

        A cell's check stays due, on its next pass, until `mark_sent` is called for it.
        """
        field, passing = self._field, self._open()
        began, last = self._sums[passing, PASS_START : LAST_SEEN + 1].T
        over = (last < idle_before) | (began < begun_before)
        numbers = passing[over]
        sums = self._sums[numbers]
        self._end(passing, over)
        in_place, displaced = _findings(
            sums, field.surfels[numbers], PIXEL_SLACK if field.from_pixels else 1.0
        )
        self.displaced[numbers] = displaced | self.displaced[numbers] & ~in_place
        rows, columns = sums[:, ROW : COLUMN + 1].astype(np.int64).T
        due = (in_place | displaced) & (self._sent_in[rows, columns] != _period(time))
        checks = np.zeros(int(due.sum()), CHECK)
        checks["ix"], checks["iy"] = columns[due] + field.corner[0], rows[due] + field.corner[1]
        checks["in_place"], checks["persistence"] = in_place[due], field.surfels[numbers[due], sf.WEIGHT]
        return checks[np.argsort(cell_keys(checks["ix"], checks["iy"]))]

    def mark_sent(self, checks: Records, time: float) -> None:
        column, row = self._field.corner
        self._sent_in[checks["iy"] - row, checks["ix"] - column] = _period(time)

    def _clear(self) -> None:
        count = len(self._field.surfels)
        self._sums = np.zeros((count, SUMS))
        self._passing = np.zeros(count + 1, np.int32)  # The first entry counts the numbers that follow.
        self.displaced = np.zeros(count, np.bool_)  # For each surfel, whether it was last found displaced.

    def _open(self) -> Ints:
        return self._passing[1 : self._passing[0] + 1].astype(np.int64)

    def _end(self, passing: Ints, over: Bools) -> None:
        self._sums[passing[over]] = 0.0
        left = passing[~over]
        self._passing[0], self._passing[1 : len(left) + 1] = len(left), left


def _period(time: float) -> int:
    """Returns a number from 1 to 255, which changes every CHECK_EVERY_S."""
    return int(time // CHECK_EVERY_S) % 255 + 1


def _findings(sums: Floats, surfels: Floats32, slack: float) -> tuple[Bools, Bools]:
    """Returns two flags for each pass: it found the cell in place, and it found it displaced."""
    points, through = sums[:, POINTS], sums[:, THROUGH]
    dx, dy = sums[:, DX : DY + 1].T / np.maximum(points, 1)
    off_m, across_m = np.hypot(dx, dy), np.abs(dx * surfels[:, sf.NX] + dy * surfels[:, sf.NY])
    # An offset along a wall may only mean that a part of the cell was hidden.
    shift_m = np.where(surfels[:, sf.ALONG] >= sf.ENDLESS, across_m, off_m)
    is_gone, is_hit = (through >= MIN_THROUGH) & (through > 2 * points), points >= MIN_POINTS
    in_place = is_hit & ~is_gone & (off_m < slack * IN_PLACE_M)
    return in_place, is_gone | is_hit & (shift_m > slack * DISPLACED_M)


@leaf
def _observe(sums: Floats, passing: Ints32, k: int, row: int, column: int, time: float) -> None:
    """Notes that cell `k` is being observed, and starts a pass if none is under way."""
    if sums[k, POINTS] + sums[k, THROUGH] == 0:
        passing[0] += 1
        passing[passing[0]] = k
        sums[k, ROW], sums[k, COLUMN], sums[k, PASS_START] = row, column, time
    sums[k, LAST_SEEN] = time


@kernel
def add_beams(
    sums: Floats,
    passing: Ints32,
    nearest: Ints32,
    surfels: Floats32,
    means: Floats32,
    points: Floats,
    pose: tuple[float, float, float],
    time: float,
) -> None:
    """Adds each beam to the sums of the mapped cell in which it ends, and of those that it passes through."""
    c, s = math.cos(pose[2]), math.sin(pose[2])
    shape, cells = (nearest.shape[0], nearest.shape[1]), np.empty((rays.MAX_CELLS, 2), np.int32)
    for i in range(len(points)):
        x, y, dx, dy = beam_in_field(points, i, pose, c, s)
        length = math.sqrt(dx * dx + dy * dy)
        row, column = math.floor((y + dy) / CELL_M), math.floor((x + dx) / CELL_M)
        entry = nearest[row, column] if 0 <= row < shape[0] and 0 <= column < shape[1] else -1
        if length <= MAX_RANGE_M and entry >= 0 and entry & 1:
            k = entry >> 1
            _observe(sums, passing, k, row, column, time)
            sums[k, POINTS] += 1
            sums[k, DX] += x + dx - means[k, 0]
            sums[k, DY] += y + dy - means[k, 1]
        if i % TRACE_EVERY or length < BEHIND_M:
            continue
        reach = min(MAX_RANGE_M / length, 1.0)
        for j in range(rays.walk(shape, x, y, reach * dx, reach * dy, cells)):
            row, column = int(cells[j, 0]), int(cells[j, 1])
            if nearest[row, column] < 0 or not nearest[row, column] & 1:
                continue
            k = nearest[row, column] >> 1
            past_x, past_y = x + dx - means[k, 0], y + dy - means[k, 1]
            behind_m = (past_x * dx + past_y * dy) / length
            # A beam that grazes a wall ends far on, but not behind it.
            if surfels[k, sf.ALONG] >= sf.ENDLESS:
                behind_m = min(behind_m, abs(past_x * surfels[k, sf.NX] + past_y * surfels[k, sf.NY]))
            if behind_m > BEHIND_M and abs(past_x * dy - past_y * dx) < CLOSE_M * length:
                _observe(sums, passing, k, row, column, time)
                sums[k, THROUGH] += 1
