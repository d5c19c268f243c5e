"""Turns deltas into one table of observations, and finds what the observations of each cell agree on.

An observation says that one vehicle saw one cell as occupied or as free, over some span of time.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fleet.arrays import Bools, Floats, Ints, Records
from fleet.maps.cells import CELL, cell_keys, means, pool
from fleet.maps.delta import MapDelta
from server.maps.merge.tracks import odometer_m, on_body, within_reach
from server.settings import MergeSettings

PASS_TRAVEL_M = 1.0  # A vehicle that has driven less than this since it last saw a cell is on the same pass.
MAX_POINTS = 30.0  # An observation with more points than this does not weigh more.
SEMI_STATIC_FLIPS = 2  # A cell that changed this often between occupied and free is semi-static, like a door.
# A cell is steady if its observations have this many points on average, and their means scatter by no more
# than this. A post is, but people seldom pause twice in the same spot to a centimetre or two.
STEADY_POINTS, STEADY_M = 10.0, 0.012

OBSERVATION = np.dtype(
    [
        ("key", "<i8"),
        ("vehicle", "<i8"),  # This is the vehicle's index in the sorted names.
        ("first", "<f8"),  # The cell was observed like this from `first` to `last`.
        ("last", "<f8"),
        ("odometer_m", "<f8"),  # This is how far the vehicle had driven, or NaN if it has no track.
        ("occupied", "?"),
        ("cell", CELL),
    ]
)


class VehicleDelta(NamedTuple):
    """A delta with the id of the vehicle that sent it, and its time on the fleet's common clock."""

    vehicle: str
    t: float
    delta: MapDelta


class Consensus(NamedTuple):
    """What enough vehicles have agreed on for long enough."""

    occupied: Records  # These are CELL records, each pooled from all its observations.
    steady: (
        Bools  # For each of those, whether it was seen well, always in the very same spot, and never gone.
    )
    free: Ints  # These are the keys of the cells that beams go through.
    semi_static: Ints  # These are the keys of the cells that keep changing.


def tabulate(
    reports: Iterable[VehicleDelta], names: Sequence[str], tracks: Mapping[str, Floats], radius_m: float
) -> Records:
    """Returns the table of OBSERVATION rows, sorted by cell and then by time.

    Repeated deltas count once. An occupied cell within `radius_m` of another vehicle is left out, since it is
    probably that vehicle's body.
    """
    changes = (each._replace(delta=each.delta.without_checks()) for each in reports)
    distinct = {(each.vehicle, each.t, *_content(each.delta)): each for each in changes}
    numbers = {name: number for number, name in enumerate(names)}
    table, start = np.zeros(sum(len(each.delta) for each in distinct.values()), OBSERVATION), 0
    for _, (vehicle, t, delta) in sorted(distinct.items()):
        rows, start = table[start : start + len(delta)], start + len(delta)
        rows["cell"], rows["vehicle"] = delta.cells, numbers[vehicle]
        rows["occupied"] = (delta.occupied_passes > delta.free_passes) & (delta.cells["count"] > 0)
        rows["last"] = t - delta.seconds[:, 0].astype(np.float64)
        rows["first"] = rows["last"] - delta.seconds[:, 1]
        # A row that is neither clearly occupied nor clearly free is dropped below.
        rows["vehicle"][~rows["occupied"] & (delta.free_passes <= delta.occupied_passes)] = -1
    table["key"], table["odometer_m"] = cell_keys(table["cell"]["ix"], table["cell"]["iy"]), np.nan
    kept, points, times = table["vehicle"] >= 0, means(table["cell"]), table["last"].copy()
    # The loop reads these columns for each track, which is faster on contiguous copies.
    vehicles, occupied = table["vehicle"].copy(), table["occupied"].copy()
    for name, track in tracks.items():
        own = vehicles == numbers.get(name, len(names))
        table["odometer_m"][own] = odometer_m(track, times[own])
        near = within_reach(track, points, radius_m)
        near = near[occupied[near] & ~own[near]]
        kept[near[on_body(track, points[near], times[near], radius_m)]] = False
    order = np.lexsort((times, table["key"]))
    return table[order[kept[order]]]


