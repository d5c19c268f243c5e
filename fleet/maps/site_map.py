"""Defines the static map of a site or of one floor."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fleet.arrays import Bools, Records
from fleet.maps.cells import CELL, cell_keys
from fleet.maps.manifest import Manifest, check_extent
from fleet.maps.reflector import Reflector
from fleet.maps.tile import TILE_CELLS, Tile, TileKey


@dataclass(frozen=True)
class FreeSpace:
    """Free space is the known open floor, as a dense grid: `mask[iy - corner[1], ix - corner[0]]`."""

    corner: tuple[int, int]
    mask: Bools


@dataclass(frozen=True, eq=False)
class SiteMap:
    """A site map is an immutable set of tiles and reflectors. Either of the two may be empty."""

    tiles: Mapping[TileKey, Tile] = field(default_factory=dict)
    reflectors: tuple[Reflector, ...] = ()

    @classmethod
    def from_tiles(cls, tiles: Iterable[Tile], reflectors: Iterable[Reflector] = ()) -> "SiteMap":
        return cls({tile.key: tile for tile in sorted(tiles, key=lambda each: each.key)}, tuple(reflectors))

    @classmethod
    def from_cells(
        cls, cells: Records, free: FreeSpace | None = None, reflectors: Iterable[Reflector] = ()
    ) -> "SiteMap":
        """Builds a map from cells, at most one for each square. Raises ValueError past the size limit."""
        cells = cells[np.argsort(cell_keys(cells["ix"], cells["iy"]))]
        cells = cells[np.lexsort((cells["iy"] // TILE_CELLS, cells["ix"] // TILE_CELLS))]
        keys = np.column_stack([cells["ix"], cells["iy"]]) // TILE_CELLS
        unique, starts = np.unique(keys, axis=0, return_index=True)
        groups = np.split(cells, starts)[1:]
        cells_of = {(int(tx), int(ty)): group for (tx, ty), group in zip(unique, groups, strict=True)}
        free_of = _cut(free) if free else {}
        nothing_free = np.zeros((TILE_CELLS, TILE_CELLS), np.bool_)
        site_map = cls.from_tiles(
            (
                Tile(key, cells_of.get(key, cells[:0]), free_of.get(key, nothing_free))
                for key in cells_of | free_of
            ),
            reflectors,
        )
        check_extent(*site_map.tile_bounds())
        return site_map

    def with_reflectors(self, reflectors: Iterable[Reflector]) -> "SiteMap":
        return SiteMap(self.tiles, tuple(reflectors))

    def manifest(self) -> Manifest:
        tiles = sorted((*key, tile.hash) for key, tile in self.tiles.items())
        return Manifest(tiles=tiles, reflectors=list(self.reflectors))

    def cells(self) -> Records:
        return np.concatenate([np.zeros(0, CELL), *(tile.cells for tile in self.tiles.values())])

    def tile_bounds(self) -> tuple[TileKey, TileKey]:
        """Returns the lowest and the highest tile column and row."""
        columns, rows = zip(*(self.tiles or [(0, 0)]), strict=True)
        return (min(columns), min(rows)), (max(columns), max(rows))

    def free_space(self) -> FreeSpace:
        """Returns the open floor as one grid over the bounding box of the tiles."""
        low, high = self.tile_bounds()
        blocks = np.zeros((high[1] - low[1] + 1, TILE_CELLS, high[0] - low[0] + 1, TILE_CELLS), np.bool_)
        for (tx, ty), tile in self.tiles.items():
            blocks[ty - low[1], :, tx - low[0], :] = tile.free
        corner = (low[0] * TILE_CELLS, low[1] * TILE_CELLS)
        return FreeSpace(corner, blocks.reshape(len(blocks) * TILE_CELLS, -1))


def _cut(free: FreeSpace) -> dict[TileKey, Bools]:
    (tx, left), (ty, below) = (divmod(each, TILE_CELLS) for each in free.corner)
    rows, columns = free.mask.shape
    padded = np.pad(
        free.mask, ((below, -(rows + below) % TILE_CELLS), (left, -(columns + left) % TILE_CELLS))
    )
    blocks = padded.reshape(
        padded.shape[0] // TILE_CELLS, TILE_CELLS, padded.shape[1] // TILE_CELLS, TILE_CELLS
    )
    return {
        (tx + int(column), ty + int(row)): blocks[row, :, column, :].copy()
        for row, column in np.argwhere(blocks.any(axis=(1, 3)))
    }
