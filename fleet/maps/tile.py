"""Defines the tile, the unit in which a map is hashed, stored and sent."""

import hashlib
import struct
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleet.arrays import Bools, Records
from fleet.maps.cells import CELL, cell_keys, check_cells
from fleet.maps.packing import inflate

TILE_CELLS = 64

TileKey = tuple[int, int]  # (ix // TILE_CELLS, iy // TILE_CELLS)

_HEADER = struct.Struct("<4sii")  # magic with the format version, then the key
_MAGIC = b"FLT1"
_CELLS_AT = _HEADER.size + TILE_CELLS**2 // 8
MAX_TILE_BYTES = _CELLS_AT + TILE_CELLS**2 * CELL.itemsize


@dataclass(frozen=True, eq=False)
class Tile:
    """A tile is a square of 64 by 64 cells of the map, with the open floor in that square."""

    key: TileKey
    cells: Records  # CELL, ordered by row and then column
    free: Bools  # [row, column]: known to be open floor

    @cached_property
    def hash(self) -> str:
        """Identifies the tile by the SHA-256 of its uncompressed content, which no zlib build can change."""
        return hashlib.sha256(self._content()).hexdigest()

    def to_bytes(self) -> bytes:
        return zlib.compress(self._content())

    @classmethod
    def from_bytes(cls, data: bytes) -> "Tile":
        """Raises ValueError for anything but a whole, plausible tile."""
        raw = inflate(data, MAX_TILE_BYTES)
        if len(raw) < _CELLS_AT or not raw.startswith(_MAGIC) or (len(raw) - _CELLS_AT) % CELL.itemsize:
            raise ValueError("not a tile of a known format")
        _, tx, ty = _HEADER.unpack_from(raw)
        free = np.unpackbits(np.frombuffer(raw[_HEADER.size : _CELLS_AT], np.uint8)).astype(np.bool_)
        cells = np.frombuffer(raw, CELL, offset=_CELLS_AT)
        check_cells(cells)
        inside = (cells["ix"] // TILE_CELLS == tx) & (cells["iy"] // TILE_CELLS == ty)
        if not inside.all() or (np.diff(cell_keys(cells["ix"], cells["iy"])) <= 0).any():
            raise ValueError("a tile's cells are out of place")
        return cls((tx, ty), cells, free.reshape(TILE_CELLS, TILE_CELLS))

    def _content(self) -> bytes:
        return _HEADER.pack(_MAGIC, *self.key) + np.packbits(self.free).tobytes() + self.cells.tobytes()