def _content(delta: MapDelta) -> list[bytes]:
    return [each.tobytes() for each in (delta.cells, delta.occupied_passes, delta.free_passes, delta.seconds)]


def starts_of(*columns: Ints | Bools) -> Bools:
    """Returns whether each row differs from the one before in any column, and so starts a group."""
    starts = np.arange(len(columns[0])) == 0
    for column in columns:
        starts[1:] |= column[1:] != column[:-1]
    return np.asarray(starts)


def last_runs(group_starts: Bools, occupied: Bools) -> Bools:
    """Returns whether each row comes after its group's last change between occupied and free."""
    run = np.cumsum(group_starts | starts_of(occupied))
    return np.asarray(run == run[np.roll(group_starts, -1)][np.cumsum(group_starts) - 1])


def find_consensus(table: Records, settings: MergeSettings, quorum: int) -> Consensus:
    """Finds the cells on which `quorum` vehicles agree, for `min_age_s` and in `min_passes` passes.

    Only a cell's latest unbroken run of observations counts, since something that came, went and came again
    has not stayed.
    """
    if not len(table):
        return Consensus(np.zeros(0, CELL), np.zeros(0, np.bool_), table["key"], table["key"])
    new_cell = starts_of(table["key"])
    cell, keys = np.cumsum(new_cell) - 1, table["key"][new_cell]
    latest = last_runs(new_cell, table["occupied"])
    run, run_cell = table[latest], cell[latest]
    starts = np.flatnonzero(starts_of(run_cell))
    age_s = np.maximum.reduceat(run["last"], starts) - np.minimum.reduceat(run["first"], starts)
    vehicles, passes = _count_support(run, run_cell, len(keys))
    settled = (age_s >= settings.min_age_s) & (vehicles >= quorum) & (passes >= settings.min_passes)

    cells = run["cell"][settled[run_cell] & run["occupied"]]
    cells["count"], cells["weight"] = np.minimum(cells["count"], MAX_POINTS), 1.0
    semi_static = np.bincount(cell, starts_of(table["occupied"]) & ~new_cell) >= SEMI_STATIC_FLIPS
    gone = semi_static[cell] & ~table["occupied"]
    semi_static &= _count_support(table[gone], cell[gone], len(keys))[0] >= quorum
    free = keys[settled & ~run["occupied"][starts]]
    occupied = pool(cells)
    was_free = np.isin(cell_keys(occupied["ix"], occupied["iy"]), table["key"][~table["occupied"]])
    return Consensus(occupied, _are_steady(cells) & ~was_free, free, keys[semi_static])


def _are_steady(cells: Records) -> Bools:
    """Returns whether the observations of each square are steady, in the order of the keys."""
    spots = cells.copy()
    spots["cov"] = 0.0
    pooled = pool(spots)
    times = np.unique(cell_keys(cells["ix"], cells["iy"]), return_counts=True)[1]
    scatter_m = np.sqrt(pooled["cov"][:, 0] + pooled["cov"][:, 2])
    return np.asarray((scatter_m <= STEADY_M) & (pooled["count"] >= STEADY_POINTS * times))


def _count_support(rows: Records, cell: Ints, size: int) -> tuple[Ints, Ints]:
    """Counts the vehicles, and the separate passes, that observed each of `size` cells."""
    order = np.lexsort((rows["vehicle"], cell))
    cell = cell[order]
    new_vehicle = starts_of(cell, rows["vehicle"][order])
    stood = np.diff(rows["odometer_m"][order], prepend=np.nan) < PASS_TRAVEL_M
    return (
        np.bincount(cell[new_vehicle], minlength=size),
        np.bincount(cell[new_vehicle | ~stood], minlength=size),
    )
