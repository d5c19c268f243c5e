"""Finds what differs between two maps, cell by cell."""

from dataclasses import dataclass

import numpy as np

from fleet.arrays import Records
from fleet.maps.cells import cell_keys
from fleet.maps.manifest import Manifest
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TileKey


@dataclass(frozen=True, eq=False)
class Difference:
    """A difference holds the cells that a newer map has added, removed or altered."""

    added: Records
    removed: Records
    altered: Records  # In both maps, with other moments or another weight.

    def counts(self) -> dict[str, int]:
        return {"added": len(self.added), "removed": len(self.removed), "altered": len(self.altered)}


def difference(old: SiteMap, new: SiteMap) -> Difference:
    before, after = old.cells(), new.cells()
    keys = (cell_keys(each["ix"], each["iy"]) for each in (before, after))
    _, was, stays = np.intersect1d(next(keys), next(keys), assume_unique=True, return_indices=True)
    altered = after[stays][after[stays] != before[was]]
    return Difference(np.delete(after, stays), np.delete(before, was), altered)


def changed_tiles(old: Manifest, new: Manifest) -> set[TileKey]:
    return {(tx, ty) for tx, ty, _ in set(old.tiles) ^ set(new.tiles)}


def changed_reflectors(old: Manifest, new: Manifest) -> list[str]:
    """Returns the ids of the reflectors that were added, removed or surveyed anew."""
    before, after = ({each.id: each for each in manifest.reflectors} for manifest in (old, new))
    return sorted(name for name in before | after if before.get(name) != after.get(name))
