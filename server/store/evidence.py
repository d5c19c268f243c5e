"""Stored deltas on their way through the merge.

A delta is `new` until a merge has used it, `young` until one has used it at the age that additions need,
and then `mature`. A `void` one is never used again.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.maps.tile import TileKey

_IS_DUE = "(stage = 'new' OR stage = 'young' AND site_t <= :mature_before)"


class Stored(NamedTuple):
    vehicle_id: str
    vehicle: int
    stream: str
    seq: int
    t: float
    site_t: float
    received_at: float
    map_version: int
    data: bytes


_SELECT = f"SELECT id, {', '.join(Stored._fields[1:])} FROM deltas d JOIN vehicles ON key = vehicle"


def unread(connection: Connection, name: str, limit: int) -> list[Stored]:
    """Those that still lack their `site_t` and their tiles."""
    query = text(f"{_SELECT} WHERE d.map = :name AND stage = 'new' AND site_t IS NULL LIMIT :limit")
    return [Stored(*row) for row in connection.execute(query, {"name": name, "limit": limit})]


def mark_read(connection: Connection, read: Sequence[tuple[Stored, float, Iterable[TileKey]]]) -> None:
    connection.execute(
        text(
            "UPDATE deltas SET site_t = :site_t, tiles = CAST(:tiles AS bigint[]) "
            "WHERE vehicle = :vehicle AND stream = :stream AND seq = :seq"
        ),
        [each._asdict() | {"site_t": site_t, "tiles": _codes(tiles)} for each, site_t, tiles in read],
    )


def void(connection: Connection, name: str, tiles: Collection[TileKey] | None = None) -> None:
    """All that has arrived for a map, or what may bear on these tiles."""
    where = "true" if tiles is None else "(tiles IS NULL OR tiles && CAST(:tiles AS bigint[]))"
    connection.execute(
        text(
            "UPDATE deltas SET stage = 'void', site_t = coalesce(site_t, received_at) "
            f"WHERE map = :name AND stage <> 'void' AND {where}"
        ),
        {"name": name, "tiles": _codes(tiles or ())},
    )


def void_foreign(connection: Connection, name: str, origin: int) -> None:
    """What was gathered against another pushed map, whose frame may differ, however late it arrives."""
    connection.execute(
        text(
            "UPDATE deltas SET stage = 'void', site_t = coalesce(site_t, received_at) "
            "WHERE map = :name AND stage = 'new' AND map_version NOT IN "
            "(SELECT version FROM map_versions WHERE map = :name AND origin = :origin)"
        ),
        {"name": name, "origin": origin},
    )


def reconsider(connection: Connection, name: str) -> None:
    """Has the next merge look at all evidence again, as its last answer no longer holds."""
    query = text("UPDATE deltas SET stage = 'new' WHERE map = :name AND stage IN ('young', 'mature')")
    connection.execute(query, {"name": name})


def due_tiles(connection: Connection, name: str, mature_before: float) -> set[TileKey]:
    """Where there is evidence that is new, or has come of age since it was last used."""
    query = text(f"SELECT DISTINCT unnest(tiles) FROM deltas WHERE map = :name AND {_IS_DUE}")
    return _tiles(connection.scalars(query, {"name": name, "mature_before": mature_before}))


def suspects_tiles(connection: Connection, name: str) -> set[TileKey]:
    query = text(
        "SELECT DISTINCT unnest(tiles) FROM suspects s JOIN vehicles ON id = s.vehicle "
        "JOIN deltas d ON d.vehicle = key AND d.map = s.map WHERE s.map = :name AND stage <> 'void'"
    )
    return _tiles(connection.scalars(query, {"name": name}))


def on_tiles(connection: Connection, name: str, tiles: Collection[TileKey]) -> list[Stored]:
    query = text(f"{_SELECT} WHERE d.map = :name AND stage <> 'void' AND tiles && CAST(:tiles AS bigint[])")
    return [Stored(*row) for row in connection.execute(query, {"name": name, "tiles": _codes(tiles)})]


def mark_used(connection: Connection, name: str, mature_before: float) -> None:
    connection.execute(
        text(
            "UPDATE deltas SET stage = CASE WHEN site_t <= :mature_before THEN 'mature' ELSE 'young' END "
            f"WHERE map = :name AND site_t IS NOT NULL AND {_IS_DUE}"
        ),
        {"name": name, "mature_before": mature_before},
    )


def prune(connection: Connection, name: str, before: float) -> int:
    query = text("DELETE FROM deltas WHERE map = :name AND site_t < :before")
    return connection.execute(query, {"name": name, "before": before}).rowcount


def _codes(tiles: Iterable[TileKey]) -> list[int]:
    return [(int(tx) << 32) + int(ty) + 2**31 for tx, ty in tiles]


def _tiles(codes: Iterable[int]) -> set[TileKey]:
    return {(code >> 32, (code & 0xFFFF_FFFF) - 2**31) for code in codes}
