"""Decompresses cell data that may come from anyone, within a limit on its size."""

import zlib


def inflate(data: bytes, limit_bytes: int) -> bytes:
    """Decompress, or raise ValueError without ever holding more than the limit."""
    stream = zlib.decompressobj()
    try:
        raw = stream.decompress(data, limit_bytes + 1)
    except zlib.error:
        raise ValueError("the compressed data is damaged") from None
    if len(raw) > limit_bytes:
        raise ValueError(f"the data unpacks to more than {limit_bytes:,} bytes")
    if not stream.eof or stream.unused_data:
        raise ValueError("the compressed data is cut short or has a tail")
    return raw
