"""Assembles one version of a map from chunks, and accepts nothing that does not match its hash."""

import logging
from collections.abc import Iterable
from itertools import islice

from fleet.maps.manifest import Manifest
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import MAX_TILE_BYTES, Tile, TileKey
from fleet.wire.maps import MAX_CHUNK_BYTES, MIN_CHUNK_BYTES, Chunk, Fetch, MapOffer, unpack_manifest

PARTS_AT_ONCE = 16  # Receipts share the link, and should not wait behind megabytes of tiles.

logger = logging.getLogger(__name__)


class Download:
    """A download fetches a version's manifest, and then the tiles that are not among `known`."""

    def __init__(self, offer: MapOffer, known: Iterable[Tile]) -> None:
        self.offer = offer
        self.tiles = {tile.hash: tile for tile in known}
        self.awaited: set[str] = set()  # Parts of the last request that have no good answer yet.
        self._manifest: Manifest | None = None
        self._keys: dict[str, TileKey] = {}
        self._partial = {offer.manifest: b""}
        self.chunk_bytes = MAX_CHUNK_BYTES
        self._warned = False

    def request(self) -> Fetch:
        if self.awaited:  # The broker may be dropping large payloads.
            self.chunk_bytes = max(self.chunk_bytes // 2, MIN_CHUNK_BYTES)
        parts = [(blob_hash, len(blob)) for blob_hash, blob in islice(self._partial.items(), PARTS_AT_ONCE)]
        self.awaited = {blob_hash for blob_hash, _ in parts}
        return Fetch(
            name=self.offer.name, version=self.offer.version, parts=parts, chunk_bytes=self.chunk_bytes
        )

    def take(self, chunk: Chunk) -> None:
        """Adds a chunk. It ignores repeats, and chunks that nobody asked for."""
        blob = self._partial.get(chunk.hash)
        if blob is None or chunk.offset != len(blob) or not chunk.data:
            return
        self._partial[chunk.hash] = blob = blob + chunk.data
        try:
            if self._manifest and chunk.size > 2 * MAX_TILE_BYTES:
                raise ValueError("a tile is too large")
            if len(blob) >= chunk.size:
                self._accept(chunk.hash, blob)
        except ValueError as error:
            self._partial[chunk.hash] = b""
            if not self._warned:
                problem = str(error).splitlines()[0]
                logger.warning("map %s came damaged (%s); fetching that part again", self.offer.name, problem)
            self._warned = True
        else:
            self.awaited.discard(chunk.hash)

    def result(self) -> SiteMap | None:
        """Returns the map, or None until every part has arrived."""
        if self._partial or self._manifest is None:
            return None
        tiles = (self.tiles[tile_hash] for _, _, tile_hash in self._manifest.tiles)
        return SiteMap.from_tiles(tiles, self._manifest.reflectors)

    def _accept(self, blob_hash: str, blob: bytes) -> None:
        if self._manifest is None:
            manifest = unpack_manifest(blob)
            if manifest.hash != blob_hash:
                raise ValueError("the manifest does not match its hash")
            self._manifest = manifest
            self._keys = {tile_hash: (tx, ty) for tx, ty, tile_hash in manifest.tiles}
            self._partial |= {each: b"" for each in self._keys if each not in self.tiles}
        else:
            tile = Tile.from_bytes(blob)
            if tile.hash != blob_hash or tile.key != self._keys[blob_hash]:
                raise ValueError("a tile does not match its hash")
            self.tiles[blob_hash] = tile
        del self._partial[blob_hash]
