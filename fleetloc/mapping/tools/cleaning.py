"""Removes from a map what later recordings see through (Millqvist and Vinkas, 3.4.6)."""

from collections.abc import Iterable, Iterator

import numpy as np

from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.matching.matcher import match
from edge.measurements import OX, OY, Measurement, Scan
from edge.scan.points import PATH_KNOTS, deskew, sweep_s
from edge.scan.sweep import Sigmas
from fleet.errors import InputError
from fleet.geometry import Pose
from fleet.maps.cells import CELL_M, cell_index
from fleet.maps.site_map import SiteMap
from fleet.maps.tile import TILE_CELLS
from fleet.states import State
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.posed_scan import MAX_RANGE_M, PosedScan
from fleetloc.mapping.tracing import Tracing

MIN_EXPLAINED = 0.5  # A scan that fits less may be misplaced, and would then see through true walls.
MAX_DISAGREEMENT_M = 0.05  # The localizer and a match on the static map alone must agree this well.
ROOM_M = 10.0  # A vehicle further than this beyond the map's tiles is not on it.
TRACKED = Sigmas(0.02, 0.005)


class Cleaning:
    """A cleaning localizes recordings on a map, and counts the beams that pass through the map's cells."""

    def __init__(self, site_map: SiteMap) -> None:
        self._map, self._cells = site_map, site_map.cells()
        if not len(self._cells):
            raise InputError("the map has no walls to clean; give one that has")
        self._prepared = PreparedMap(site_map)
        low, high = (np.array(each) * TILE_CELLS * CELL_M for each in site_map.tile_bounds())
        self._low, self._high = low - ROOM_M, high + TILE_CELLS * CELL_M + ROOM_M
        reach_m = MAX_RANGE_M + 1.0
        self._tracing = Tracing(
            self._cells, cell_index(self._low - reach_m), cell_index(self._high + reach_m)
        )

    def add(
        self, measurements: Iterable[Measurement], settings: VehicleSettings, start: Pose | None = None
    ) -> tuple[int, int]:
        """Returns how many scans were surely placed, and how many there were."""
        used = total = 0
        for posed in self._placed(measurements, settings, start):
            total += 1
            if posed is not None:
                self._tracing.add(posed)
                used += 1
        return used, total

    def cleaned(self) -> SiteMap:
        stayed, floor = self._tracing.stayed(), self._map.free_space()
        gone = self._cells[~stayed]
        floor.mask[gone["iy"] - floor.corner[1], gone["ix"] - floor.corner[0]] = True
        return SiteMap.from_cells(self._cells[stayed], floor, self._map.reflectors)

    def _placed(
        self, measurements: Iterable[Measurement], settings: VehicleSettings, start: Pose | None
    ) -> Iterator[PosedScan | None]:
        localizer = Localizer(None, settings, start=start, rng=np.random.default_rng(0))
        localizer.set_map(self._prepared)
        for each in measurements:
            estimate = localizer.process(each)
            if isinstance(each, Scan):
                if estimate is None or estimate.state != State.LOCALIZED:
                    yield None
                    continue
                estimate = localizer.as_measured(estimate, each)
                path = np.outer(np.linspace(0.0, sweep_s(each), PATH_KNOTS), estimate.twist)
                posed = PosedScan(each, estimate.pose, path)
                yield posed if self._is_sure(posed) else None

    def _is_sure(self, posed: PosedScan) -> bool:
        points = deskew(posed.scan, posed.path)
        if not len(points):
            return False
        found = match(self._prepared.field, points, posed.pose, TRACKED)
        origins = posed.beams()[:, OX : OY + 1]
        return bool(
            found.explained >= MIN_EXPLAINED
            and found.pose.distance(posed.pose) <= MAX_DISAGREEMENT_M
            and ((origins > self._low) & (origins < self._high)).all()
        )
