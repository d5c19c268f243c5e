"""The history of each map. The content of a version never changes, but its state does.

A version is `active`, `pending` (waiting for a person's approval), `superseded` or `rejected`. A map has
one active version and at most one that is pending.
"""

import json
from typing import NamedTuple

from sqlalchemy import Connection

from fleet.maps.difference import changed_reflectors, changed_tiles, difference
from fleet.maps.manifest import Manifest
from fleet.maps.site_map import SiteMap
from server.records import Record
from server.store import deltas, maps, reports
from server.store.errors import NotFoundError
from server.store.queries import columns, fetch, run, select

NO_MAP = Manifest(tiles=[])


class VersionRef(NamedTuple):
    """One version of a map, and how it is related to the others."""

    map: str
    version: int
    state: str
    hash: str  # The hash of its manifest.
    parent: int | None  # The version that was active when this one was made.
    origin: int  # The pushed version that this one descends from, which fixes its frame.
    replaced: int | None  # The version that a rollback from this one leads to.


class Signature(NamedTuple):
    """Who made a version or a decision, and why."""

    author: str
    reason: str


class RecordedDecision(Record):
    """What a person decided about a version, such as `approved` or `rolled back`."""

    action: str
    author: str
    reason: str
    at: float


class Version(Record):
    """A version of a map, with what it changed, what was decided about it, and which vehicles run it."""

    version: int
    state: str
    parent: int | None
    hash: str
    author: str
    reason: str
    created_at: float
    changes: dict[str, int]
    decisions: list[RecordedDecision]
    vehicles: list[str]
    refused_by: list[str]


def find(connection: Connection, name: str, version: int | None = None) -> VersionRef:
    """Returns a version of a map, by default the active one. Raises NotFoundError."""
    if found := _select(connection, name, "state = 'active'" if version is None else "version = :n", version):
        return found
    if version is None or not _select(connection, name, "state = 'active'"):
        raise NotFoundError(f"there is no map {name}; add it with `fleetloc map push`")
    raise NotFoundError(f"{name} has no version {version}; `fleetloc map versions {name}` lists them")


def pending(connection: Connection, name: str) -> VersionRef | None:
    return _select(connection, name, "state = 'pending'")


def begin_edit(connection: Connection, name: str) -> int | None:
    """Locks a map until the transaction ends, and returns how many edits came before this one.

    A merge holds no lock while it computes. It compares this count afterwards to see whether it is outdated.
    """
    query = "UPDATE maps SET edits = edits + 1 WHERE name = :name RETURNING edits - 1"
    return run(connection, query, name=name).scalar()


def push(connection: Connection, name: str, site_map: SiteMap, by: Signature) -> tuple[int, bool]:
    """Makes `site_map` the active version. Returns its number, and whether it differs from the last."""
    run(connection, "INSERT INTO maps (name) VALUES (:name) ON CONFLICT DO NOTHING", name=name)
    begin_edit(connection, name)
    active, manifest = _select(connection, name, "state = 'active'"), site_map.manifest()
    if active and active.hash == manifest.hash:
        return active.version, False
    maps.add_tiles(connection, site_map.tiles.values())
    new = add(connection, name, manifest, by, parent=active, pushed=True)
    switch_to(connection, new, replaced=new.parent)
    deltas.void(connection, name)
    return new.version, True


def add(
    connection: Connection,
    name: str,
    manifest: Manifest,
    by: Signature,
    *,
    parent: VersionRef | None,
    pushed: bool = False,
) -> VersionRef:
    """Adds a pending version, which replaces any other pending one. Its tiles must be stored already."""
    withdraw_pending(connection, name)
    before = maps.manifest_of(connection, name, parent.version) if parent else NO_MAP
    keys = changed_tiles(before, manifest)
    cells = difference(maps.load(connection, before, keys), maps.load(connection, manifest, keys)).counts()
    changes = cells | {"tiles": len(keys), "reflectors": len(changed_reflectors(before, manifest))}
    added = run(
        connection,
        "INSERT INTO map_versions "
        "(map, version, parent, origin, state, hash, manifest, author, reason, changes) "
        "SELECT :name, n, :parent, coalesce(:origin, n), 'pending', :hash, :manifest, :author, :reason, "
        "CAST(:changes AS jsonb) "
        "FROM (SELECT coalesce(max(version), 0) + 1 AS n FROM map_versions WHERE map = :name) next "
        "RETURNING version",
        name=name,
        parent=parent.version if parent else None,
        origin=parent.origin if parent and not pushed else None,
        hash=manifest.hash,
        manifest=manifest.model_dump_json(),
        changes=json.dumps(changes),
        **by._asdict(),
    )
    return find(connection, name, added.scalar())


def withdraw_pending(connection: Connection, name: str) -> None:
    query = "UPDATE map_versions SET state = 'superseded' WHERE map = :name AND state = 'pending'"
    run(connection, query, name=name)


def switch_to(connection: Connection, new: VersionRef, *, replaced: int | None) -> None:
    """Makes `new` the active version. A pending version lapses, since it was made from the one that goes."""
    for statement in (
        "UPDATE map_versions SET state = 'superseded' WHERE map = :map AND state IN ('active', 'pending')",
        "UPDATE map_versions SET state = 'active', replaced = :replaced "
        "WHERE map = :map AND version = :version",
        "UPDATE maps SET active_version = :version, arrivals = arrivals + 1 WHERE name = :map",
    ):
        run(connection, statement, map=new.map, version=new.version, replaced=replaced)


def page(connection: Connection, name: str, before: int | None, limit: int) -> list[Version]:
    """Returns the versions of a map with a number below `before`, newest first."""
    decisions = (
        "(SELECT coalesce(json_agg(d), '[]') FROM "
        f"(SELECT {columns(RecordedDecision)} FROM map_decisions "
        "WHERE map = v.map AND version = v.version ORDER BY id) d)"
    )
    nobody = "CAST('{}' AS text[])"
    query = (
        f"SELECT {columns(Version, decisions=decisions, vehicles=nobody, refused_by=nobody)} "
        "FROM map_versions v WHERE map = :name AND version < coalesce(:before, version + 1) "
        "ORDER BY version DESC LIMIT :limit"
    )
    found = {
        each.version: each
        for each in fetch(connection, Version, query, name=name, before=before, limit=limit)
    }
    for vehicle_id, health in reports.latest_health(connection).items():
        if health.map == name and health.map_version in found:
            found[health.map_version].vehicles.append(vehicle_id)
        if health.map == name and health.refused_map_version in found:
            found[health.refused_map_version].refused_by.append(vehicle_id)
    return list(found.values())


def _select(
    connection: Connection, name: str, condition: str, number: int | None = None
) -> VersionRef | None:
    source = f"map_versions WHERE map = :name AND {condition}"
    return next(iter(select(connection, VersionRef, source, name=name, n=number)), None)
