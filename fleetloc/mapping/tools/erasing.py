"""Takes an area out of a map."""

import numpy as np

from fleet.arrays import Floats
from fleet.errors import InputError
from fleet.geometry import inside_polygon
from fleet.maps.cells import CELL_M, means
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS, Tile


def erased(site_map: SiteMap, polygon: Floats, *, as_floor: bool = False) -> SiteMap:
    """Returns the map without the walls and reflectors in a polygon.

    The area becomes unknown, or open floor.
    """
    middles = (np.argwhere(np.ones((TILE_CELLS, TILE_CELLS)))[:, ::-1] + 0.5) * CELL_M
    tiles = []
    for key, tile in site_map.tiles.items():
        area = inside_polygon(polygon, middles + np.array(key) * TILE_CELLS * CELL_M).reshape(tile.free.shape)
        gone = inside_polygon(polygon, means(tile.cells))
        area[tile.cells["iy"] % TILE_CELLS, tile.cells["ix"] % TILE_CELLS] = gone
        free = np.where(area, as_floor, tile.free)
        if free.any() or not gone.all():
            tiles.append(Tile(key, tile.cells[~gone], free))
    places = np.array([(each.x, each.y) for each in site_map.reflectors]).reshape(-1, 2)
    kept = [
        each
        for each, gone in zip(site_map.reflectors, inside_polygon(polygon, places), strict=True)
        if not gone
    ]
    left = SiteMap.from_tiles(tiles, kept)
    if left.manifest() == site_map.manifest():
        raise InputError("the area holds nothing to erase; `fleetloc map show` gives the map's coordinates")
    if not kept and not len(left.cells()):
        raise InputError("the area covers the whole map; give a smaller one, in metres")
    return left
