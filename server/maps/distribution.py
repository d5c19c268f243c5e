"""Answers vehicles' questions about their map. Keeps nothing that a restart would lose."""

from collections.abc import Sequence
from functools import lru_cache

from sqlalchemy import Engine

from fleet.wire.maps import Fetch, MapOffer, MapQuery, answer_fetch, pack_manifest
from fleet.wire.message import Message
from fleet.wire.topics import Up
from server.store import maps, vehicles

CACHED_VERSIONS = 16  # The old and the new version of each floor.


class Distribution:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._offered: dict[str, maps.ActiveVersion] = {}
        self._contents = lru_cache(CACHED_VERSIONS)(self._read_contents)  # Versions never change.

    def answer(self, vehicle_id: str, kind: str, payload: bytes) -> Sequence[Message]:
        """A vehicle gets nothing of a map that is not its own. Raises WireError."""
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
        """An offer for each vehicle whose map has a new version or a new vehicle, through any server."""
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
        with self._engine.connect() as connection:
            manifest = maps.manifest_of(connection, name, version)
        return {manifest.hash: pack_manifest(manifest)}, frozenset(each for _, _, each in manifest.tiles)


def _offer(active: maps.ActiveVersion) -> MapOffer:
    return MapOffer(name=active.name, version=active.version, manifest=active.hash)
