"""The keeper's merge job: it reads stored deltas, calls the pure `merge`, and stores the new map version.

It runs on a thread of its own, so alerts never wait for it.
"""

import logging
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, Engine

from fleet.arrays import Ints
from fleet.maps.cells import cell_keys
from fleet.maps.delta import MapDelta
from fleet.maps.difference import changed_tiles
from fleet.maps.manifest import Manifest
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS, TileKey
from server.maps.clock import FleetClock, read_clock
from server.maps.merge.merge import Outcome, merge, touched_tiles
from server.maps.merge.observations import VehicleDelta
from server.maps.merge.persistence import review_at
from server.maps.tracks import read_tracks
from server.metrics import Metrics
from server.records import Zone
from server.settings import MergeSettings
from server.store import deltas, maps, monitoring, suspects, vehicles, versions, zones
from server.store.database import UNAVAILABLE

AUTHOR = "merge"
READ_AT_ONCE = 500  # So many deltas are indexed at a time, which bounds the memory that a backlog takes.

log = logging.getLogger(__name__)


class MergeTask(NamedTuple):
    """What one merge has to do, as it stood when the merge began."""

    active: versions.VersionRef
    edits: int  # This is the map's count of edits, from `versions.begin_edit`.
    clock: FleetClock
    tiles: set[TileKey]


class MergeJob:
    """Merges the site's maps. `leading` tells whether this server is still the keeper."""

    def __init__(
        self, engine: Engine, settings: MergeSettings, metrics: Metrics, leading: Callable[[], bool]
    ) -> None:
        self._engine = engine
        self._settings = settings
        self._metrics = metrics
        self._leading = leading

    def merge_all(self) -> None:
        """Merges one map after another. A map that fails does not hold up the others."""
        with self._engine.connect() as connection:
            names = list(maps.keys(connection))
        for name in names:
            try:
                if self._leading():
                    self.merge_map(name)
            except UNAVAILABLE:
                raise
            except Exception:
                self._metrics.merges.labels("failed").inc()
                log.exception("could not merge the map %s; it stays as it is", name)

    def merge_map(self, name: str, clock: FleetClock | None = None) -> str | None:
        """Merges one map. Returns one of `MERGE_RESULTS`, or None if no delta was due.

        No lock is held during the computation. If the map was edited meanwhile, the result is discarded. A
        simulation gives its own `clock`; otherwise it is read from the vehicles' reports.
        """
        started = time.monotonic()
        with self._engine.begin() as connection:
            task = self._prepare(connection, name, clock)
        if not task.tiles:
            return None
        result = "outdated"
        with suppress(
            InterruptedError
        ):  # A merge in another process is cut off if this server loses the lead.
            outcome, manifest = self._merge(task)
            with self._engine.begin() as connection:
                if versions.begin_edit(connection, name) == task.edits and self._leading():
                    result = self._store(connection, task, outcome, manifest)
        self._metrics.merges.labels(result).inc()
        self._metrics.merge_seconds.observe(time.monotonic() - started)
        self._metrics.merge_tiles.inc(len(task.tiles))
        return result

    def _prepare(self, connection: Connection, name: str, clock: FleetClock | None) -> MergeTask:
        """Indexes new deltas, discards those that no longer count, and finds the tiles that are due."""
        versions.begin_edit(connection, name)
        active, clock = versions.find(connection, name), clock or read_clock(connection, name)
        deltas.void_foreign(connection, name, active.origin)
        _index_arrivals(connection, name, clock)
        deltas.prune(connection, name, clock.now - self._settings.window_s)
        suspects.clear_without_deltas(connection, name)
        tiles = deltas.due_tiles(connection, name, *self._due_times(clock))
        if tiles:
            # A suspect is checked on all that it has reported.
            tiles |= deltas.suspects_tiles(connection, name)
            # A new version replaces the pending one, so it must be merged on that one's tiles too.
            if waiting := versions.pending(connection, name):
                both = (maps.manifest_of(connection, name, each.version) for each in (active, waiting))
                tiles |= changed_tiles(*both)
        return MergeTask(active, maps.edits(connection, name), clock, tiles)

    def _due_times(self, clock: FleetClock) -> tuple[float, float]:
        """Returns the time before which a delta is old enough, and the time at which today began."""
        return clock.now - self._settings.min_age_s, review_at(clock.now, self._settings).end

    def _merge(self, task: MergeTask) -> tuple[Outcome, Manifest]:
        """Loads what the due tiles need and merges it. Returns the outcome and the whole map's manifest."""
        name, settings = task.active.map, self._settings
        with self._engine.connect() as connection:
            reports = _deltas_on(connection, name, task.tiles)
            manifest = maps.manifest_of(connection, name, task.active.version)
            base = maps.load(connection, manifest, touched_tiles(reports))
            locked = [Zone(name=z.name, polygon=z.polygon) for z in zones.of_map(connection, name)]
            tracks = read_tracks(connection, name, reports, task.clock)
            fleet_size = vehicles.count_in_service(connection, name, settings.window_s)
            records = monitoring.load_memories(connection)
        outcome = merge(
            base,
            reports,
            now=task.clock.now,
            settings=settings,
            fleet_size=fleet_size,
            tracks=tracks,
            locked=locked,
            miscalibrated={vehicle for vehicle, record in records.items() if record.wrong_ranges},
            all_tiles=[(column, row) for column, row, _ in manifest.tiles],
        )
        return outcome, _spliced(manifest, base, outcome.site_map)

    def _store(self, connection: Connection, task: MergeTask, outcome: Outcome, manifest: Manifest) -> str:
        """Stores the outcome as a new version, if it differs, and returns one of `MERGE_RESULTS`."""
        name = task.active.map
        deltas.mark_used(connection, name, *self._due_times(task.clock))
        suspects.replace(connection, name, outcome.suspects)
        if manifest.hash == task.active.hash:
            versions.withdraw_pending(connection, name)
            return "unchanged"
        waiting = versions.pending(connection, name)
        if waiting and waiting.hash == manifest.hash:
            return "unchanged"
        held = outcome.approval_reason or (
            "" if self._settings.auto_activate else "merge.auto_activate is off"
        )
        reason = f"seen by the fleet; held for approval since {held}" if held else "seen by the fleet"
        maps.add_tiles(connection, outcome.site_map.tiles.values())
        new = versions.add(connection, name, manifest, versions.Signature(AUTHOR, reason), parent=task.active)
        if held:
            return "pending"
        versions.switch_to(connection, new, replaced=task.active.version)
        return "activated"


