"""Converts an occupancy grid to NDT cells and free space."""

import math
from dataclasses import dataclass

import numpy as np

from fleet.arrays import Bools, Floats, Ints
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M, cell_index, cells_from_points
from fleet.maps.flmap import MAX_CELLS
from fleet.maps.manifest import check_extent
from fleet.maps.site_map import FreeSpace, SiteMap
from fleet.maps.tile import TILE_CELLS

# A band of occupied pixels thinner than this is one surface blurred by noise, and the surface lies in its
# middle. A thicker band is a filled shape, of which a laser sees only the outline.
SOLID_M = 0.25
FACING_REACH_M = 0.1  # Open floor this near to a surface tells from which side it is seen.
_MAX_REACH_PIXELS = 5
_ROWS_AT_ONCE = 64  # Bounds the memory for a large map.


@dataclass(frozen=True)
class OccupancyGrid:
    """An occupancy grid marks pixels as occupied or free.

    Masks are [row, column], with row 0 at the bottom.
    """

    map_from_grid: Pose  # the lower left corner
    pixel_m: float
    occupied: Bools
    free: Bools
    observed_free: Bools  # The part of `free` that a sensor looked through.


def site_map_from_grid(grid: OccupancyGrid) -> SiteMap:
    """Builds a map from a grid. Raises ValueError if it is past the size limits."""
    free = resampled_floor(grid.free, grid.map_from_grid, grid.pixel_m)
    split = math.ceil(grid.pixel_m / CELL_M - 1e-9)  # Coarse pixels would leave gaps between cells.
    occupied, floor = (
        mask.repeat(split, axis=0).repeat(split, axis=1) for mask in (grid.occupied, grid.observed_free)
    )
    pixel_m = grid.pixel_m / split
    rows, columns = np.nonzero(_surface(occupied, pixel_m))
    if len(rows) > MAX_CELLS:
        raise ValueError(f"it has over {MAX_CELLS:,} pixels of surface; check negate and occupied_thresh")
    points = grid.map_from_grid.transform((np.column_stack([columns, rows]) + 0.5) * pixel_m)
    facing = Pose(yaw=grid.map_from_grid.yaw).transform(_facing(floor, rows, columns, pixel_m))
    cells = cells_from_points(points, facing)
    cells["cov"][:, ::2] += pixel_m**2 / 12  # The surface lies anywhere within its pixel.
    free.mask[cells["iy"] - free.corner[1], cells["ix"] - free.corner[0]] = False
    return SiteMap.from_cells(cells, free)


def _cell_bounds(mask: Bools, map_from_grid: Pose, pixel_m: float) -> tuple[Ints, Ints]:
    rows, columns = mask.shape
    corners = np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]]) * pixel_m
    index = cell_index(map_from_grid.transform(corners))
    return index.min(axis=0), index.max(axis=0)


def _surface(occupied: Bools, pixel_m: float) -> Bools:
    """Returns the occupied pixels, without the inside of filled shapes."""
    reach = max(1, round((SOLID_M / pixel_m - 1) / 2))
    solid = _grown(~_grown(~occupied, reach), reach)
    return occupied & _grown(~solid, 1)


def _grown(mask: Bools, reach: int) -> Bools:
    grown = mask.copy()
    for _ in range(reach):
        for view in (grown, grown.T):
            view[1:] |= view[:-1]
            view[:-1] |= view[1:]
    return grown


def _facing(floor: Bools, rows: Ints, columns: Ints, pixel_m: float) -> Floats:
    """Returns the mean unit vector from each pixel to the open floor around it."""
    reach = min(max(2, round(FACING_REACH_M / pixel_m)), _MAX_REACH_PIXELS)
    padded = np.pad(floor, reach)
    total, count = np.zeros((len(rows), 2)), np.zeros((len(rows), 1))
    for up in range(-reach, reach + 1):
        for right in range(-reach, reach + 1):
            distance = math.hypot(right, up)
            if 0 < distance <= reach + 0.5:
                is_floor = padded[rows + reach + up, columns + reach + right][:, None]
                total += is_floor * np.array([right, up]) / distance
                count += is_floor
    return total / np.maximum(count, 1)


def resampled_floor(mask: Bools, map_from_grid: Pose, pixel_m: float) -> FreeSpace:
    """Marks each cell as free if the pixel under its middle is. Raises ValueError past the size limit."""
    low, high = _cell_bounds(mask, map_from_grid, pixel_m)
    (left, bottom), (right, top) = (low // TILE_CELLS).tolist(), (high // TILE_CELLS).tolist()
    check_extent((left, bottom), (right, top))
    xs, ys = ((np.arange(low[axis], high[axis] + 1) + 0.5) * CELL_M for axis in range(2))
    padded, grid_from_map = np.pad(mask, 1), map_from_grid.inverse()
    free = np.zeros((len(ys), len(xs)), np.bool_)
    for first in range(0, len(ys), _ROWS_AT_ONCE):
        band = slice(first, first + _ROWS_AT_ONCE)
        middles = np.stack(np.meshgrid(xs, ys[band]), axis=-1)
        pixels = np.floor(grid_from_map.transform(middles) / pixel_m) + 1
        index = np.clip(pixels, 0, np.array(padded.shape[::-1]) - 1).astype(np.int64)
        free[band] = padded[index[..., 1], index[..., 0]]
    return FreeSpace((int(low[0]), int(low[1])), free)
