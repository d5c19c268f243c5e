"""The same reports merged into a map, and into one of ten times the area."""

import time
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.table import Row
from benchmarks.upkeep._laps import FIRST_RACK_LAP, START, drive_lap
from benchmarks.upkeep._site import SETTINGS, Site
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS, Tile
from fleetloc.sim import Warehouse, ideal_map
from fleetloc.sim.changes import change_hall

HALL = Warehouse(length_m=108, width_m=48, pallets=0)
COPIES, DRIVES, VEHICLES, REPEATS = 10, 9, 3, 7
MAX_RATIO = 1.5


def rows() -> Iterator[Row]:
    world = HALL.world()
    small = Site(ideal_map(world), VEHICLES)
    change_hall(HALL, world)
    for number in range(DRIVES):
        stamp = START + number * SETTINGS.min_age_s / 2
        drive_lap(small, f"v{number % VEHICLES}", world, HALL.circuit(FIRST_RACK_LAP), stamp, number)
    large = Site(_side_by_side(small.map), VEHICLES)
    large.tracks = small.tracks
    times_s: dict[Site, list[float]] = {small: [], large: []}
    for site in [small, large] * REPEATS:
        began_s = time.process_time()
        outcome = site.candidate(stamp + 60, small.reports)
        times_s[site].append(time.process_time() - began_s)
    small_s, large_s = min(times_s[small]), min(times_s[large])
    touched = len(set(outcome.site_map.manifest().tiles) - set(large.map.manifest().tiles))
    yield Row(
        f"a merge that changes {touched} tiles of {len(small.map.tiles)}, and of {len(large.map.tiles)}",
        "simulated",
        f"under {MAX_RATIO} times as long",
        f"{1000 * small_s:.0f} and {1000 * large_s:.0f} ms: {large_s / small_s:.2f} times",
        touched > 0 and large_s < MAX_RATIO * small_s,
    )


def _side_by_side(site_map: SiteMap) -> SiteMap:
    low, high = site_map.tile_bounds()
    rows_of_tiles = high[1] - low[1] + 1
    tiles = (_moved(tile, copy * rows_of_tiles) for copy in range(COPIES) for tile in site_map.tiles.values())
    return SiteMap.from_tiles(tiles, site_map.reflectors)


def _moved(tile: Tile, tiles_north: int) -> Tile:
    cells = tile.cells.copy()
    cells["iy"] += tiles_north * TILE_CELLS
    return replace(tile, key=(tile.key[0], tile.key[1] + tiles_north), cells=cells)
