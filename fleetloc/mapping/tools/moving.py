"""Turns and shifts a map as a rigid body."""

import numpy as np

from fleet.arrays import Bools, Floats, Records
from fleet.errors import InputError
from fleet.geometry import Pose, error_ellipse
from fleet.maps.cells import CELL_M, cell_index, cell_keys, means, pool
from fleet.maps.occupancy import resampled_floor
from fleet.maps.reflector import MAX_COORDINATE_M, Reflector
from fleet.maps.site_map import FreeSpace, SiteMap

PIECES = 5  # Each cell is cut into this many pieces. Moved whole, cells would leave gaps along a turned wall.
FACES_APART_M = 0.07  # Opposite faces further apart than this are two surfaces, and are never averaged.


def moved(site_map: SiteMap, new_from_old: Pose) -> SiteMap:
    if new_from_old == Pose():
        return site_map
    try:
        reflectors = [_moved_reflector(each, new_from_old) for each in site_map.reflectors]
        if not site_map.tiles:
            return site_map.with_reflectors(reflectors)
        old = site_map.free_space()
        corner = new_from_old.compose(Pose(old.corner[0] * CELL_M, old.corner[1] * CELL_M))
        _check_reach(corner)
        floor, cells = resampled_floor(old.mask, corner, CELL_M), _moved_cells(site_map.cells(), new_from_old)
        return SiteMap.from_cells(cells, _floor_without(floor, cells), reflectors)
    except ValueError as error:
        raise InputError(f"cannot move the map: {error}") from None


def _floor_without(floor: FreeSpace, cells: Records) -> FreeSpace:
    mask, places = floor.mask.copy(), np.column_stack([cells["iy"], cells["ix"]]) - floor.corner[::-1]
    rows, columns = places[((places >= 0) & (places < mask.shape)).all(axis=1)].T
    mask[rows, columns] = False
    return FreeSpace(floor.corner, mask)


def _check_reach(place: Pose) -> None:
    if max(abs(place.x), abs(place.y)) > MAX_COORDINATE_M:
        raise ValueError(f"it would lie over {MAX_COORDINATE_M:,.0f} m from the origin; give metres")


def _moved_reflector(reflector: Reflector, new_from_old: Pose) -> Reflector:
    place = new_from_old.compose(Pose(reflector.x, reflector.y))
    _check_reach(place)
    return reflector.model_copy(update={"x": place.x, "y": place.y})


def _moved_cells(cells: Records, new_from_old: Pose) -> Records:
    """Moves the cells. Each is first cut along its surface into pieces that together have exactly its
    moments.
    """
    if not len(cells):
        return cells
    long, across, angle = error_ellipse(cells["cov"].astype(np.float64))
    c, s = np.cos(angle + new_from_old.yaw), np.sin(angle + new_from_old.yaw)
    across = np.maximum(across, 0.0)
    # Only the excess over the thickness is cut up, so a post stays one round cell.
    length_m, along = np.sqrt(12 * (long - across)), across + (long - across) / PIECES**2
    shares = (np.arange(PIECES) + 0.5) / PIECES - 0.5
    offsets = (np.column_stack([c, s]) * length_m[:, None])[:, None] * shares[:, None]
    places = (new_from_old.transform(means(cells))[:, None] + offsets).reshape(-1, 2)

    turned = cells.copy()
    turned["count"] /= PIECES
    turned["facing"] = Pose(yaw=new_from_old.yaw).transform(cells["facing"]).clip(-1, 1)
    turned["cov"] = np.column_stack(
        [along * c * c + across * s * s, (along - across) * c * s, along * s * s + across * c * c]
    )
    pieces, index = turned.repeat(PIECES), cell_index(places)
    pieces["ix"], pieces["iy"] = index.T
    pieces["mean"] = places - index * CELL_M
    return pool(pieces[~_behind_another(pieces, places)])


def _behind_another(pieces: Records, places: Floats) -> Bools:
    """Marks the pieces of the less seen face, where both faces of a thin wall fall into one square."""
    order = np.argsort(-pieces["count"], kind="stable")
    keys = cell_keys(pieces["ix"], pieces["iy"])
    squares, first = np.unique(keys[order], return_index=True)
    leader = order[first][np.searchsorted(squares, keys)]
    facing = pieces["facing"][leader]
    opposed = np.sum(facing * pieces["facing"], axis=1) < 0
    return np.asarray(opposed & (np.sum((places[leader] - places) * facing, axis=1) > FACES_APART_M))
