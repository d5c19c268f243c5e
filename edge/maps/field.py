"""The field is the static map laid out for matching: one look-up gives the surfel nearest to any point."""

from typing import NamedTuple

import numpy as np

from edge.maps import surfels as sf
from fleet.arrays import Floats, Floats32, Ints, Ints32, Records
from fleet.geometry import error_ellipse
from fleet.kernel import kernel
from fleet.maps.cells import CELL_M
from fleet.maps.persistence import with_persistence
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS

REACH_CELLS = 5  # A point further than this from every surface has no nearest surfel.
MARGIN_CELLS = TILE_CELLS  # The grid extends this far past the map, so that the dynamic map can grow there.
MIN_THICKNESS_M = 0.004  # Walls count as at least this thick, even the exact lines of a CAD drawing.
MIN_PIXEL_M = 0.005  # No occupancy grid of a site has smaller pixels than this.


class Field(NamedTuple):
    """The surfels of a map, and a grid that points from each cell to the nearest of them.

    Positions are measured from `corner`, so that float32 holds them to 0.1 mm even in a UTM frame.
    """

    corner: tuple[int, int]  # The site map's (ix, iy) of the cell at row 0 and column 0.
    # Indexed by [row, column]. An entry is twice the number of the nearest surfel, plus 1 if the surfel
    # belongs to this very cell. It is -1 if no surfel is near.
    nearest: Ints32
    surfels: Floats32
    backs: Ints32  # For each surfel, the one on the other side of a thin wall, or -1.
    means: Floats32  # For each surfel, the mean of its own cell's points, without the neighbours'.
    thickness_m: float  # The standard deviation across a plain wall.
    from_pixels: bool = False  # True if the map was imported from an occupancy grid.

    @property
    def origin(self) -> tuple[float, float]:
        """The position of the field's corner in the map frame, in metres."""
        return self.corner[0] * CELL_M, self.corner[1] * CELL_M


def build_field(site_map: SiteMap) -> Field:
    """Builds the field of a whole site map, with a margin around it.

    Cells whose persistence has not been judged get the first guess here. The site map is left as it is.
    """
    low, high = site_map.tile_bounds()
    corner = (low[0] * TILE_CELLS - MARGIN_CELLS, low[1] * TILE_CELLS - MARGIN_CELLS)
    columns, rows = ((high[axis] - low[axis] + 1) * TILE_CELLS + 2 * MARGIN_CELLS for axis in range(2))
    cells = with_persistence(site_map.cells())
    return field_of(cells, corner, (rows, columns))._replace(from_pixels=_are_from_pixels(cells))


def _are_from_pixels(cells: Records) -> bool:
    """Returns whether the cells seem to come from an occupancy grid.

    The thinnest cells of such a grid are all exactly one pixel thick, while cells built from scans vary.
    """
    if not len(cells):
        return False
    thinnest, thin = np.quantile(error_ellipse(cells["cov"]).minor_variance, (0.05, 0.15))
    return bool(thinnest > max(0.98 * thin, MIN_PIXEL_M**2 / 12))


def field_around(cells: Records, room: int = REACH_CELLS + 1) -> Field:
    """Builds the smallest field that leaves `room` cells around the given ones, which must not be empty.

    The default is the room that a match needs.
    """
    low, high = ([int(each(cells[axis])) for axis in ("ix", "iy")] for each in (np.min, np.max))
    return field_of(
        cells,
        (low[0] - room, low[1] - room),
        (high[1] - low[1] + 2 * room + 1, high[0] - low[0] + 2 * room + 1),
    )


def field_of(cells: Records, corner: tuple[int, int], shape: tuple[int, int]) -> Field:
    """Builds a field of `shape` (rows, columns) whose first cell is `corner`."""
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
    return Field(corner, index, surfels, backs, moments[:, sf.MEAN_X : sf.MEAN_Y + 1].copy(), usual**0.5)


@kernel
def _thicknesses(index: Ints32, moments: Floats32, places: Ints) -> Floats:
    members, variances = sf.workspace(), np.empty(len(places))
    for i in range(len(places)):
        variances[i] = sf.thickness(index, moments, places[i, 0], places[i, 1], members)
    return variances


@kernel
def _fit_all(index: Ints32, moments: Floats32, places: Ints, usual: float) -> tuple[Floats32, Ints32]:
    """Fits a surfel to every cell, and finds for each the nearest one that faces the other way."""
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
    """Turns a grid of cell numbers into `Field.nearest`, in place."""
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
