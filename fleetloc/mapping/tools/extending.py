"""Adds a new drive to a map, in the map's frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from edge.maps.prepared import PreparedMap
from edge.scan.points import deskew
from fleet.arrays import Bools, Records
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import cell_keys, means
from fleet.maps.delta import ABREAST_M, LAYER_M
from fleet.maps.manifest import check_extent
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS, Tile
from fleet.vehicle.vehicle import Reflectors
from fleetloc.mapping.drawing import draw_map
from fleetloc.mapping.posed_scan import PosedScan
from fleetloc.mapping.reflectors import Scans, find_reflectors
from fleetloc.mapping.slam.keyframe import thinned
from fleetloc.mapping.surveying import check_survey
from fleetloc.mapping.tools.tying import KeyScan, tie

# A scan this far from the last key scan, or this much turned, is the next key scan.
KEY_SCAN_M, KEY_SCAN_RAD = 0.5, 0.5
NEAREST_CELLS = 8  # So many old cells are looked at for each new one.


class Extension(NamedTuple):
    """An extension is the larger map, with the number of key scans and how many matched the old map."""

    site_map: SiteMap
    key_scans: int
    tied: int


def extended(site_map: SiteMap, scans: Scans, settings: Reflectors, start: Pose | None = None) -> Extension:
    """Adds a drive that SLAM has solved to a map.

    `scans` is called several times, and gives the drive in any frame. `start` is roughly where it begins on
    the map.
    """
    if not len(site_map.cells()):
        raise InputError("the map has no walls to tie the recording to; use `fleetloc map build`")
    key_scans: list[KeyScan] = []
    key_of_scan = []
    for posed in scans():
        step = key_scans[-1].pose.between(posed.pose) if key_scans else None
        if step is None or step.distance(Pose()) > KEY_SCAN_M or abs(step.yaw) > KEY_SCAN_RAD:
            key_scans.append(KeyScan(posed.pose, thinned(deskew(posed.scan, posed.path))))
        key_of_scan.append(len(key_scans) - 1)
    poses, tied = tie(PreparedMap(site_map).search, key_scans, start)

    def bent() -> Iterator[PosedScan]:
        for posed, number in zip(scans(), key_of_scan, strict=False):
            yield posed._replace(pose=poses[number].compose(key_scans[number].pose.between(posed.pose)))

    added = check_survey(find_reflectors(bent, settings), site_map.reflectors).unsurveyed
    merged = _merged(site_map, draw_map(bent)).with_reflectors([*site_map.reflectors, *added])
    return Extension(merged, len(key_scans), tied)


def _merged(old: SiteMap, new: SiteMap) -> SiteMap:
    known, seen = old.cells(), new.cells()
    cells = np.concatenate([known, seen[~_already_mapped(known, seen)]])
    try:
        tiles = dict(SiteMap.from_cells(cells).tiles)
        for key in {*old.tiles, *new.tiles}:
            free = np.any([each.tiles[key].free for each in (old, new) if key in each.tiles], axis=0)
            walls = tiles[key].cells if key in tiles else cells[:0]
            free[walls["iy"] % TILE_CELLS, walls["ix"] % TILE_CELLS] = False
            tiles[key] = Tile(key, walls, free)
        merged = SiteMap.from_tiles(tiles.values())
        check_extent(*merged.tile_bounds())
    except ValueError as error:
        raise InputError(f"cannot extend the map: {error}") from None
    return merged


def _already_mapped(known: Records, seen: Records) -> Bools:
    """Marks the new cells that share a square with an old one, or lie so close to an old surface as to double
    it.
    """
    mapped = np.isin(cell_keys(seen["ix"], seen["iy"]), cell_keys(known["ix"], known["iy"]))
    old, new = means(known), means(seen)
    normal = seen["facing"] / np.maximum(np.hypot(*seen["facing"].T), 1e-6)[:, None]
    ranges_m, nearest = KDTree(old).query(new, NEAREST_CELLS, distance_upper_bound=LAYER_M)
    for range_m, other in zip(ranges_m.T, np.minimum(nearest.T, len(old) - 1), strict=True):
        dx, dy = (old[other] - new).T
        abreast = np.abs(dx * normal[:, 1] - dy * normal[:, 0]) < ABREAST_M
        mapped |= np.isfinite(range_m) & abreast & (np.sum(known["facing"][other] * normal, axis=1) >= 0)
    return mapped
