"""Hands maps out to vehicles.

The server offers a vehicle the active version of its map. The vehicle then fetches that version's manifest,
and the tiles that it lacks.
"""

from collections.abc import Sequence
from functools import lru_cache

from sqlalchemy import Engine

from fleet.wire.maps import Fetch, MapOffer, MapQuery, answer_fetch, pack_manifest
from fleet.wire.message import Message
from fleet.wire.topics import Up
from server.store import maps, vehicles

CACHED_VERSIONS = 16  # This is enough for the old and the new version of each floor of a site.


class Distribution:
    """Makes the offers and the answers. It holds only caches, so a restart loses nothing."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._offered: dict[str, maps.ActiveVersion] = {}
        self._contents = lru_cache(CACHED_VERSIONS)(self._read_contents)  # Versions never change.

    def answer(self, vehicle_id: str, kind: str, payload: bytes) -> Sequence[Message]:
        """Answers a map query or a fetch, only ever about the vehicle's own map. Raises WireError."""
        request = MapQuery.decode(payload) if kind == Up.MAP_QUERY else Fetch.decode(payload)
        with self._engine.connect() as connection:
            vehicle = vehicles.find(connection, [vehicle_id]).get(vehicle_id)
            if vehicle is None:
                return []
            if isinstance(request, MapQuery):
                active = maps.active_versions(connection).get(vehicle.map)
                return [_offer(active)] if active else []
        return self._chunks(request) if request.name == vehicle.map else []

    def new_offers(self) -> list[tuple[str, MapOffer]]:
        """Returns an offer for each vehicle whose map got a new version or vehicle since the last call."""
        with self._engine.connect() as connection:
            active = maps.active_versions(connection)
            changed = [name for name in active if active[name] != self._offered.get(name)]
            concerned = vehicles.on_maps(connection, changed) if changed else []
        self._offered = active
        return [(vehicle.id, _offer(active[vehicle.map])) for vehicle in concerned]

    def _chunks(self, fetch: Fetch) -> Sequence[Message]:
        try:
            manifest_blob, tile_hashes = self._contents(fetch.name, fetch.version)
        except KeyError:
            return []
        with self._engine.connect() as connection:
            tiles = maps.packed_tiles(connection, tile_hashes & {wanted for wanted, _ in fetch.parts})
        return list(answer_fetch(fetch, tiles | manifest_blob))

    def _read_contents(self, name: str, version: int) -> tuple[dict[str, bytes], frozenset[str]]:
        """Returns a version's packed manifest by its hash, and the hashes of its tiles."""
        with self._engine.connect() as connection:
            manifest = maps.manifest_of(connection, name, version)
        return {manifest.hash: pack_manifest(manifest)}, frozenset(each for _, _, each in manifest.tiles)


def _offer(active: maps.ActiveVersion) -> MapOffer:
    return MapOffer(name=active.name, version=active.version, manifest=active.hash)
