"""The history of a map. A version's content never changes; its state does, and each decision is recorded."""

import json
from collections import defaultdict
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from fleet.maps.difference import changed_reflectors, changed_tiles, difference
from fleet.maps.manifest import Manifest
from fleet.maps.site_map import SiteMap
from server.store import evidence, maps
from server.store.errors import NotFoundError

NO_MAP = Manifest(tiles=[])


class Version(NamedTuple):
    map: str
    version: int
    state: str
    hash: str
    parent: int | None
    origin: int
    replaced: int | None


class Signature(NamedTuple):
    author: str
    reason: str


def find(connection: Connection, name: str, version: int | None = None) -> Version:
    """By default the active one."""
    if found := _select(connection, name, "state = 'active'" if version is None else "version = :n", version):
        return found
    if version is None or not _select(connection, name, "state = 'active'"):
        raise NotFoundError(f"there is no map {name}; add it with `fleetloc map push`")
    raise NotFoundError(f"{name} has no version {version}; `fleetloc map versions {name}` lists them")


def pending(connection: Connection, name: str) -> Version | None:
    return _select(connection, name, "state = 'pending'")


def begin_edit(connection: Connection, name: str) -> int | None:
    """Holds the map until the transaction ends. Returns the number of edits before this one."""
    query = text("UPDATE maps SET edits = edits + 1 WHERE name = :name RETURNING edits - 1")
    edits: int | None = connection.scalar(query, {"name": name})
    return edits


def push(connection: Connection, name: str, site_map: SiteMap, by: Signature) -> tuple[int, bool]:
    """Make `site_map` the active version. Returns its number, and whether it differs from the last."""
    connection.execute(text("INSERT INTO maps (name) VALUES (:name) ON CONFLICT DO NOTHING"), {"name": name})
    begin_edit(connection, name)
    active, manifest = _select(connection, name, "state = 'active'"), site_map.manifest()
    if active and active.hash == manifest.hash:
        return active.version, False
    maps.add_tiles(connection, site_map.tiles.values())
    new = add(connection, name, manifest, by, parent=active, pushed=True)
    switch_to(connection, new, replaced=new.parent)
    evidence.void(connection, name)
    return new.version, True


def add(
    connection: Connection,
    name: str,
    manifest: Manifest,
    by: Signature,
    *,
    parent: Version | None,
    pushed: bool = False,
) -> Version:
    """A pending version, in place of any other. Its tiles must be stored."""
    withdraw_pending(connection, name)
    before = maps.manifest_of(connection, name, parent.version) if parent else NO_MAP
    keys = changed_tiles(before, manifest)
    cells = difference(maps.load(connection, before, keys), maps.load(connection, manifest, keys)).counts()
    changes = cells | {"tiles": len(keys), "reflectors": len(changed_reflectors(before, manifest))}
    number = connection.scalar(
        text(
            "INSERT INTO map_versions "
            "(map, version, parent, origin, state, hash, manifest, author, reason, changes) "
            "SELECT :name, n, :parent, coalesce(:origin, n), 'pending', :hash, :manifest, :author, :reason, "
            "CAST(:changes AS jsonb) "
            "FROM (SELECT coalesce(max(version), 0) + 1 AS n FROM map_versions WHERE map = :name) next "
            "RETURNING version"
        ),
        {
            "name": name,
            "parent": parent.version if parent else None,
            "origin": parent.origin if parent and not pushed else None,
            "hash": manifest.hash,
            "manifest": manifest.model_dump_json(),
            "changes": json.dumps(changes),
            **by._asdict(),
        },
    )
    return find(connection, name, number)


def withdraw_pending(connection: Connection, name: str) -> None:
    query = text("UPDATE map_versions SET state = 'superseded' WHERE map = :name AND state = 'pending'")
    connection.execute(query, {"name": name})


def switch_to(connection: Connection, new: Version, *, replaced: int | None) -> None:
    """A pending version lapses, since it was made from the one that goes."""
    for statement in (
        "UPDATE map_versions SET state = 'superseded' WHERE map = :map AND state IN ('active', 'pending')",
        "UPDATE map_versions SET state = 'active', replaced = :replaced "
        "WHERE map = :map AND version = :version",
        "UPDATE maps SET active_version = :version, arrivals = arrivals + 1 WHERE name = :map",
    ):
        connection.execute(text(statement), {"map": new.map, "version": new.version, "replaced": replaced})


def page(connection: Connection, name: str, before: int | None, limit: int) -> list[dict[str, Any]]:
    """Newest first, with who runs each and who refuses it."""
    rows = connection.execute(
        text(
            "SELECT version, state, parent, hash, author, reason, created_at, changes, "
            "(SELECT coalesce(json_agg(json_build_object("
            "  'action', action, 'author', d.author, 'reason', d.reason, 'at', at) ORDER BY id), '[]') "
            " FROM map_decisions d WHERE d.map = v.map AND d.version = v.version) AS decisions "
            "FROM map_versions v WHERE map = :name AND version < coalesce(:before, version + 1) "
            "ORDER BY version DESC LIMIT :limit"
        ),
        {"name": name, "before": before, "limit": limit},
    ).mappings()
    running, refusing = _vehicles_by_version(connection, name)
    return [
        dict(row) | {"vehicles": running[row["version"]], "refused_by": refusing[row["version"]]}
        for row in rows
    ]


def _vehicles_by_version(
    connection: Connection, name: str
) -> tuple[dict[int, list[str]], dict[int, list[str]]]:
    running: dict[int, list[str]] = defaultdict(list)
    refusing: dict[int, list[str]] = defaultdict(list)
    query = text(
        "SELECT id, report -> 'map_version', report -> 'refused_map_version' FROM vehicles "
        "JOIN latest ON vehicle = key AND kind = 'health' "
        "WHERE report ->> 'map' = :name AND revoked_at IS NULL ORDER BY id"
    )
    for vehicle_id, runs, refuses in connection.execute(query, {"name": name}):
        running[runs].append(vehicle_id)
        refusing[refuses].append(vehicle_id)
    return running, refusing


def _select(connection: Connection, name: str, condition: str, number: int | None = None) -> Version | None:
    query = text(f"SELECT {', '.join(Version._fields)} FROM map_versions WHERE map = :name AND {condition}")
    row = connection.execute(query, {"name": name, "n": number}).first()
    return Version(*row) if row else None
