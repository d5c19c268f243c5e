"""The content of maps. A version is a manifest that lists tiles by hash, and each tile is stored once."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.maps.manifest import Manifest
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import Tile, TileKey
from server.records import Record
from server.store.queries import columns, fetch, run, select

_ACTIVE = "maps JOIN map_versions ON map = name AND version = active_version"


class ActiveVersion(NamedTuple):
    """The version of a map that its vehicles are offered."""

    name: str
    version: int
    hash: str
    # This rises when a vehicle is moved to the map or a version is activated, so offers go out again.
    arrivals: int


class Map(Record):
    """A map with its active version, and the number of the version that waits for approval, if any."""

    name: str
    version: int
    hash: str
    created_at: float
    pending: int | None


def active_versions(connection: Connection) -> dict[str, ActiveVersion]:
    return {each.name: each for each in select(connection, ActiveVersion, _ACTIVE)}


def manifest_of(connection: Connection, name: str, version: int) -> Manifest:
    """Returns the manifest of a version. Raises KeyError if there is no such version."""
    query = "SELECT manifest FROM map_versions WHERE map = :name AND version = :version"
    stored = run(connection, query, name=name, version=version).scalar()
    if stored is None:
        raise KeyError((name, version))
    return Manifest.model_validate_json(stored)


def edits(connection: Connection, name: str) -> int:
    """Returns how often `versions.begin_edit` has been called for a map."""
    return int(run(connection, "SELECT edits FROM maps WHERE name = :name", name=name).scalar_one())


def keys(connection: Connection) -> dict[str, int]:
    """Returns the number that stands for each map in a stored pose, by the map's name."""
    return {row.name: row.key for row in run(connection, "SELECT name, key FROM maps")}


def packed_tiles(connection: Connection, hashes: Collection[str]) -> dict[str, bytes]:
    """Returns `Tile.to_bytes()` for each of these hashes that is stored."""
    rows = run(connection, "SELECT hash, data FROM tiles WHERE hash = ANY(:hashes)", hashes=list(hashes))
    return {row.hash: row.data for row in rows}


def load(connection: Connection, manifest: Manifest, only: Collection[TileKey] | None = None) -> SiteMap:
    """Returns the map of a manifest, or the part of it that is on the tiles `only`."""
    hashes = [tile_hash for tx, ty, tile_hash in manifest.tiles if only is None or (tx, ty) in only]
    packed = packed_tiles(connection, hashes)
    return SiteMap.from_tiles(map(Tile.from_bytes, packed.values()), manifest.reflectors)


def page(connection: Connection, after: str, limit: int) -> list[Map]:
    pending = "(SELECT version FROM map_versions WHERE map = name AND state = 'pending')"
    query = f"SELECT {columns(Map, pending=pending)} FROM {_ACTIVE} WHERE name > :after"
    return fetch(connection, Map, f"{query} ORDER BY name LIMIT :limit", after=after, limit=limit)


def add_tiles(connection: Connection, tiles: Collection[Tile]) -> None:
    """Stores those of these tiles that are not stored yet."""
    query = text("SELECT hash FROM tiles WHERE hash = ANY(:hashes)")
    known = set(connection.scalars(query, {"hashes": [tile.hash for tile in tiles]}))
    # They are inserted in a fixed order, so that two pushes that share tiles cannot deadlock.
    new = sorted((tile for tile in tiles if tile.hash not in known), key=lambda tile: tile.hash)
    if new:
        connection.execute(
            text("INSERT INTO tiles (hash, data) VALUES (:hash, :data) ON CONFLICT DO NOTHING"),
            [{"hash": tile.hash, "data": tile.to_bytes()} for tile in new],
        )
