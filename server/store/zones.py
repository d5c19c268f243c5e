"""The parts of a map that no merge may change."""

import json
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, text

from server.store import evidence, versions
from server.store.errors import ConflictError, NotFoundError

MAX_ZONES = 1000  # On one map


def lock(
    connection: Connection, name: str, zone: str, polygon: Sequence[tuple[float, float]], author: str
) -> None:
    _start_afresh(connection, name)
    if len(of_map(connection, name)) >= MAX_ZONES:
        raise ConflictError(f"{name} has {MAX_ZONES:,} zones, which is the limit; unlock one")
    added = connection.execute(
        text(
            "INSERT INTO zones (map, name, polygon, author) "
            "VALUES (:name, :zone, CAST(:polygon AS jsonb), :author) ON CONFLICT DO NOTHING"
        ),
        {"name": name, "zone": zone, "polygon": json.dumps(polygon), "author": author},
    )
    if not added.rowcount:
        raise ConflictError(f"{name} has a zone {zone}; unlock it first, or choose another name")


def unlock(connection: Connection, name: str, zone: str) -> None:
    _start_afresh(connection, name)
    query = text("DELETE FROM zones WHERE map = :name AND name = :zone")
    if not connection.execute(query, {"name": name, "zone": zone}).rowcount:
        raise NotFoundError(f"{name} has no zone {zone}; `fleetloc map zones {name}` lists them")


def of_map(connection: Connection, name: str) -> list[dict[str, Any]]:
    query = text("SELECT name, polygon, author, created_at FROM zones WHERE map = :name ORDER BY name")
    return [dict(row) for row in connection.execute(query, {"name": name}).mappings()]


def _start_afresh(connection: Connection, name: str) -> None:
    """A candidate was made for the zones as they were."""
    versions.begin_edit(connection, name)
    versions.find(connection, name)
    versions.withdraw_pending(connection, name)
    evidence.reconsider(connection, name)
