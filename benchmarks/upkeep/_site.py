"""A site in one process: vehicles localize and report, and the merge makes the next map."""

from collections.abc import Iterable

import numpy as np

from edge.estimate import Estimate
from edge.localizer import Localizer
from edge.maps.prepared import PreparedMap
from edge.measurements import Measurement
from fleet.arrays import Floats
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleet.wire.reports import Health
from server.alerts.vehicle_rules import wrong_ranges
from server.maps.merge.merge import Outcome, merge
from server.maps.merge.observations import VehicleDelta
from server.settings import MergeSettings

HOUR_S, DAY_S = 3600.0, 86400.0
REPORT_EVERY_S = 1.0
SETTINGS = MergeSettings()


class Site:
    """Candidates that would wait for a person are approved, and counted."""

    def __init__(self, site_map: SiteMap, fleet_size: int) -> None:
        self.prepared = PreparedMap(site_map)
        self.fleet_size = fleet_size
        self.version = 1
        self.approvals = 0
        self.suspects: set[str] = set()
        self.miscalibrated: set[str] = set()  # Those that would raise `calibration_drift` for their ranges.
        self.reports: list[VehicleDelta] = []
        self.tracks: dict[str, Floats] = {}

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
        if wrong_ranges(health):
            self.miscalibrated.add(vehicle)
        return estimates

    def hear(self, vehicle: str, time: float, delta: MapDelta | None) -> None:
        if delta:
            received = MapDelta.from_bytes(delta.to_bytes())
            self.reports.append(VehicleDelta(vehicle, time, received))

    def track(self, vehicle: str, poses: Floats) -> None:
        """Rows of time, x, y and yaw."""
        self.tracks[vehicle] = np.vstack([self.tracks.get(vehicle, poses[:0]), poses])

    def candidate(self, now: float, reports: list[VehicleDelta]) -> Outcome:
        return merge(
            self.map,
            reports,
            now=now,
            settings=SETTINGS,
            fleet_size=self.fleet_size,
            tracks=self.tracks,
            miscalibrated=self.miscalibrated,
        )

    def merge(self, now: float) -> Outcome:
        outcome = self.candidate(now, self.reports)
        self.suspects.update(outcome.suspects)
        if outcome.site_map is not self.map:
            self.approvals += bool(outcome.approval_reason)
            self.prepared = PreparedMap(outcome.site_map)
            self.version += 1
        return outcome
