"""The stored map deltas, and how far the merge has got with each.

The column `stage` of a delta is one of these:

    new     No merge has used it yet.
    young   A merge has used it, but before it was `merge.min_age_s` old and before its day was over. It is
            due again at each of those times.
    mature  A merge has used it at that age. It is due again when its day is over, for the daily review.
    early   A merge has used it after its day, but before that age. It is due again at that age.
    done    A merge has used it after both. It still counts when other deltas make its tiles due.
    void    It never counts again, as after a push or a rollback.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.maps.tile import TileKey
from server.store.queries import columns, fetch, run

_IS_DUE = (
    "(stage = 'new' OR stage IN ('young', 'early') AND site_t <= :mature_before "
    "OR stage IN ('young', 'mature') AND site_t < :day_start)"
)
_VOID = "UPDATE deltas SET stage = 'void', site_t = coalesce(site_t, received_at) WHERE stage <> 'void'"


class StoredDelta(NamedTuple):
    """One delta as it came from a vehicle. `data` is `MapDelta.to_bytes()`."""

    vehicle_id: str
    vehicle: int  # The vehicle's key. With `stream` and `seq` it identifies the delta.
    stream: str
    seq: int
    t: float  # The delta's time on the vehicle's clock.
    site_t: float  # The same time on the fleet's common clock. It is not set until the delta is indexed.
    received_at: float
    data: bytes


_SELECT = f"SELECT {columns(StoredDelta, vehicle_id='id')} FROM deltas d JOIN vehicles ON key = vehicle"


def unindexed(connection: Connection, name: str, limit: int) -> list[StoredDelta]:
    """Returns deltas of a map that `set_index` has not been called for."""
    query = f"{_SELECT} WHERE d.map = :name AND stage = 'new' AND site_t IS NULL LIMIT :limit"
    return fetch(connection, StoredDelta, query, name=name, limit=limit)


def set_index(connection: Connection, indexed: Iterable[tuple[StoredDelta, Iterable[TileKey]]]) -> None:
    """Stores the `site_t` of each delta and the tiles that it touches, by which merges then look it up."""
    query = (
        "UPDATE deltas SET site_t = :site_t, tiles = CAST(:tiles AS bigint[]) "
        "WHERE vehicle = :vehicle AND stream = :stream AND seq = :seq"
    )
    connection.execute(text(query), [each._asdict() | {"tiles": _codes(tiles)} for each, tiles in indexed])


def void(connection: Connection, name: str, tiles: Collection[TileKey] | None = None) -> None:
    """Voids all deltas of a map, or those that may touch `tiles`, which includes any not yet indexed."""
    where = "true" if tiles is None else "(tiles IS NULL OR tiles && CAST(:tiles AS bigint[]))"
    run(connection, f"{_VOID} AND map = :name AND {where}", name=name, tiles=_codes(tiles or ()))


def void_foreign(connection: Connection, name: str, origin: int) -> None:
    """Voids the new deltas that were made against another push than `origin`, since its frame may differ."""
    query = (
        f"{_VOID} AND map = :name AND stage = 'new' AND map_version NOT IN "
        "(SELECT version FROM map_versions WHERE map = :name AND origin = :origin)"
    )
    run(connection, query, name=name, origin=origin)


def void_vehicle(connection: Connection, vehicle: int) -> None:
    run(connection, f"{_VOID} AND vehicle = :vehicle", vehicle=vehicle)


def maps_reported_by(connection: Connection, vehicle: int) -> list[str]:
    """Returns the names of the maps on which a vehicle has deltas that still count, in order."""
    query = "SELECT DISTINCT map FROM deltas WHERE stage <> 'void' AND vehicle = :vehicle ORDER BY map"
    return list(run(connection, query, vehicle=vehicle).scalars())


def reconsider(connection: Connection, name: str) -> None:
    """Makes every delta of a map due again. Call it when the result of earlier merges no longer holds."""
    run(
        connection,
        "UPDATE deltas SET stage = 'new' WHERE map = :name AND stage NOT IN ('new', 'void')",
        name=name,
    )


def due_tiles(connection: Connection, name: str, mature_before: float, day_start: float) -> set[TileKey]:
    """Returns the tiles with a delta that is new, or has become old enough, or whose day is now over."""
    query = f"SELECT DISTINCT unnest(tiles) FROM deltas WHERE map = :name AND {_IS_DUE}"
    return _tiles(
        run(connection, query, name=name, mature_before=mature_before, day_start=day_start).scalars()
    )


def suspects_tiles(connection: Connection, name: str) -> set[TileKey]:
    """Returns the tiles on which the suspect vehicles of a map have reported anything."""
    query = (
        "SELECT DISTINCT unnest(tiles) FROM suspects s JOIN vehicles ON id = s.vehicle "
        "JOIN deltas d ON d.vehicle = key AND d.map = s.map WHERE s.map = :name AND stage <> 'void'"
    )
    return _tiles(run(connection, query, name=name).scalars())


def on_tiles(connection: Connection, name: str, tiles: Collection[TileKey]) -> list[StoredDelta]:
    """Returns every delta that still counts and touches one of these tiles."""
    query = f"{_SELECT} WHERE d.map = :name AND stage <> 'void' AND tiles && CAST(:tiles AS bigint[])"
    return fetch(connection, StoredDelta, query, name=name, tiles=_codes(tiles))


def mark_used(connection: Connection, name: str, mature_before: float, day_start: float) -> None:
    """Moves the deltas that were due on to their next stage, after a merge."""
    query = (
        "UPDATE deltas SET stage = CASE WHEN site_t <= :mature_before "
        "THEN CASE WHEN site_t < :day_start THEN 'done' ELSE 'mature' END "
        "ELSE CASE WHEN site_t < :day_start THEN 'early' ELSE 'young' END END "
        f"WHERE map = :name AND site_t IS NOT NULL AND {_IS_DUE}"
    )
    run(connection, query, name=name, mature_before=mature_before, day_start=day_start)


def prune(connection: Connection, name: str, before: float) -> None:
    run(connection, "DELETE FROM deltas WHERE map = :name AND site_t < :before", name=name, before=before)


def prune_orphans(connection: Connection, before: float) -> None:
    """Deletes old deltas that name a map which does not exist. No merge would ever prune those."""
    query = "DELETE FROM deltas WHERE received_at < :before AND map NOT IN (SELECT name FROM maps)"
    run(connection, query, before=before)


def _codes(tiles: Iterable[TileKey]) -> list[int]:
    """Packs each tile's column and row into the one integer that stands for it in the column `tiles`."""
    return [(int(tx) << 32) + int(ty) + 2**31 for tx, ty in tiles]


def _tiles(codes: Iterable[int]) -> set[TileKey]:
    return {(code >> 32, (code & 0xFFFF_FFFF) - 2**31) for code in codes}
