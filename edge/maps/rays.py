"""Traces rays: finds the cells that a beam crosses, and whether it passes through a mapped surface."""

import math

from edge.maps import surfels as sf
from fleet.arrays import Floats32, Ints32
from fleet.kernel import leaf
from fleet.maps.cells import CELL_M

MAX_CELLS = 900  # Beams are followed through this many cells: at least 60 m.
BEYOND_M = 0.2  # A beam must end this far behind a surface to have passed through it.


@leaf
def walk(shape: tuple[int, int], x: float, y: float, dx: float, dy: float, cells: Ints32) -> int:
    """Fills `cells` with the row and column of each cell from (x, y) to (x + dx, y + dy).

    Returns how many there are. The walk stops at the edge of the grid.
    """
    column, row = math.floor(x / CELL_M), math.floor(y / CELL_M)
    step_x, step_y = 1 if dx > 0 else -1, 1 if dy > 0 else -1
    per_column, per_row = CELL_M / max(abs(dx), 1e-9), CELL_M / max(abs(dy), 1e-9)
    next_x = abs(column + (dx > 0) - x / CELL_M) * per_column
    next_y = abs(row + (dy > 0) - y / CELL_M) * per_row
    count = 0
    while count < len(cells) and 0 <= row < shape[0] and 0 <= column < shape[1]:
        cells[count, 0], cells[count, 1] = row, column
        count += 1
        if min(next_x, next_y) >= 1.0:
            break
        if next_x < next_y:
            column, next_x = column + step_x, next_x + per_column
        else:
            row, next_y = row + step_y, next_y + per_row
    return count


@leaf
def crosses(surfels: Floats32, k: int, x: float, y: float, dx: float, dy: float) -> bool:
    """Returns whether the beam from (x, y) along (dx, dy) passes through surfel `k`.

    The beam must go close to the surfel's centre and end at least BEYOND_M behind it.
    """
    to_x, to_y, length = surfels[k, sf.X] - x, surfels[k, sf.Y] - y, math.sqrt(dx * dx + dy * dy)
    miss = abs(to_x * dy - to_y * dx) / length
    nx, ny = surfels[k, sf.NX], surfels[k, sf.NY]
    if surfels[k, sf.ALONG] < sf.ENDLESS:
        head_on, aslant = nx * dx + ny * dy, nx * dy - ny * dx
        width = head_on**2 * surfels[k, sf.ALONG] + aslant**2 * surfels[k, sf.ACROSS]
        behind = length - (to_x * dx + to_y * dy) / length
        return bool(miss < math.sqrt(width) / length + 0.01 and behind > BEYOND_M)
    before, travel = nx * to_x + ny * to_y, nx * dx + ny * dy
    if before < 0:
        before, travel = -before, -travel
    return bool(travel - before > BEYOND_M and miss < 0.7 * CELL_M * travel / length)
