"""Reads the ROS 1 bag format, version 2.0."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from edge.inputs.bags.records import Record, Topic, Wanted, read_exactly, read_up_to, topic, unpack

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"


def read_ros1(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Yields the wanted messages. Raises EOFError at the end of a file that was not closed."""
    topics: dict[bytes, Topic | None] = {}
    index_at = 0
    with path.open("rb") as file:
        file.seek(len(MAGIC))
        for header, data in _records(file, in_chunk=False):
            if header[b"op"] == _MESSAGE and (source := topics[header[b"conn"]]):
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield source, seconds + nanoseconds * 1e-9, data
            elif header[b"op"] == _CONNECTION:
                source = topic(header[b"topic"].decode(), _fields(data)[b"type"].decode(), ros1=True)
                topics[header[b"conn"]] = source if wanted(source) else None
            elif header[b"op"] == _BAG_HEADER:
                index_at = _integer(header[b"index_pos"])
        if not 0 < index_at <= file.tell():
            raise EOFError


def _records(file: IO[bytes], in_chunk: bool) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    while length := file.read(4):
        header = _fields(read_exactly(file, _integer(length)))
        size = _integer(read_exactly(file, 4))
        data = read_up_to(file, size)
        if header[b"op"] == _CHUNK and not in_chunk:
            plain = unpack(header[b"compression"].decode(), data, _integer(header[b"size"]))
            yield from _records(io.BytesIO(plain), in_chunk=True)
        if len(data) < size:
            raise EOFError
        yield header, data


def _fields(block: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(block):
        end = at + 4 + _integer(block[at : at + 4])
        name, value = block[at + 4 : end].split(b"=", 1)
        fields[name], at = value, end
    return fields


def _integer(data: bytes) -> int:
    return int.from_bytes(data, "little")
