"""Chooses the surfaces on which a reflector would be seen from most of a weak stretch."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from fleet.arrays import Floats, Ints
from fleet.maps.cells import CELL_M, cell_index, means
from fleet.maps.persistence import LOAD_M, UNKNOWN
from fleet.maps.site_map import SiteMap

RANGE_M = 8.0  # Any scanner with intensities sees a reflector this far.
_HALF_VIEW_RAD = np.radians(110)  # Many a vehicle hides what is behind it from its scanner.
_IN_VIEW = 2  # One keeps a vehicle localized, but it takes two to end the bound's allowance for slip.
_APART_M = 2.0  # Closer ones could be taken for each other.
_MOST = 8  # For one stretch. More should wait until these have been tried.
_VIEWPOINTS = 40
_CLEARANCE_M = 0.7  # What the map shows this close to the track may be a passer-by, and would be in the way.
_WORTHWHILE = 0.15  # A further reflector must do this share of the good that the first one does.
_REACH_CELLS = round(RANGE_M / CELL_M)
# The cells along each ray, counted from a viewpoint. They begin outside the vehicle.
_ANGLES, _RANGES = np.linspace(0, 2 * np.pi, 720, endpoint=False), np.arange(4, _REACH_CELLS, 0.5)
_RAY_X, _RAY_Y = (np.outer(each(_ANGLES), _RANGES).round().astype(np.int64) for each in (np.cos, np.sin))


class ReflectorPlanner:
    """The planner proposes places on mapped surfaces, and remembers its proposals."""

    def __init__(self, site_map: SiteMap, track: Floats) -> None:
        self._cells = site_map.cells()
        self._points = means(self._cells)
        self._tree = KDTree(self._points)
        self._track = KDTree(np.unique(track.round(1), axis=0))
        self._proposed: list[int] = []

    def propose(self, poses: Floats, need: Floats, *, on_stock: bool = False) -> list[tuple[float, float]]:
        """Returns places that serve the poses, the most helpful first. `need` weighs each pose."""
        chosen = np.unique(np.append(np.linspace(0, len(need) - 1, _VIEWPOINTS).astype(int), need.argmax()))
        positions, need = poses[chosen, :2], need[chosen]
        views = [self._visible_from(each[:2], each[2]) for each in poses[chosen]]
        cells = np.unique(np.concatenate(views))
        cells = cells if on_stock else cells[self._cells["weight"][cells] > UNKNOWN]
        cells = cells[self._track.query(self._points[cells])[0] >= _CLEARANCE_M]
        if not len(cells):
            return []
        sees = np.array([np.isin(cells, each) for each in views])
        range_m = np.linalg.norm(positions[:, None] - self._points[cells], axis=2)
        # A near reflector meets more beams, and a wall is a safer place for it than a post.
        worth = sees * self._cells["weight"][cells] / (1 + (range_m / RANGE_M) ** 2)
        least, places = _WORTHWHILE * (need @ worth).max(), list[int]()
        in_view, earlier = np.zeros(len(positions), np.int64), np.isin(cells, self._proposed)
        # A second reflector beside an earlier spot's would only blur it.
        for each in self._proposed:
            worth[:, (self._distances_m(cells, each) < _APART_M) & ~earlier] = 0
        while len(places) < _MOST and (gain := (need * (in_view < _IN_VIEW)) @ worth).max() > least:
            shared = earlier & (gain > least)  # One reflector may serve two spots.
            places.append(int(cells[np.where(shared, gain, 0).argmax() if shared.any() else gain.argmax()]))
            distances_m = self._distances_m(cells, places[-1])
            # At a grazing angle the rays skip cells, so those close by count as the same.
            in_view += sees[:, distances_m < 3 * CELL_M].any(axis=1)
            worth[:, distances_m < _APART_M] = 0
        self._proposed += places
        return [(round(x, 2), round(y, 2)) for x, y in self._points[places].tolist()]

    def _distances_m(self, cells: Ints, cell: int) -> Floats:
        return np.asarray(np.linalg.norm(self._points[cells] - self._points[cell], axis=1))

    def _visible_from(self, position: Floats, yaw: float) -> Ints:
        """Returns the index of the first cell on each ray."""
        near = np.array(self._tree.query_ball_point(position, RANGE_M - CELL_M), np.int64)
        ix, iy = cell_index(position) - _REACH_CELLS
        grid = np.full((2 * _REACH_CELLS + 1,) * 2, -1)
        grid[self._cells["ix"][near] - ix, self._cells["iy"][near] - iy] = near
        # A gap between two loads may be filled tomorrow, so nothing is seen through one.
        stock = np.isin(grid, near[self._cells["weight"][near] < UNKNOWN])
        gap_cells = round(LOAD_M / CELL_M)
        is_opaque = (grid >= 0) | ndimage.minimum_filter(ndimage.maximum_filter(stock, gap_cells), gap_cells)
        ahead = np.cos(_ANGLES - yaw) >= np.cos(_HALF_VIEW_RAD)
        rays = _RAY_X[ahead] + _REACH_CELLS, _RAY_Y[ahead] + _REACH_CELLS
        hits = grid[rays][np.arange(ahead.sum()), is_opaque[rays].argmax(axis=1)]
        return np.unique(hits[hits >= 0])
