"""Locked zones: the parts of a map that no merge may change."""

import json

from sqlalchemy import Connection

from server.records import Record, Zone
from server.store import deltas, versions
from server.store.errors import ConflictError, NotFoundError
from server.store.queries import run, select

MAX_ZONES = 1000  # The limit is for each map.


class LockedZone(Record):
    """A polygon of a map that no merge may change, with who locked it and when."""

    name: str
    polygon: list[tuple[float, float]]
    author: str
    created_at: float


def lock(connection: Connection, name: str, zone: Zone, author: str) -> None:
    _start_afresh(connection, name)
    if len(of_map(connection, name)) >= MAX_ZONES:
        raise ConflictError(f"{name} has {MAX_ZONES:,} zones, which is the limit; unlock one")
    query = (
        "INSERT INTO zones (map, name, polygon, author) "
        "VALUES (:name, :zone, CAST(:polygon AS jsonb), :author) ON CONFLICT DO NOTHING"
    )
    added = run(connection, query, name=name, zone=zone.name, polygon=json.dumps(zone.polygon), author=author)
    if not added.rowcount:
        raise ConflictError(f"{name} has a zone {zone.name}; unlock it first, or choose another name")


def unlock(connection: Connection, name: str, zone: str) -> None:
    _start_afresh(connection, name)
    if not run(
        connection, "DELETE FROM zones WHERE map = :name AND name = :zone", name=name, zone=zone
    ).rowcount:
        raise NotFoundError(f"{name} has no zone {zone}; `fleetloc map zones {name}` lists them")


def of_map(connection: Connection, name: str) -> list[LockedZone]:
    return select(connection, LockedZone, "zones WHERE map = :name ORDER BY name", name=name)


def _start_afresh(connection: Connection, name: str) -> None:
    """Discards what was merged for the zones as they were: a merge under way, and a pending version."""
    versions.begin_edit(connection, name)
    versions.find(connection, name)
    versions.withdraw_pending(connection, name)
    deltas.reconsider(connection, name)
