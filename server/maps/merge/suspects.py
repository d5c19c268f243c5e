"""Finds the suspects: vehicles whose deltas the rest of the fleet contradicts.

A vehicle reports only what differs from the map. So one that has a cell in sight and reports nothing
contradicts any vehicle that reports a change there.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.spatial import KDTree

from fleet.arrays import Bools, Floats, Ints, Records
from fleet.maps.cells import means
from server.maps.merge.observations import last_runs, starts_of
from server.maps.merge.sight import SIGHT_M, in_sight, keys_of
from server.maps.merge.tracks import within_reach

OUTVOTED_BY = 2  # So many vehicles must contradict a cell, since one against one does not show who is wrong.
ALIKE_M = 0.15  # Observations this near to each other are of the same thing.
REPORT_DELAY_S = 30.0  # What a vehicle saw at the end of its track may not be reported yet.
# So many contradicted cells make a suspect, if it reported them before and after the others passed.
MIN_FIRM_CELLS = 20
# So many contradicted cells of any kind make a suspect. A person who stood for a while leaves a few.
MIN_CELLS = 200
# The contradicted cells must also be this share of those that were confirmed or contradicted.
MIN_SHARE = 0.2
# They must also be this many times the fleet's median, since in a busy hall every vehicle sees things that no
# other does.
TIMES_THE_FLEET = 4.0
MAX_SAMPLED_CELLS = 1000  # A sample of this many cells tells enough about a vehicle.


def find_suspects(
    table: Records, names: Sequence[str], tracks: Mapping[str, Floats], cells: Records
) -> dict[str, str]:
    """Returns the suspects' ids, each with a reason for the operator. `cells` are the map's."""
    if len(tracks) < OUTVOTED_BY or not len(table):
        return {}
    rows = _latest_observations(table)
    changes = rows[rows["occupied"] != np.isin(rows["key"], keys_of(cells))]
    obstacles = np.concatenate([cells, changes["cell"][changes["occupied"] & _shared(changes)]])
    # Of each vehicle's cells: those contradicted while it upheld them, all that were contradicted,
    # and all that were either contradicted or confirmed.
    counts = {name: np.zeros(3) for name in (*tracks, *names)}
    for number, name in enumerate(names):
        own = changes[changes["vehicle"] == number]
        stride = len(own) // MAX_SAMPLED_CELLS + 1
        unconfirmed = _unconfirmed(own[::stride], table[table["vehicle"] != number])
        others = [track for other, track in tracks.items() if other != name]
        firm, contradicted = stride * _count_contradicted(unconfirmed, others, obstacles)
        counts[name] = np.array([firm, contradicted, contradicted + len(own) - stride * len(unconfirmed)])
    suspects, fleet_counts = {}, np.array(list(counts.values()))
    for number, (name, own_counts) in enumerate(counts.items()):
        usual = np.median(np.delete(fleet_counts[:, :2], number, axis=0), axis=0)
        limit = np.maximum(TIMES_THE_FLEET * usual, [MIN_FIRM_CELLS, MIN_CELLS])
        if (own_counts[:2] >= np.maximum(limit, MIN_SHARE * own_counts[2])).any():
            suspects[name] = (
                f"it reports changes in {own_counts[1]:.0f} cells where other vehicles passed and saw none; "
                "check its scanner's range calibration and mount"
            )
    return suspects


def _latest_observations(table: Records) -> Records:
    """Returns each vehicle's last observation of each cell, with `first` set to when that run began."""
    rows = table[np.lexsort((table["vehicle"], table["key"]))]
    rows = rows[last_runs(starts_of(rows["key"], rows["vehicle"]), rows["occupied"])]
    starts = starts_of(rows["key"], rows["vehicle"])
    latest = rows[np.roll(starts, -1)]
    latest["first"] = rows["first"][starts]
    return latest


def _shared(rows: Records) -> Bools:
    """Returns whether another vehicle observed the same as each row."""
    starts = starts_of(rows["key"], rows["occupied"])
    return ~(starts & np.roll(starts, -1))


def _unconfirmed(rows: Records, others: Records) -> Records:
    """Returns the rows near which no other vehicle observed the same."""

    def places(rows: Records) -> Floats:
        return np.column_stack([means(rows["cell"]), rows["occupied"]])

    tree = KDTree(places(others[starts_of(others["key"], others["occupied"])]))
    unconfirmed: Records = rows[np.isinf(tree.query(places(rows), distance_upper_bound=ALIKE_M)[0])]
    return unconfirmed


def _count_contradicted(rows: Records, tracks: Sequence[Floats], obstacles: Records) -> Ints:
    """Counts the rows that enough other vehicles had in sight.

    The first count is for the time in which the vehicle kept reporting the change. The second is for any time
    since it first reported it.
    """
    points = means(rows["cell"])
    votes = np.zeros((2, len(rows)), np.int64)
    for whole in tracks:
        if (votes >= OUTVOTED_BY).all():
            break
        near = within_reach(whole, points, SIGHT_M)
        track = whole[whole[:, 0] <= whole[-1, 0] - REPORT_DELAY_S]
        for row, until in enumerate((rows["last"], np.full(len(rows), np.inf))):
            undecided = near[votes[row, near] < OUTVOTED_BY]
            which, viewpoints = _closest(track, points[undecided], rows["first"][undecided], until[undecided])
            if len(which):
                votes[row, undecided[which]] += in_sight(viewpoints, points[undecided[which]], obstacles)
    return np.asarray((votes >= OUTVOTED_BY).sum(axis=1))


def _closest(track: Floats, points: Floats, since: Floats, until: Floats) -> tuple[Ints, Floats]:
    """Returns the points that a track came near between their times, and its closest position to each."""
    which, viewpoints = [], []
    for i, (first, end) in enumerate(np.searchsorted(track[:, 0], np.column_stack([since, until])).tolist()):
        if first < end:
            squared = np.square(track[first:end, 1:3] - points[i]).sum(axis=1)
            best = int(squared.argmin())
            if squared[best] < SIGHT_M**2:
                which.append(i)
                viewpoints.append(track[first + best, 1:3])
    return np.array(which, np.int64), np.array(viewpoints).reshape(-1, 2)
