"""Map distribution. The vehicle asks until it has an answer, so the server keeps no state for it.

All at QoS 0, with no envelope, nothing retained:

| the vehicle sends | the server answers |
|---|---|
| `MapQuery` | `MapOffer` for the active version of that vehicle's map; nothing if there is none |
| `Fetch` | the `Chunk`s of `answer_fetch` |

When a version becomes active, the server also sends each vehicle the offer unasked.
"""

import zlib
from collections.abc import Iterator, Mapping
from typing import ClassVar

from pydantic import Field

from fleet.maps.manifest import Manifest, TileHash
from fleet.maps.packing import inflate
from fleet.wire.message import BinaryMessage, Count, MapVersion, Message
from fleet.wire.topics import Down, Id, Up

MAX_FETCH_PARTS = 32
MIN_CHUNK_BYTES = 1024
MAX_CHUNK_BYTES = 32_768
MAX_BLOB_BYTES = 32_000_000  # The largest manifest.


class MapQuery(Message):
    """A query asks the server which map version the vehicle should run.

    The vehicle sends it on connecting and every half minute. The server knows which map the vehicle belongs
    on.
    """

    kind: ClassVar[str] = Up.MAP_QUERY


class MapOffer(Message):
    """An offer names the map version that a vehicle should run, and the hash of its manifest."""

    kind: ClassVar[str] = Down.MAP

    name: Id
    version: MapVersion
    manifest: TileHash  # `Manifest.hash`


class Fetch(Message):
    """A fetch asks for the next chunk of each of some blobs. A blob is an encoded manifest or tile."""

    kind: ClassVar[str] = Up.FETCH

    name: Id
    version: MapVersion
    parts: list[tuple[TileHash, Count]] = Field(min_length=1, max_length=MAX_FETCH_PARTS)  # hash and offset
    # The vehicle lowers this when nothing comes back, in case the broker drops large payloads.
    chunk_bytes: int = Field(default=MAX_CHUNK_BYTES, ge=MIN_CHUNK_BYTES, le=MAX_CHUNK_BYTES)


class Chunk(BinaryMessage):
    """A chunk is one piece of a blob, sent in answer to a `Fetch`."""

    kind: ClassVar[str] = Down.CHUNK

    hash: TileHash
    offset: Count
    size: int = Field(ge=1, le=MAX_BLOB_BYTES)  # of the whole blob


def answer_fetch(fetch: Fetch, blobs: Mapping[str, bytes]) -> Iterator[Chunk]:
    """Yields the server's replies to a fetch. A hash that `blobs` lacks gets no reply.

    A blob is `pack_manifest(manifest)` under `manifest.hash`, or `tile.to_bytes()` under `tile.hash`.
    """
    for blob_hash, offset in fetch.parts:
        blob = blobs.get(blob_hash, b"")
        if data := blob[offset : offset + fetch.chunk_bytes]:
            yield Chunk(hash=blob_hash, offset=offset, size=len(blob), data=data)


def pack_manifest(manifest: Manifest) -> bytes:
    return zlib.compress(manifest.model_dump_json().encode())


def unpack_manifest(blob: bytes) -> Manifest:
    """Raises ValueError."""
    return Manifest.model_validate_json(inflate(blob, MAX_BLOB_BYTES))
