"""A small map with a rack, and what vehicles say about it, for the merge as a pure function."""

import numpy as np

from fleet.maps.cells import cells_from_points, pool
from fleet.maps.checks import CHECK, with_checks
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from server.maps.merge import merge as merging
from server.maps.merge.observations import VehicleDelta
from server.records import Zone
from server.settings import MergeSettings

SETTINGS = MergeSettings(min_age_s=100)


def wall(x0, x1, y, facing=-1.0):
    xs = np.arange(x0 + 0.005, x1, 0.01)
    return cells_from_points(np.column_stack([xs, np.full(len(xs), y)]), np.array([0.0, facing]))


RACK, NEW = wall(2, 4, 3.05), wall(6, 9, 2.05)
FIXED = np.r_[wall(0, 40, 5.05), wall(0, 40, -2.05, 1.0)]
BASE = SiteMap.from_cells(pool(np.r_[FIXED, RACK]))


def rectangle(x0, y0, x1, y1):
    return Zone(name="dock", polygon=[(x0, y0), (x1, y0), (x1, y1), (x0, y1)])


def says(vehicle, t, cells, occupied=True):
    passes = np.full(len(cells), occupied, np.uint8)
    delta = MapDelta.from_bytes(MapDelta(cells, passes, 1 - passes).to_bytes())
    return VehicleDelta(vehicle, t, delta)


def checked(cells, in_place):
    """A delta that holds a check of each of these cells, which name the cells' weights."""
    checks = np.zeros(len(cells), CHECK)
    checks["ix"], checks["iy"], checks["persistence"] = cells["ix"], cells["iy"], cells["weight"]
    checks["in_place"] = in_place
    return MapDelta.from_bytes(with_checks(None, checks).to_bytes())


def both(cells, occupied=True, times=(0, 200)):
    return [says(vehicle, t, cells, occupied) for vehicle, t in zip("ab", times, strict=True)]


def merged(reports, base=BASE, **options):
    return merging.merge(base, reports, **{"now": 400, "settings": SETTINGS, "fleet_size": 5} | options)
