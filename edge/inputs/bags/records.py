"""Defines the types and the decompression that the three bag formats share."""

import bz2
import io
import sys
from collections.abc import Callable
from typing import IO, Any, NamedTuple

import lz4.frame  # type: ignore[import-untyped]

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD_BYTES = 256_000_000  # Far above any chunk or camera image.
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

_DECOMPRESSORS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}


class Topic(NamedTuple):
    """A topic is a named stream of messages of one type in a bag."""

    name: str
    type: str  # as ROS 2 spells it: sensor_msgs/msg/Imu
    ros1: bool  # how its messages are encoded


Record = tuple[Topic, float, bytes]  # with the time of arrival
Wanted = Callable[[Topic], bool]


def topic(name: str, type_name: str, ros1: bool) -> Topic:
    return Topic(name, type_name if "/msg/" in type_name else type_name.replace("/", "/msg/"), ros1)


def read_up_to(file: IO[bytes], size: int) -> bytes:
    if size > MAX_RECORD_BYTES:
        raise ValueError("a record has an impossible size")
    return file.read(size)


def read_exactly(file: IO[bytes], size: int) -> bytes:
    data = read_up_to(file, size)
    if len(data) < size:
        raise EOFError
    return data


def unpack(compression: str, data: bytes, size: int = MAX_RECORD_BYTES) -> bytes:
    """Decompresses as much as `data` holds, up to `size` bytes."""
    if compression in ("", "none"):
        return data
    try:
        return bytes(_DECOMPRESSORS[compression]().decompress(data, min(size, MAX_RECORD_BYTES)))
    except (KeyError, OSError, RuntimeError, zstd.ZstdError) as error:
        raise ValueError("a chunk cannot be unpacked") from error


def unpack_file(packed: IO[bytes], plain: IO[bytes]) -> None:
    """Decompresses a zstd file. If it is damaged, this raises EOFError after writing what was whole."""
    try:
        with zstd.open(packed) as source:
            while block := source.read1(io.DEFAULT_BUFFER_SIZE * 16):
                plain.write(block)
    except zstd.ZstdError as error:
        raise EOFError from error
