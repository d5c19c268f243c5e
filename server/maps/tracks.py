"""Reads from the stored poses where the vehicles drove, in as much detail as a merge needs.

Two days of every pose would be too many. A merge asks where the other vehicles were at the moment of each
observation, and who else came past its place. So a track is dense at those moments and near those places.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from sqlalchemy import Connection

from fleet.arrays import Floats
from fleet.maps.cells import means
from server.maps.clock import FleetClock
from server.maps.merge.detection import VIEWPOINT_M
from server.maps.merge.observations import VehicleDelta
from server.maps.merge.sight import SIGHT_M
from server.store import poses, vehicles

STEP_S = 1.0  # This is the time between two poses where a track is dense.
MAX_STEPS = 5000  # A longer track gets a longer step elsewhere.
MAX_SPEED_MPS = 3.0  # This limits how far a vehicle may have strayed between two poses.


def read_tracks(
    connection: Connection, name: str, reports: Sequence[VehicleDelta], clock: FleetClock
) -> dict[str, Floats]:
    """Returns where each vehicle drove during these deltas, as rows t, x, y, yaw in common time."""
    deltas = [each.delta.without_checks() for each in reports]
    if not any(deltas):
        return {}
    ago_s, span_s = np.concatenate([each.seconds for each in deltas]).T
    observed = np.repeat([each.t for each in reports], [len(each) for each in deltas]) - ago_s
    places = means(np.concatenate([each.cells for each in deltas]))
    changes = KDTree(places[np.unique(places.round() @ [1, 1j], return_index=True)[1]])  # One to a metre.

    start, end = (observed - span_s).min(), max(clock.now, observed.max())
    step_s = max(STEP_S, (end - start) / MAX_STEPS)
    around = np.unique(np.round(observed))[:, None] + [-1, 0, 1]
    times = np.union1d(np.arange(start - step_s, end + step_s, step_s), around)
    tracks = {}
    for vehicle in vehicles.on_maps(connection, [name]):
        late_s = clock.late_s(vehicle.key)
        rows = poses.sample(connection, vehicle.key, name, (times - late_s).tolist())
        if rows:
            missed = _passing_times(np.array(rows), step_s, changes)
            rows += poses.sample(connection, vehicle.key, name, missed) if missed else []
            tracks[vehicle.id] = np.unique(rows, axis=0) + np.array([late_s, 0, 0, 0])
    return tracks


def _passing_times(track: Floats, step_s: float, changes: KDTree) -> list[float]:
    """Returns the times between the rows of a track at which the vehicle may have driven past a change.

    A vehicle that finds a spot empty reports nothing, so only its track shows that it was there.
    """
    gaps_s = np.diff(track[:, 0], prepend=-np.inf)
    moved = np.hypot(*np.diff(track[:, 1:3], axis=0, prepend=np.inf).T) > VIEWPOINT_M
    was_silent = gaps_s > step_s + STEP_S  # Such a silence ended within the last step.
    near = changes.query(track[:, 1:3])[0] < SIGHT_M + MAX_SPEED_MPS * np.minimum(gaps_s, step_s)
    due, ago_s = (moved | was_silent) & near, np.arange(STEP_S, step_s, STEP_S)
    return list((track[due, :1] - ago_s)[ago_s < gaps_s[due, None]].tolist())
