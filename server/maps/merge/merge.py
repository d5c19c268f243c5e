"""One merge, stage by stage. It reads no clock and no database."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import product
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from fleet.arrays import Floats, Ints, Records
from fleet.maps.manifest import check_extent
from fleet.maps.persistence import UNKNOWN
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS, Tile, TileKey
from server.maps.merge.detection import MIN_POST_SHARE, MIN_REPORTED_SHARE, detection_rates
from server.maps.merge.floor import uncovered_floor
from server.maps.merge.observations import Consensus, VehicleDelta, find_consensus, tabulate
from server.maps.merge.persistence import find_verdicts, review_at
from server.maps.merge.revise import Constraints, Findings, revise, squares_of
from server.maps.merge.sight import keys_of
from server.maps.merge.stock import StockAreas
from server.maps.merge.suspects import find_suspects
from server.maps.merge.tracks import in_order
from server.records import Zone
from server.settings import MergeSettings


class Outcome(NamedTuple):
    """The result of a merge. The counts are of cells, and tiles that did not change are those of `base`."""

    site_map: SiteMap  # This is `base` itself if nothing changed.
    suspects: dict[str, str]  # The vehicles whose deltas were left out, each with the reason.
    added: int = 0
    removed: int = 0
    refined: int = 0
    reweighed: int = 0  # These cells stayed, with another persistence.
    approval_reason: str = ""  # If this is not empty, it says why a person must approve the map.


def touched_tiles(reports: Iterable[VehicleDelta]) -> set[TileKey]:
    """Returns all tiles that a merge reads or writes: those that the deltas are on, and their neighbours."""
    squares = np.concatenate([np.zeros((0, 2), np.int64), *(squares_of(t.delta.cells) for t in reports)])
    return {
        (tx + right, ty + up) for tx, ty in _by_tile(squares) for right, up in product((-1, 0, 1), repeat=2)
    }


def merge(
    base: SiteMap,
    reports: Iterable[VehicleDelta],
    *,
    now: float,
    settings: MergeSettings,
    fleet_size: int,
    tracks: Mapping[str, Floats] = MappingProxyType({}),
    locked: Sequence[Zone] = (),
    miscalibrated: Collection[str] = (),
    all_tiles: Collection[TileKey] = (),
) -> Outcome:
    """Returns the map that `base` becomes with these deltas. Their order and any repeats make no difference.

    `base` needs to hold only the `touched_tiles`, if `all_tiles` lists those of the whole map. Nothing
    changes if the whole map would grow past the limit of its extent.

    `tracks` has rows t, x, y, yaw for each vehicle. Nothing changes inside a `locked` zone. Neither the
    deltas nor the silence of a `miscalibrated` vehicle count, but its body is still kept out of the map.
    """
    oldest = now - settings.window_s
    reports = [each for each in reports if each.t >= oldest and each.vehicle not in miscalibrated]
    names, tracks = sorted({each.vehicle for each in reports}), in_order(tracks)
    before = SiteMap({key: base.tiles[key] for key in touched_tiles(reports) if key in base.tiles}).cells()
    before = before[np.argsort(keys_of(before))]

    # List what each vehicle observed of each cell, and leave out the vehicles that the others contradict.
    table = tabulate(reports, names, tracks, settings.vehicle_radius_m)
    tracks = {name: track for name, track in tracks.items() if name not in miscalibrated}
    suspects = find_suspects(table, names, tracks, before)
    table = table[~np.isin(table["vehicle"], [names.index(name) for name in suspects])]
    tracks = {name: track for name, track in tracks.items() if name not in suspects}

    # Find what the rest agree on, and change the cells to match.
    quorum, review = max(min(settings.min_vehicles, fleet_size), 1), review_at(now, settings)
    until_review = table[(table["last"] >= review.oldest) & (table["last"] < review.end)]
    numbers = {name: number for number, name in enumerate([*names, *sorted(set(tracks) - set(names))])}
    driven = {numbers[name]: track for name, track in tracks.items()}
    driven_then = {
        n: track[track[:, 0] < review.end] for n, track in driven.items() if track[0, 0] < review.end
    }
    findings = Findings(
        _agreed(table, driven, before, settings, quorum),
        _agreed(until_review, driven_then, before, settings, quorum),
        find_verdicts(reports, [name for name in names if name not in suspects], review, quorum),
    )
    constraints = Constraints(locked, base.reflectors)
    after, refined = revise(before, findings, constraints)
    if after.tobytes() == before.tobytes():
        return Outcome(base, suspects)

    # Mark the floor in front of the changes as free, and cut the result into tiles.
    added = after[~np.isin(keys_of(after), np.concatenate([keys_of(before), refined]))]
    removed = before[~np.isin(keys_of(before), np.concatenate([keys_of(after), refined]))]
    floor = uncovered_floor(added, removed, after, {name: tracks[name] for name in names if name in tracks})
    site_map = _retiled(base, before, after, floor[~constraints.locks(floor)])
    columns, rows = zip(*site_map.tiles, *base.tiles, *all_tiles, strict=True)
    try:
        check_extent((min(columns), min(rows)), (max(columns), max(rows)))
    except ValueError:
        return Outcome(base, suspects)
    counts = len(added), len(removed), int(np.isin(keys_of(before), refined).sum())
    _, old, new = np.intersect1d(keys_of(before), keys_of(after), assume_unique=True, return_indices=True)
    reweighed = (before["weight"][old] != after["weight"][new]) & ~np.isin(keys_of(before[old]), refined)
    changed = np.concatenate([added, removed, before[np.isin(keys_of(before), refined)]])
    # Stock comes and goes all the time, so nobody is asked to approve of that.
    is_routine = (changed["weight"] < UNKNOWN) & StockAreas(np.concatenate([before, after])).hold(changed)
    total, limit = int((~is_routine).sum()), settings.max_changed_cells
    reason = f"it changes {total} cells, more than merge.max_changed_cells ({limit})" if total > limit else ""
    return Outcome(site_map, suspects, *counts, int(reweighed.sum()), reason)


def _agreed(
    table: Records, tracks: Mapping[int, Floats], cells: Records, settings: MergeSettings, quorum: int
) -> Consensus:
    """Returns the consensus of these observations, without the surfaces that most visits did not report."""
    consensus = find_consensus(table, settings, quorum)
    rates = detection_rates(consensus.occupied, table, tracks, cells)
    reliable, steady = rates >= MIN_REPORTED_SHARE, consensus.steady & (rates >= MIN_POST_SHARE)
    return consensus._replace(occupied=consensus.occupied[reliable], steady=steady[reliable])


def _by_tile(squares: Ints) -> dict[TileKey, Ints]:
    """Groups rows of (ix, iy) by tile, and returns the row numbers in each tile in their order."""
    tiles = squares // TILE_CELLS
    order = np.lexsort(tiles.T)
    groups = np.split(order, np.flatnonzero(np.diff(tiles[order], axis=0).any(axis=1)) + 1)
    return {(int(tiles[rows[0], 0]), int(tiles[rows[0], 1])): rows for rows in groups if len(rows)}


def _retiled(base: SiteMap, before: Records, after: Records, floor: Ints) -> SiteMap:
    """Returns `base` with the cells `before` exchanged for `after`, and the squares `floor` marked free."""
    tiles, nothing = dict(base.tiles), np.zeros(0, np.int64)
    rows_of, floor_of = _by_tile(squares_of(after)), _by_tile(floor)
    for key in {*rows_of, *floor_of, *_by_tile(squares_of(before))}:
        cells = after[rows_of.get(key, nothing)]
        old = tiles.get(key) or Tile(key, cells[:0], np.zeros((TILE_CELLS, TILE_CELLS), np.bool_))
        free = old.free.copy()
        columns, rows = (floor[floor_of.get(key, nothing)] % TILE_CELLS).T
        free[rows, columns] = True
        columns, rows = (squares_of(cells) % TILE_CELLS).T
        free[rows, columns] = old.free[rows, columns] & np.isin(keys_of(cells), keys_of(old.cells))
        if cells.tobytes() != old.cells.tobytes() or not np.array_equal(free, old.free):
            tiles[key] = Tile(key, cells, free)
    return SiteMap.from_tiles(tiles.values(), base.reflectors)
