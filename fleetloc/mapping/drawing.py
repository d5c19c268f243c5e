"""Draws a map from scans at known poses."""

from collections.abc import Callable, Iterable

import numpy as np

from edge import measurements as pt
from fleet.arrays import Floats, Ints
from fleet.errors import InputError
from fleet.maps.cells import cell_index
from fleet.maps.manifest import check_extent
from fleet.maps.persistence import with_persistence
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS
from fleetloc.mapping.moments import Moments
from fleetloc.mapping.posed_scan import MAX_RANGE_M, PosedScan, facings
from fleetloc.mapping.tracing import Tracing

MAX_COORDINATE_M = 2e7  # Holds any UTM frame.


def draw_map(scans: Callable[[], Iterable[PosedScan]]) -> SiteMap:
    """Draws the cells that the scans hit, without those that later beams passed through.

    `scans` is called twice and must give the same both times, so that none has to be kept.
    """
    moments = Moments()
    low, high = np.full(2, np.inf), np.full(2, -np.inf)
    for posed in scans():
        beams = posed.beams()
        beams = beams[beams[:, pt.RANGE] <= MAX_RANGE_M]
        if len(beams):
            ends = np.ascontiguousarray(np.vstack([beams[:, : pt.PY + 1], beams[:, pt.OX : pt.OY + 1]]).T)
            low, high = np.minimum(low, ends.min(axis=1)), np.maximum(high, ends.max(axis=1))
            bounds = _cell_bounds(low, high)
            moments.add(beams[:, : pt.PY + 1], facings(beams))
    cells = moments.cells()
    if not len(cells):
        raise InputError(
            f"no scan holds a return within {MAX_RANGE_M:g} m; check the lasers in the vehicle file"
        )
    tracing = Tracing(cells, *bounds)
    for posed in scans():
        tracing.add(posed)
    return SiteMap.from_cells(with_persistence(cells[tracing.stayed()]), tracing.free_space())


def _cell_bounds(low: Floats, high: Floats) -> tuple[Ints, Ints]:
    """Returns the first and last cell index of a box, with a cell to spare for rounding."""
    try:
        if not max(*-low, *high) < MAX_COORDINATE_M:
            raise ValueError(f"a scan lies over {MAX_COORDINATE_M / 1000:,.0f} km from the origin")
        first, last = cell_index(low) - 1, cell_index(high) + 1
        check_extent(tuple((first // TILE_CELLS).tolist()), tuple((last // TILE_CELLS).tolist()))
    except ValueError as error:
        raise InputError(f"cannot draw the map: {error}; check that the poses are in metres") from None
    return first, last
