"""A simulated site: vehicles localize and report, and the server's merge job makes the next map."""

from collections.abc import Iterable

import numpy as np

from benchmarks.upkeep._merging import MAP, Merging
from edge.estimate import Estimate
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import Measurement
from fleet.arrays import Floats
from fleet.geometry import wrap
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.wire.reports import MAX_BATCH_POSES, DeltaReport, Health, PoseBatch, PoseRow, Report
from server.alerts.vehicle_rules import wrong_ranges
from server.maps.merge.merge import Outcome, merge
from server.maps.merge.observations import VehicleDelta
from server.settings import MergeSettings

HOUR_S, DAY_S = 3600.0, 86400.0
REPORT_EVERY_S = 1.0
SETTINGS = MergeSettings()
_SURE = ((0.0,) * 6, (0.0,) * 3, State.LOCALIZED, 1.0, 0)  # This is the rest of a pose's row.


class Site:
    """Collects what the vehicles send. Versions that would wait for a person are approved, and counted."""

    def __init__(self, site_map: SiteMap, fleet_size: int) -> None:
        self.prepared = PreparedMap(site_map)
        self.fleet_size = fleet_size
        self.version = 1
        self.approvals = 0
        self.miscalibrated: set[str] = set()  # Those that would raise `calibration_drift` for their ranges.
        self.reports: list[VehicleDelta] = []
        self.tracks: dict[str, Floats] = {}
        self._unstored: list[tuple[str, Report]] = []
        self._merging: Merging | None = None  # Its database starts with the first merge.

    @property
    def map(self) -> SiteMap:
        return self.prepared.site_map

    def drive(
        self, vehicle: str, localizer: Localizer, measurements: Iterable[Measurement]
    ) -> list[Estimate]:
        localizer.set_map(self.prepared)
        estimates: list[Estimate] = []
        poses, due = [], -np.inf
        for estimate in filter(None, map(localizer.process, measurements)):
            estimates.append(estimate)
            if estimate.time >= due:
                due = estimate.time + REPORT_EVERY_S
                poses.append((estimate.time, *estimate.pose))
                self.hear(vehicle, estimate.time, localizer.take_delta())
        self.hear(vehicle, estimates[-1].time, localizer.take_delta(final=True))
        self.track(vehicle, np.array(poses))
        health = Health(t=due, started=0.0, state=estimates[-1].state, calibration=localizer.calibration())
        self._unstored.append((vehicle, health))
        if wrong_ranges(health):
            self.miscalibrated.add(vehicle)
        return estimates

    def hear(self, vehicle: str, time: float, delta: MapDelta | None) -> None:
        if delta:
            report = DeltaReport(t=time, map=MAP, map_version=self.version, data=delta.to_bytes())
            self._unstored.append((vehicle, report))
            self.reports.append(VehicleDelta(vehicle, time, report.delta()))

    def track(self, vehicle: str, poses: Floats) -> None:
        """Rows of time, x, y and yaw."""
        self.tracks[vehicle] = np.vstack([self.tracks.get(vehicle, poses[:0]), poses])
        rows = [PoseRow(t, x, y, wrap(yaw), *_SURE) for t, x, y, yaw in poses.tolist()]
        for start in range(0, len(rows), MAX_BATCH_POSES):
            self._unstored.append((vehicle, PoseBatch(map=MAP, poses=rows[start : start + MAX_BATCH_POSES])))

    def candidate(self, now: float, reports: list[VehicleDelta]) -> Outcome:
        """Calls the pure merge on the present map, to compare what different sets of deltas lead to."""
        return merge(
            self.map,
            reports,
            now=now,
            settings=SETTINGS,
            fleet_size=self.fleet_size,
            tracks=self.tracks,
            miscalibrated=self.miscalibrated,
        )

    def merge(self, now: float) -> None:
        """Stores all that was sent since the last call, and runs the server's merge job once."""
        self._merging = self._merging or Merging(self.map, self.fleet_size, SETTINGS)
        self._merging.store(self._unstored)
        self._unstored = []
        if merged := self._merging.merge(now):
            site_map, self.version, was_held = merged
            self.prepared = PreparedMap(site_map)
            self.approvals += was_held
