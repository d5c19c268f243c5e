"""Reads the MCAP format."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from edge.inputs.bags.records import Record, Topic, Wanted, read_exactly, read_up_to, topic, unpack

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # kind and size
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel and time of arrival
_CHUNK_HEAD = struct.Struct("<16xQI")  # unpacked size and checksum


def read_mcap(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Yields the wanted messages. Raises EOFError at the end of a file that was not closed."""
    types: dict[int, str] = {}
    topics: dict[int, Topic | None] = {}
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for kind, data in _records(file, in_chunk=False):
            if kind == _MESSAGE:
                channel, arrival_ns = _MESSAGE_HEAD.unpack_from(data)
                if source := topics[channel]:
                    yield source, arrival_ns * 1e-9, data[_MESSAGE_HEAD.size :]
            elif kind == _SCHEMA:
                types[struct.unpack_from("<H", data)[0]] = _string(data, 2)[0]
            elif kind == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", data)
                name, end = _string(data, 4)
                encoding = _string(data, end)[0]
                source = topic(name, types.get(schema, ""), ros1=encoding == "ros1")
                topics[channel] = source if encoding in ("cdr", "ros1") and wanted(source) else None
            elif kind in (_DATA_END, _FOOTER):
                return
    raise EOFError


def _records(file: IO[bytes], in_chunk: bool) -> Iterator[tuple[int, bytes]]:
    while head := file.read(_RECORD.size):
        kind, size = _RECORD.unpack(head)
        if kind == 0:  # A power loss leaves unwritten blocks as zeros.
            raise EOFError
        if kind != _CHUNK or in_chunk:
            yield kind, read_exactly(file, size)
            continue
        data = read_up_to(file, size)
        plain_size, checksum = _CHUNK_HEAD.unpack_from(data)
        compression, end = _string(data, _CHUNK_HEAD.size)
        plain = unpack(compression, data[end + 8 :], plain_size)
        if len(data) == size and checksum and checksum != zlib.crc32(plain):
            raise ValueError("a chunk does not match its checksum")
        yield from _records(io.BytesIO(plain), in_chunk=True)


def _string(data: bytes, at: int) -> tuple[str, int]:
    """Returns the text at an offset, and where the next field starts."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end].decode(), end
