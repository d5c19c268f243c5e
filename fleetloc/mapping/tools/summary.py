"""Summarizes a map's size and contents."""

from typing import NamedTuple

import numpy as np

from fleet.maps.cells import CELL_M, means
from fleet.maps.site_map import SiteMap


class Summary(NamedTuple):
    """A summary holds a map's figures. The field names are the keys of `map info --json`."""

    cells: int
    tiles: int
    reflectors: int
    floor_m2: float
    bounds_m: list[float] | None  # Least x and y, then greatest, of walls and reflectors.
    hash: str


def summarize(site_map: SiteMap) -> Summary:
    cells = site_map.cells()
    places = np.vstack([means(cells), *((each.x, each.y) for each in site_map.reflectors)])
    bounds = np.round([*places.min(axis=0), *places.max(axis=0)], 3).tolist() if len(places) else None
    floor_m2 = round(sum(int(tile.free.sum()) for tile in site_map.tiles.values()) * CELL_M**2, 2)
    return Summary(
        len(cells), len(site_map.tiles), len(site_map.reflectors), floor_m2, bounds, site_map.manifest().hash
    )
