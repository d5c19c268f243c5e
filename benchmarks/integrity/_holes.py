"""Maps that lack a part of the site."""

from pathlib import Path

import numpy as np

from benchmarks.integrity._cache import MAPPING, cached
from fleet.maps.cells import CELL_M, means
from fleet.maps.flmap import write_flmap
from fleet.maps.load import load_map
from fleet.maps.site_map import FreeSpace, SiteMap


def with_hole(map_path: Path, centre: tuple[float, float], side_m: float) -> Path:
    """A copy of the map that knows neither walls nor open floor in that square."""

    def write(out: Path) -> None:
        site_map = load_map(map_path)
        cells, free = site_map.cells(), site_map.free_space()
        rows, columns = (np.indices(free.mask.shape) + 0.5).astype(float)
        off_m = np.abs((np.stack([columns, rows], axis=-1) + free.corner) * CELL_M - centre).max(axis=-1)
        kept = np.abs(means(cells) - centre).max(axis=1) > side_m / 2
        write_flmap(
            out, SiteMap.from_cells(cells[kept], FreeSpace(free.corner, free.mask & (off_m > side_m / 2)))
        )

    return cached(
        f"{map_path} {centre} {side_m}", ".flmap", (*MAPPING, "benchmarks/integrity/_holes.py"), write
    )
