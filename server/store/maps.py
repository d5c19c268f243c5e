"""Map versions: immutable manifests of tiles that are stored once, by hash."""

from collections.abc import Collection
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from fleet.maps.manifest import Manifest
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import Tile


class ActiveVersion(NamedTuple):
    name: str
    version: int
    hash: str


def add_version(
    connection: Connection, name: str, site_map: SiteMap, author: str, reason: str
) -> tuple[int, bool]:
    """Make `site_map` the active version. Returns its number, and whether it differs from the last."""
    manifest = site_map.manifest()
    values = {"name": name, "hash": manifest.hash, "author": author, "reason": reason}
    connection.execute(text("INSERT INTO maps (name) VALUES (:name) ON CONFLICT DO NOTHING"), values)
    active = connection.scalar(text("SELECT active_version FROM maps WHERE name = :name FOR UPDATE"), values)
    active_hash = connection.scalar(
        text("SELECT hash FROM map_versions WHERE map = :name AND version = :active"),
        values | {"active": active},
    )
    if active_hash == values["hash"]:
        return active, False
    _add_tiles(connection, site_map.tiles.values())
    version: int = connection.execute(
        text(
            "INSERT INTO map_versions (map, version, parent, hash, manifest, author, reason) "
            "SELECT :name, coalesce(max(version), 0) + 1, :active, :hash, :manifest, :author, :reason "
            "FROM map_versions WHERE map = :name RETURNING version"
        ),
        values | {"active": active, "manifest": manifest.model_dump_json()},
    ).scalar_one()
    connection.execute(
        text("UPDATE maps SET active_version = :version WHERE name = :name"), values | {"version": version}
    )
    return version, True


def active_versions(connection: Connection) -> dict[str, ActiveVersion]:
    query = text(
        "SELECT name, version, hash FROM maps JOIN map_versions ON map = name AND version = active_version"
    )
    return {row.name: ActiveVersion(*row) for row in connection.execute(query)}


def manifest_of(connection: Connection, name: str, version: int) -> Manifest:
    """Raises KeyError if there is no such version."""
    stored = connection.scalar(
        text("SELECT manifest FROM map_versions WHERE map = :name AND version = :version"),
        {"name": name, "version": version},
    )
    if stored is None:
        raise KeyError((name, version))
    return Manifest.model_validate_json(stored)


def keys(connection: Connection) -> dict[str, int]:
    """The number that stands for each map in a stored pose."""
    return {row.name: row.key for row in connection.execute(text("SELECT name, key FROM maps"))}


def packed_tiles(connection: Connection, hashes: Collection[str]) -> dict[str, bytes]:
    """`Tile.to_bytes()` of each hash that is known."""
    rows = connection.execute(
        text("SELECT hash, data FROM tiles WHERE hash = ANY(:hashes)"), {"hashes": list(hashes)}
    )
    return {row.hash: row.data for row in rows}


def load(connection: Connection, manifest: Manifest) -> SiteMap:
    packed = packed_tiles(connection, [tile_hash for _, _, tile_hash in manifest.tiles])
    return SiteMap.from_tiles(map(Tile.from_bytes, packed.values()), manifest.reflectors)


def page(connection: Connection, after: str, limit: int) -> list[dict[str, Any]]:
    query = text(
        "SELECT name, version, hash, created_at "
        "FROM maps JOIN map_versions ON map = name AND version = active_version "
        "WHERE name > :after ORDER BY name LIMIT :limit"
    )
    return [dict(row) for row in connection.execute(query, {"after": after, "limit": limit}).mappings()]


def _add_tiles(connection: Connection, tiles: Collection[Tile]) -> None:
    query = text("SELECT hash FROM tiles WHERE hash = ANY(:hashes)")
    known = set(connection.scalars(query, {"hashes": [tile.hash for tile in tiles]}))
    # In one order, so that two pushes that share tiles cannot deadlock.
    new = sorted((tile for tile in tiles if tile.hash not in known), key=lambda tile: tile.hash)
    if new:
        connection.execute(
            text("INSERT INTO tiles (hash, data) VALUES (:hash, :data) ON CONFLICT DO NOTHING"),
            [{"hash": tile.hash, "data": tile.to_bytes()} for tile in new],
        )
