"""Defines the map delta, in which a vehicle tells the server where it saw the static map to be wrong."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from fleet.arrays import Bools, Bytes, Records
from fleet.maps.cells import CELL, CELL_M, check_cells
from fleet.maps.packing import inflate

MAX_DELTA_CELLS = 4000

# The vehicle and the server both use these three limits to tell whether two cells show the same surface.
LAYER_M = 0.2  # A surface this close in front of or behind a mapped one is taken for the same surface.
ABREAST_M = 0.07  # A point further along the surface than this belongs to the next cell.
# This is a dead band. A smaller offset may be the error of the poses, and following it would make the map
# drift.
OFF_M = 0.03

_HEADER = struct.Struct("<4sI")  # magic with the format version, then the number of cells
_MAGIC = b"FLD1"
_MEAN_STEP_M = CELL_M / 1000
_SPREAD_STEP_M = CELL_M / 2 / 250

# A delta is sent column by column, with each index as a step from the cell before, since that compresses
# well.
_COLUMNS = (
    ("<i4", 2),  # ix, iy
    ("<u2", 1),  # count
    ("<u2", 2),  # mean
    ("u1", 2),  # standard deviation in x and y
    ("<i2", 1),  # correlation
    ("i1", 2),  # facing
    ("u1", 2),  # occupied and free passes
    ("u1", 2),  # seconds
)
_ROW_BYTES = sum(np.dtype(kind).itemsize * width for kind, width in _COLUMNS)


@dataclass(frozen=True, eq=False)
class MapDelta:
    """A delta lists cells, each with the number of passes that saw it occupied and that saw it free.

    A cell that beams only passed through has a count of 0 and no moments. A row with no passes at all is a
    check (see `checks`).
    """

    cells: Records  # CELL
    occupied_passes: Bytes
    free_passes: Bytes
    timing: Bytes | None = None  # See `seconds`; None if all was seen at the delta's own time.

    @property
    def seconds(self) -> Bytes:
        """Returns (n, 2): how long before the delta's time each cell was last seen, and for how long until
        then.
        """
        return np.zeros((len(self), 2), np.uint8) if self.timing is None else self.timing

    def __len__(self) -> int:
        return len(self.cells)

    def only(self, rows: Bools) -> "MapDelta":
        """Returns the delta with only the marked rows."""
        return MapDelta(
            self.cells[rows], self.occupied_passes[rows], self.free_passes[rows], self.seconds[rows]
        )

    def without_checks(self) -> "MapDelta":
        return self.only((self.occupied_passes > 0) | (self.free_passes > 0))

    def to_bytes(self) -> bytes:
        """Encodes the delta. Means are rounded to 0.1 mm, and standard deviations to 0.2 mm."""
        cells = self.cells
        spread = np.sqrt(np.maximum(cells["cov"][:, ::2], 0))
        columns = (
            np.diff(np.column_stack([cells["ix"], cells["iy"]]), axis=0, prepend=0),
            np.minimum(np.ceil(cells["count"]), 65535),
            np.clip(cells["mean"] / _MEAN_STEP_M, 0, 1000),
            np.minimum(spread / _SPREAD_STEP_M, 255),
            np.clip(cells["cov"][:, 1] / np.maximum(spread.prod(axis=1), 1e-12), -1, 1) * 1000,
            cells["facing"] * 127,
            np.column_stack([self.occupied_passes, self.free_passes]),
            self.seconds,
        )
        body = (
            np.rint(each).astype(kind).T.tobytes() for each, (kind, _) in zip(columns, _COLUMNS, strict=True)
        )
        return zlib.compress(_HEADER.pack(_MAGIC, len(cells)) + b"".join(body))

    @classmethod
    def from_bytes(cls, data: bytes) -> "MapDelta":
        """Raises ValueError for anything but a whole, plausible delta."""
        raw = inflate(data, _HEADER.size + MAX_DELTA_CELLS * _ROW_BYTES)
        size = (len(raw) - _HEADER.size) // _ROW_BYTES
        if (
            size < 0
            or raw[: _HEADER.size] != _HEADER.pack(_MAGIC, size)
            or (len(raw) - _HEADER.size) % _ROW_BYTES
        ):
            raise ValueError("not a map delta of a known format")
        columns, offset = [], _HEADER.size
        for kind, width in _COLUMNS:
            columns.append(np.frombuffer(raw, kind, size * width, offset).reshape(width, size))
            offset += columns[-1].nbytes
        steps, count, mean, spread_steps, correlation, facing, passes, seconds = columns
        sd_x, sd_y = spread_steps * _SPREAD_STEP_M
        cells = np.zeros(size, CELL)
        cells["ix"], cells["iy"] = np.cumsum(steps, axis=1)
        cells["count"] = count[0]
        cells["mean"] = mean.T * _MEAN_STEP_M
        cells["cov"] = np.column_stack([sd_x**2, sd_x * sd_y * correlation[0] / 1000, sd_y**2])
        cells["facing"] = facing.T / 127
        cells["weight"] = 1.0
        check_cells(cells[cells["count"] > 0])
        return cls(cells, passes[0], passes[1], seconds.T)
