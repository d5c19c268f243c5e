"""Checks that a new surface is detected on most of the visits that have it in sight.

People pause at the same spots every day, so those spots are reported again and again. Unlike a wall, they are
empty on most visits, and a vehicle that finds a spot empty reports nothing.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Bools, Floats, Records
from fleet.maps.cells import means
from server.maps.merge.observations import last_runs, starts_of
from server.maps.merge.sight import SIGHT_M, in_sight, keys_of
from server.maps.merge.tracks import within_reach

# All passes of one vehicle within this time are one visit. A vehicle repeats a change at least twice in this
# time.
VISIT_S = 3600.0
# This share of the visits must report a cell. In the others, something may have stood in the way.
MIN_REPORTED_SHARE = 0.6
MIN_POST_SHARE = 0.9  # A thin post needs more, since nothing else tells it from a person's leg.
# A pose is in front of a surface if the direction to it and the surface's facing have at least this dot
# product.
IN_FRONT = 0.3
# Each cell is looked at from this many of the nearest poses, which are this far apart.
VIEWPOINT_M, VIEWPOINTS = 1.0, 16


def detection_rates(seen: Records, table: Records, tracks: Mapping[int, Floats], cells: Records) -> Floats:
    """Returns for each cell of `seen` the share of the visits since its first observation that reported it.

    A visit counts if it reported the cell or had it in sight. `seen` is sorted by key, `table` holds the
    observations, and `cells` are the map's. The `tracks` are by the vehicles' numbers in the table.
    """
    if not len(seen):
        return np.zeros(0)
    rows = table[np.isin(table["key"], keys_of(seen))]
    rows = rows[last_runs(starts_of(rows["key"]), rows["occupied"])]
    starts = starts_of(rows["key"])
    reports = np.column_stack([np.cumsum(starts) - 1, rows["vehicle"], rows["last"] // VISIT_S])
    cell, by, hour = np.unique(reports.astype(np.int64), axis=0).T
    since, silent = rows["first"][starts], np.zeros(len(seen), np.int64)
    unmapped, obstacles = ~np.isin(keys_of(seen), keys_of(cells)), np.concatenate([cells, seen])
    points = means(seen)
    for vehicle, track in tracks.items():
        own_cell, own_hour = cell[by == vehicle], hour[by == vehicle]
        for visit in np.split(track, np.flatnonzero(np.diff(track[:, 0] // VISIT_S)) + 1):
            near = np.setdiff1d(
                within_reach(visit, points, SIGHT_M), own_cell[own_hour == visit[0, 0] // VISIT_S]
            )
            asked = near[unmapped[near] & (since[near] < visit[-1, 0])]
            if len(asked):
                silent[asked] += _in_view(visit, seen[asked], since[asked], obstacles)
    reported = np.bincount(cell)
    return np.asarray(reported / (reported + silent))


def _in_view(visit: Floats, seen: Records, since: Floats, obstacles: Records) -> Bools:
    """Returns whether one visit had the front of each cell in sight after that cell's time in `since`."""
    latest_first = visit[::-1]
    poses = latest_first[
        np.unique(np.floor(latest_first[:, 1:3] / VIEWPOINT_M) @ [1, 1j], return_index=True)[1]
    ]
    points, viewed = means(seen), np.zeros(len(seen), np.bool_)
    ranges_m, nearest = KDTree(poses[:, 1:3]).query(points, VIEWPOINTS, distance_upper_bound=SIGHT_M)
    for range_m, number in zip(ranges_m.T, nearest.T, strict=True):
        which = np.flatnonzero(~viewed & np.isfinite(range_m))
        times, viewpoints = poses[number[which], 0], poses[number[which], 1:3]
        front = ((viewpoints - points[which]) * seen["facing"][which]).sum(axis=1) > IN_FRONT * range_m[which]
        due = front & (times > since[which])
        if due.any():
            viewed[which[due]] = in_sight(viewpoints[due], points[which[due]], obstacles)
    return viewed