def _index_arrivals(connection: Connection, name: str, clock: FleetClock) -> None:
    """Notes the common time and the tiles of each new delta, so that merges can look it up by tile."""
    while arrivals := deltas.unindexed(connection, name, READ_AT_ONCE):
        indexed = []
        for each in arrivals:
            site_t = clock.common_time(each.vehicle, each.t, each.received_at)
            tiles = np.unique(_tile_of_cells(MapDelta.from_bytes(each.data)), axis=0).tolist()
            indexed.append((each._replace(site_t=site_t), tiles))
        deltas.set_index(connection, indexed)


def _tile_of_cells(delta: MapDelta) -> Ints:
    return np.column_stack([delta.cells["ix"], delta.cells["iy"]]).astype(np.int64) // TILE_CELLS


def _deltas_on(connection: Connection, name: str, tiles: Collection[TileKey]) -> list[VehicleDelta]:
    """Returns all deltas on these tiles, cut down to them.

    What a delta says of another tile is left out, since the other deltas on that tile are not loaded and
    could not contradict it.
    """
    wanted, found = cell_keys(*np.array(list(tiles)).T), []
    for each in deltas.on_tiles(connection, name, tiles):
        delta = MapDelta.from_bytes(each.data)
        inside = np.isin(cell_keys(*_tile_of_cells(delta).T), wanted)
        found.append(VehicleDelta(each.vehicle_id, each.site_t, delta.only(inside)))
    return found


def _spliced(manifest: Manifest, base: SiteMap, merged: SiteMap) -> Manifest:
    """Returns the manifest of the whole map, with the tiles of `base` exchanged for those of `merged`."""
    kept = [each for each in manifest.tiles if each[:2] not in base.tiles and each[:2] not in merged.tiles]
    return Manifest(tiles=sorted([*kept, *merged.manifest().tiles]), reflectors=manifest.reflectors)
