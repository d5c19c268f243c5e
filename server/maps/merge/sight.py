"""Tests lines of sight against the cells of a map."""

import numpy as np

from fleet.arrays import Bools, Floats, Ints, Records
from fleet.maps.cells import CELL_M, cell_index, cell_keys

SIGHT_M = 6.0  # Within this range a scanner misses nothing. It is less than the side of a tile.
OWN_SURFACE_M = 0.25  # A line stops this far before its target, or the target's own surface would block it.
_STEPS = np.linspace(0.0, 1.0, round(2 * SIGHT_M / CELL_M))[:, None]
_LINES_AT_ONCE = 4000  # So many lines are tested at a time, which bounds the memory.


def keys_of(cells: Records) -> Ints:
    return cell_keys(cells["ix"], cells["iy"])


def squares_along(viewpoints: Floats, targets: Floats) -> Ints:
    """Returns the squares on each line of up to SIGHT_M, short of its target, as (lines, steps, 2)."""
    reach = targets - viewpoints
    share = 1 - OWN_SURFACE_M / np.maximum(np.hypot(*reach.T), OWN_SURFACE_M)
    return cell_index(viewpoints[:, None] + _STEPS * (reach * share[:, None])[:, None])


def in_sight(viewpoints: Floats, targets: Floats, cells: Records) -> Bools:
    """Returns whether no cell lies between each viewpoint and its target."""
    walls = np.append(np.sort(keys_of(cells)), np.iinfo(np.int64).max)
    clear = np.zeros(len(viewpoints), np.bool_)
    for first in range(0, len(viewpoints), _LINES_AT_ONCE):
        some = slice(first, first + _LINES_AT_ONCE)
        squares = squares_along(viewpoints[some], targets[some])
        keys = cell_keys(squares[..., 0], squares[..., 1])
        clear[some] = (walls[np.searchsorted(walls, keys)] != keys).all(axis=1)
    return clear
