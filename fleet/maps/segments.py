"""Traces the smooth stretches of surface in a map's cells, such as a wall or the front of a pallet."""

import math

import numpy as np

from fleet.arrays import Floats, Ints, Ints32
from fleet.kernel import kernel, leaf
from fleet.maps.cells import CELL_M

X, Y, MASS, FACING_X, FACING_Y = range(5)  # These are the columns of a cell. Its mass is its count.

OPPOSED = -0.1  # Cells whose facings' dot product is below this are seen from opposite sides.
STEP_M = 0.2  # A segment grows by this much at a time.
HALF_WIDTH_M = 0.11  # Cells this near to its line belong to it. That takes in a ragged wall.
KINK_M = 0.055  # It ends where the surface leaves its line by more than this, for two steps on end.
MEMORY = 0.75  # The line forgets its earlier steps at this rate, so that it can follow a curved wall.
MAX_STEPS = 5000  # A round wall would have no end.
ROOM_CELLS = 12  # The grid must extend this far past its cells.


@leaf
def _same_side(cells: Floats, k: int, seed: int) -> bool:
    """Returns whether `k` is a cell, and one that is not on the far face of the seed's wall."""
    if k < 0:
        return False
    return bool(
        cells[k, FACING_X] * cells[seed, FACING_X] + cells[k, FACING_Y] * cells[seed, FACING_Y] > OPPOSED
    )


@leaf
def _direction(index: Ints32, cells: Floats, seed: int) -> tuple[float, float, float, bool]:
    """Returns a point on the line through the cells around `seed`, its angle, and whether they form one."""
    total = x = y = xx = xy = yy = 0.0
    column, row = int(cells[seed, X] / CELL_M), int(cells[seed, Y] / CELL_M)
    for r in range(row - 3, row + 4):
        for c in range(column - 3, column + 4):
            k = index[r, c]
            if _same_side(cells, k, seed):
                dx, dy, mass = cells[k, X] - cells[seed, X], cells[k, Y] - cells[seed, Y], cells[k, MASS]
                total, x, y = total + mass, x + mass * dx, y + mass * dy
                xx, xy, yy = xx + mass * dx * dx, xy + mass * dx * dy, yy + mass * dy * dy
    x, y = x / total, y / total
    xx, xy, yy = xx / total - x * x, xy / total - x * y, yy / total - y * y
    middle, gap = 0.5 * (xx + yy), math.hypot(0.5 * (xx - yy), xy)
    is_line = middle + gap > (1.5 * CELL_M) ** 2 and middle - gap < 0.2 * (middle + gap)
    return cells[seed, X] + x, cells[seed, Y] + y, 0.5 * math.atan2(2 * xy, xx - yy), is_line


@leaf
def _slab(
    index: Ints32, cells: Floats, seed: int, line: tuple[float, ...], members: Ints, size: int
) -> tuple[int, float]:
    """Appends the cells of one step to `members`. Returns its new size, and their mean offset to the left.

    `line` holds the middle of the step and its unit direction.
    """
    x, y, ux, uy = line
    total = offset = 0.0
    for row in range(int(y / CELL_M) - 2, int(y / CELL_M) + 3):
        for column in range(int(x / CELL_M) - 2, int(x / CELL_M) + 3):
            k = index[row, column]
            if _same_side(cells, k, seed):
                dx, dy = cells[k, X] - x, cells[k, Y] - y
                if abs(ux * dx + uy * dy) <= 0.55 * STEP_M and abs(ux * dy - uy * dx) < HALF_WIDTH_M:
                    members[size], size = k, size + 1
                    total, offset = total + cells[k, MASS], offset + cells[k, MASS] * (ux * dy - uy * dx)
    return size, offset / total if total else math.inf


@kernel
def trace_segments(index: Ints32, cells: Floats) -> tuple[Ints, Floats]:
    """Returns for each cell a label of the longest segment through it, and that segment's length in metres.

    The length is 0 if there is none. `index` holds each cell's number at [row, column], or -1. Positions are
    in the frame of that grid.
    """
    labels, lengths = np.arange(len(cells)), np.zeros(len(cells))
    members = np.empty(2 * 25 * MAX_STEPS, np.int64)
    for seed in range(len(cells)):
        if lengths[seed] > 0:
            continue
        seed_x, seed_y, seed_angle, is_line = _direction(index, cells, seed)
        if not is_line:
            continue
        size = steps = 0
        for sign in (1.0, -1.0):
            angle, trial, misses = seed_angle + (sign < 0) * math.pi, size, 0
            x, y = seed_x - math.cos(angle) * STEP_M / 2, seed_y - math.sin(angle) * STEP_M / 2
            for _ in range(MAX_STEPS):
                ux, uy = math.cos(angle), math.sin(angle)
                x, y = x + STEP_M * ux, y + STEP_M * uy
                trial, offset = _slab(index, cells, seed, (x, y, ux, uy), members, trial)
                if abs(offset) > KINK_M:
                    misses += 1
                    if misses > 1:
                        break
                    continue
                size, steps, misses = trial, steps + 1 + misses, 0
                # These are the gains of a fading-memory line fit.
                x, y = x - uy * offset * (1 - MEMORY**2), y + ux * offset * (1 - MEMORY**2)
                angle += (1 - MEMORY) ** 2 * offset / STEP_M
        for k in members[:size]:
            if steps * STEP_M > lengths[k]:
                labels[k], lengths[k] = seed, steps * STEP_M
    return labels, lengths
