"""Measures how true a map is to what stands in a simulated world."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M, cell_keys, cells_from_points, means
from fleet.maps.site_map import SiteMap
from fleetloc.sim.changes import Change
from fleetloc.sim.items import HALF_LENGTH, HALF_WIDTH, NO_SHAPES, ROUND, Item, Kind
from fleetloc.sim.raycast import cast
from fleetloc.sim.trajectory import Trajectory
from fleetloc.sim.world import World

NEAR_M = CELL_M  # A cell whose mean is this near a surface stands for it.
VIEW_M = 10.0  # Farther off, a scanner's beams lie too far apart to meet every cell.
STRETCH_M = 4.0  # Walls are judged in pieces, so that a turn about the middle shows.
_MIN_STRETCH_CELLS = 10
_VIEW_STEP_S = 0.5
_VIEW_ANGLES = np.linspace(-math.pi, math.pi, 1440, endpoint=False)


class Score(NamedTuple):
    mapped: float  # share of the new structure in view that is in the map
    gone: float  # share of the removed structure's cells
    strays: int  # added cells that belong to nothing standing
    wall_shift_m: float  # the most that a stretch of fixed wall has moved


def score_change(
    change: Change, before: SiteMap, after: SiteMap, world: World, route: Trajectory, at_s: float = 0.0
) -> Score:
    """`route` is where the vehicles drove, and `at_s` a time after the change."""
    standing = world.items(at_s).values()
    return Score(
        share_mapped(in_view(change.added, world, route, at_s), after),
        1 - cells_on([change.removed], after) / cells_on([change.removed], before),
        len(stray_points(before, after, standing)),
        wall_shift_m(before, after, standing),
    )


def outside_m(points: Floats, items: Iterable[Item]) -> Floats:
    """How far each point is from the nearest item; negative inside one."""
    nearest = np.full(len(points), np.inf)
    for shape in (shape for item in items for shape in item.placed_shapes()):
        local = Pose(*shape[:HALF_LENGTH]).inverse().transform(points)
        if shape[ROUND]:
            distance = np.hypot(*local.T) - shape[HALF_WIDTH]
        else:
            beyond = np.abs(local) - shape[HALF_LENGTH : HALF_WIDTH + 1]
            distance = np.hypot(*np.maximum(beyond, 0).T) + np.minimum(beyond.max(axis=1), 0)
        nearest = np.minimum(nearest, distance)
    return nearest


def in_view(item: Item, world: World, route: Trajectory, at_s: float = 0.0) -> Floats:
    """A point for each cell of the item's surface that can be seen from the route."""
    shapes, hits = world.standing_shapes(at_s), []
    for pose in route.poses(np.arange(0.0, route.duration_s, _VIEW_STEP_S)):
        ranges, _ = cast(
            np.tile(pose, (len(_VIEW_ANGLES), 1)), 0.0, 0.0, _VIEW_ANGLES, VIEW_M, shapes, NO_SHAPES
        )
        angles = pose[2] + _VIEW_ANGLES[ranges < VIEW_M]
        hits.append(
            pose[:2] + ranges[ranges < VIEW_M, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        )
    points = np.concatenate(hits)
    return means(cells_from_points(points[outside_m(points, [item]) < 1e-6]))


def share_mapped(points: Floats, site_map: SiteMap) -> float:
    return float(np.mean(KDTree(means(site_map.cells())).query(points)[0] < NEAR_M))


def cells_on(items: Iterable[Item], site_map: SiteMap) -> int:
    return int(np.sum(outside_m(means(site_map.cells()), items) < NEAR_M))


def stray_points(before: SiteMap, after: SiteMap, standing: Iterable[Item]) -> Floats:
    """The means of added cells that lie on none of the items: people, vehicles and ghosts."""
    old, new = before.cells(), after.cells()
    added = means(new[~np.isin(cell_keys(new["ix"], new["iy"]), cell_keys(old["ix"], old["iy"]))])
    return added[outside_m(added, standing) >= NEAR_M]


def wall_shift_m(before: SiteMap, after: SiteMap, standing: Iterable[Item]) -> float:
    """The most that a stretch of wall that is on both maps has moved across itself."""
    shifts = []
    for item in standing:
        if item.kind is Kind.WALL:
            old, new = _stretch_offsets_m(before, item), _stretch_offsets_m(after, item)
            shifts += [abs(new[stretch] - old[stretch]) for stretch in old.keys() & new.keys()]
    return max(shifts)


def _stretch_offsets_m(site_map: SiteMap, item: Item) -> dict[int, float]:
    """By points, not by cells: noise spills a few points of a wall into the cells beside it."""
    cells = site_map.cells()
    offsets = outside_m(means(cells), [item])
    near = offsets < NEAR_M / 2
    stretches = np.floor(item.pose.inverse().transform(means(cells))[:, 0] / STRETCH_M)
    members = {int(each): near & (stretches == each) for each in np.unique(stretches[near])}
    return {
        stretch: float(np.average(offsets[within], weights=cells["count"][within]))
        for stretch, within in members.items()
        if within.sum() >= _MIN_STRETCH_CELLS
    }
