"""Recovers the rows that are left in an SQLite file that was cut short.

A table's rows lie in leaf pages, which SQLite reaches through inner pages that may have been in the lost
part. So this looks at every page by itself. The layout is that of sqlite.org/fileformat2.html.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

Value = int | bytes | None  # Text stays bytes. None also stands for a kind that no bag needs.

_TABLE_LEAF = b"\x0d"
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by serial type


def page_size(path: Path) -> int:
    with path.open("rb") as file:
        stated = int.from_bytes(file.read(18)[16:], "big")
    return 65536 if stated == 1 else max(stated, 512)


def surviving_rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    """Yields the id and the values of each whole row of any table, in the order of the ids."""
    size = page_size(path)
    with path.open("rb") as file:
        leaves = []
        for number in range(2, path.stat().st_size // size + 1):  # The first page holds the schema.
            with suppress(IndexError, struct.error):
                ids = [row_id for row_id, _, _ in _cells(_page(file, number, size))]
                if ids and all(ids):  # Ids start at 1, so a 0 lies in a part that was never written.
                    leaves.append((ids[0], number))
        for _, number in sorted(leaves):
            page = _page(file, number, size)
            for row_id, length, at in _cells(page):
                with suppress(EOFError, IndexError):
                    yield row_id, _values(_payload(file, page, at, length))


def _page(file: IO[bytes], number: int, size: int) -> bytes:
    file.seek(max(number - 1, 0) * size)
    page = file.read(size)
    if number < 1 or len(page) < size:
        raise EOFError
    return page


def _cells(page: bytes) -> Iterator[tuple[int, int, int]]:
    """Yields the id, the length and the offset of each row in a leaf page."""
    count = int.from_bytes(page[3:5], "big") if page.startswith(_TABLE_LEAF) else 0
    for cell in struct.unpack_from(f">{count}H", page, 8):
        length, at = _varint(page, cell)
        row_id, at = _varint(page, at)
        yield row_id, length, at


def _payload(file: IO[bytes], page: bytes, at: int, length: int) -> bytes:
    """Returns a row's bytes. A long row goes on in a chain of overflow pages."""
    size = len(page)
    most, least = size - 35, (size - 12) * 32 // 255 - 23
    if length <= most:
        return page[at : at + length]
    local = least + (length - least) % (size - 4)
    local = local if local <= most else least
    data, following = bytearray(page[at : at + local]), page[at + local : at + local + 4]
    seen = set()
    while len(data) < length:
        overflow = _page(file, int.from_bytes(following, "big"), size)
        if following in seen or not any(overflow):  # A loop, or a page that was never written.
            raise EOFError
        seen.add(following)
        data += overflow[4:]
        following = overflow[:4]
    return bytes(data[:length])


def _values(payload: bytes) -> list[Value]:
    header_end, at = _varint(payload, 0)
    values: list[Value] = []
    start = header_end
    while at < header_end:
        kind, at = _varint(payload, at)
        length = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES.get(kind, 8 * (kind == 7))
        field, start = payload[start : start + length], start + length
        if kind in _INTEGER_BYTES:
            values.append(int.from_bytes(field, "big", signed=True))
        else:
            values.append(field if kind >= 12 else {8: 0, 9: 1}.get(kind))
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Returns the variable-length integer at an offset, and where the next field starts."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9
