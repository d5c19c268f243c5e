"""The static map laid out for matching: for any point, the nearest surfel in one look-up."""

from typing import NamedTuple

import numpy as np

from edge.maps import surfels as sf
from fleet.arrays import Floats, Floats32, Ints, Ints32, Records
from fleet.geometry import error_ellipse
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS

REACH_CELLS = 5  # A point further than this from every surface is unexplained.
MARGIN_CELLS = TILE_CELLS  # Room around the map for what the dynamic map learns.
MIN_THICKNESS_M = 0.004  # Even a drawn map's walls are allowed this much.
MIN_PIXEL_M = 0.005  # No grid of a site is finer.


class Field(NamedTuple):
    """Positions count from `corner`, so that float32 holds them to 0.1 mm even in a UTM frame."""

    corner: tuple[int, int]  # The cell at row 0 and column 0.
    # [row, column]: twice the nearest surfel's number, plus 1 if this is its own cell; -1 if none is near.
    nearest: Ints32
    surfels: Floats32
    backs: Ints32  # For each surfel, the one on the other side of a thin wall, or -1.
    thickness_m: float  # The standard deviation across a plain wall.
    from_pixels: bool = False  # The map was an occupancy grid.

    @property
    def origin(self) -> tuple[float, float]:
        return self.corner[0] * CELL_M, self.corner[1] * CELL_M


def build_field(site_map: SiteMap) -> Field:
    low, high = site_map.tile_bounds()
    corner = (low[0] * TILE_CELLS - MARGIN_CELLS, low[1] * TILE_CELLS - MARGIN_CELLS)
    columns, rows = ((high[axis] - low[axis] + 1) * TILE_CELLS + 2 * MARGIN_CELLS for axis in range(2))
    cells = site_map.cells()
    return field_of(cells, corner, (rows, columns))._replace(from_pixels=_are_from_pixels(cells))


def _are_from_pixels(cells: Records) -> bool:
    """A grid's thinnest cells are all one pixel thick. Cells that were drawn from scans differ."""
    if not len(cells):
        return False
    thinnest, thin = np.quantile(error_ellipse(cells["cov"]).minor_variance, (0.05, 0.15))
    return bool(thinnest > max(0.98 * thin, MIN_PIXEL_M**2 / 12))


def field_around(cells: Records, room: int = REACH_CELLS + 1) -> Field:
    """With `room` cells around them; the default is what a match needs. There must be a cell."""
    low, high = ([int(each(cells[axis])) for axis in ("ix", "iy")] for each in (np.min, np.max))
    return field_of(
        cells,
        (low[0] - room, low[1] - room),
        (high[1] - low[1] + 2 * room + 1, high[0] - low[0] + 2 * room + 1),
    )


def field_of(cells: Records, corner: tuple[int, int], shape: tuple[int, int]) -> Field:
    places = np.column_stack([cells["ix"], cells["iy"]]).astype(np.int64) - corner
    moments = np.empty((len(cells), sf.MOMENTS), np.float32)
    moments[:, sf.COUNT], moments[:, sf.TRUST] = cells["count"], cells["weight"]
    moments[:, sf.MEAN_X : sf.MEAN_Y + 1] = places * CELL_M + cells["mean"]
    moments[:, sf.COV_XX : sf.COV_YY + 1] = cells["cov"]
    moments[:, sf.FACING_X : sf.FACING_Y + 1] = cells["facing"]
    index = np.full(shape, -1, np.int32)
    index[places[:, 1], places[:, 0]] = np.arange(len(cells))

    measured = float(np.median(_thicknesses(index, moments, places))) if len(cells) else 0.0
    usual = max(measured, MIN_THICKNESS_M**2)
    surfels, backs = _fit_all(index, moments, places, usual)
    _point_to_nearest(index, moments, places)
    return Field(corner, index, surfels, backs, usual**0.5)


@kernel
def _thicknesses(index: Ints32, moments: Floats32, places: Ints) -> Floats:
    members, variances = sf.workspace(), np.empty(len(places))
    for i in range(len(places)):
        variances[i] = sf.thickness(index, moments, places[i, 0], places[i, 1], members)
    return variances


@kernel
def _fit_all(index: Ints32, moments: Floats32, places: Ints, usual: float) -> tuple[Floats32, Ints32]:
    members, surfels = sf.workspace(), np.empty((len(places), sf.COLUMNS), np.float32)
    for i in range(len(places)):
        sf.fit(index, moments, places[i, 0], places[i, 1], usual, members, surfels[i])
    backs = np.empty(len(places), np.int32)
    for i in range(len(places)):
        backs[i], closest = -1, np.inf
        for row in range(places[i, 1] - 3, places[i, 1] + 4):
            for column in range(places[i, 0] - 3, places[i, 0] + 4):
                j = index[row, column]
                if (
                    j < 0
                    or surfels[i, sf.NX] * surfels[j, sf.NX] + surfels[i, sf.NY] * surfels[j, sf.NY] > -0.5
                ):
                    continue
                gap = (surfels[i, sf.X] - surfels[j, sf.X]) ** 2 + (surfels[i, sf.Y] - surfels[j, sf.Y]) ** 2
                if gap < closest:
                    backs[i], closest = j, gap
    return surfels, backs


@kernel
def _point_to_nearest(index: Ints32, moments: Floats32, places: Ints) -> None:
    """Turn an index of cells into `Field.nearest`."""
    for i in range(len(places)):
        index[places[i, 1], places[i, 0]] = 2 * i + 1
    for i in range(len(places)):
        for row in range(places[i, 1] - REACH_CELLS, places[i, 1] + REACH_CELLS + 1):
            for column in range(places[i, 0] - REACH_CELLS, places[i, 0] + REACH_CELLS + 1):
                entry = index[row, column]
                if entry >= 0 and entry & 1:
                    continue
                x, y, closest = (column + 0.5) * CELL_M, (row + 0.5) * CELL_M, (REACH_CELLS * CELL_M) ** 2
                if entry >= 0:
                    j = entry >> 1
                    closest = (moments[j, sf.MEAN_X] - x) ** 2 + (moments[j, sf.MEAN_Y] - y) ** 2
                if (moments[i, sf.MEAN_X] - x) ** 2 + (moments[i, sf.MEAN_Y] - y) ** 2 < closest:
                    index[row, column] = 2 * i
