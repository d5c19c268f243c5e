"""Defines the manifest, which lists a map's tiles by their hashes.

Comparing two manifests tells two maps apart, and shows which tiles a vehicle has to fetch.
"""

import hashlib
import json
from typing import Annotated, Literal

from pydantic import Field, model_validator
from typing_extensions import Self

from fleet.maps.cells import CELL_M
from fleet.maps.reflector import MAX_REFLECTORS, Reflector
from fleet.maps.tile import TILE_CELLS, TileKey
from fleet.settings import Section

FORMAT = 1
MAX_TILES = 25_000  # One square kilometre. The vehicle holds a dense index over the bounding box.
_INDEX_LIMIT = 2**31 // TILE_CELLS  # A cell's index has 32 bits.

_TileIndex = Annotated[int, Field(ge=-_INDEX_LIMIT, lt=_INDEX_LIMIT)]
TileHash = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]


def check_extent(low: TileKey, high: TileKey) -> None:
    """Raise ValueError if the box between two tiles is larger than a map may be."""
    columns, rows = high[0] - low[0] + 1, high[1] - low[1] + 1
    if columns * rows > MAX_TILES:
        side_m = TILE_CELLS * CELL_M
        raise ValueError(
            f"the map spans {columns * side_m:,.0f} x {rows * side_m:,.0f} m, past the limit of 1 km2; "
            "check its scale, or split it"
        )


class Manifest(Section):
    """A manifest names every tile of a map by key and hash, and lists the map's reflectors."""

    format: Literal[1] = 1
    tiles: list[tuple[_TileIndex, _TileIndex, TileHash]] = Field(max_length=MAX_TILES)  # key and hash, sorted
    reflectors: list[Reflector] = Field(default=[], max_length=MAX_REFLECTORS)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len({(tx, ty) for tx, ty, _ in self.tiles}) < len(self.tiles):
            raise ValueError("a tile is listed twice")
        if len({each.id for each in self.reflectors}) < len(self.reflectors):
            raise ValueError("a reflector id is used twice")
        if self.tiles:
            columns, rows, _ = zip(*self.tiles, strict=True)
            check_extent((min(columns), min(rows)), (max(columns), max(rows)))
        return self

    @property
    def hash(self) -> str:
        """Identifies the map. Defaults are left out, so that a new field does not change the hash of older
        maps.
        """
        content = json.dumps(self.model_dump(exclude_defaults=True), sort_keys=True)
        return hashlib.sha256(content.encode()).hexdigest()
