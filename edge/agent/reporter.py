"""Turns estimates into reports. It reads no clock, so a replay reports the same at any speed."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from pydantic import ValidationError

from edge.estimate import Estimate
from edge.integrity.health.vitals import Symptoms
from edge.measurements import CommandedTwist, Measurement, Range, Scan
from fleet.bounds import rounded_up
from fleet.geometry import wrap
from fleet.maps.delta import MapDelta
from fleet.maps.reflector import MAX_COORDINATE_M
from fleet.states import State
from fleet.wire import reports
from fleet.wire.maps import MapOffer
from fleet.wire.message import MAX_TIME_S
from fleet.wire.reports import DeltaReport, Health, PoseBatch, PoseRow, Report, SensorHealth

BATCH_S = 0.4  # The longest that a pose waits for others. Shorter costs the server more messages.
HEALTH_INTERVAL_S = 1.0
# This is the shortest interval of health reports, so that a scanner which keeps freezing cannot flood the
# link.
URGENT_S = 0.3
# A scanner without returns for this long is reported at once. This is the usual alert limit plus two slow
# scans.
DARK_S = 1.4
# A stall is a gap in all sensors at once, as when a bag recorder pauses. It is no fault of the scanner.
STALL_S = 0.5  # After a gap this long, the health report waits as long again for the next scan.
LONGEST_STALL_S = 5.0  # Beyond this it is an outage, whatever the cause.
_ROUNDING_S = 1e-6  # Stamps are whole microseconds.

logger = logging.getLogger(__name__)


class Reporter:
    """The reporter batches poses, builds health reports and wraps map deltas, and passes each to `emit`.

    It takes times on the measurements' clock, and adds `shift_s` to the times that it reports.
    """

    def __init__(self, pose_rate_hz: float, emit: Callable[[Report], None]) -> None:
        self.counters: Counter[str] = Counter()
        self.shed: dict[str, int] = {}
        self.calibration: dict[str, tuple[float, float]] = {}  # Goes with the next health report.
        self.refused_map_version: int | None = None
        self._period_s = 1 / pose_rate_hz
        self._emit = emit
        self._map: dict[str, Any] = {}
        self._rows: list[PoseRow] = []
        self._bounds_m: list[float] = []  # One for each row.
        self._picked = self._scan_at = -math.inf
        self._heard: dict[tuple[str, str], float] = {}
        self._returned: dict[tuple[str, str], float] = {}
        self.start_clock(0.0)

    def start_clock(self, shift_s: float) -> None:
        """Sets the shift of reported times.

        Call it before the first measurement, as it forgets earlier times.
        """
        self.shift_s = shift_s
        self._now = self._health_at = self._stall_ended = -math.inf
        self._started = math.inf

    def use_map(self, offer: MapOffer) -> None:
        self.flush()
        self._map = {"map": offer.name, "map_version": offer.version}

    def observe(self, measurement: Measurement) -> None:
        """Notes when a sensor last sent data, for the health report."""
        name = measurement.sensor[: reports.MAX_NAME_CHARS] if isinstance(measurement, Scan) else ""
        sensor = (measurement.kind, "rangefinder" if isinstance(measurement, Range) else name)
        # A controller that falls silent has stopped the vehicle, which is no outage.
        if isinstance(measurement, CommandedTwist) or not self._is_valid(measurement.time):
            return
        if isinstance(measurement, Scan):
            self._scan_at = measurement.time
        if sensor in self._heard or len(self._heard) < reports.MAX_SENSORS:
            self._heard[sensor] = max(measurement.time, self._heard.get(sensor, -math.inf))
            if isinstance(measurement, Range) or (
                isinstance(measurement, Scan) and not np.isnan(measurement.ranges).all()
            ):
                self._returned[sensor] = self._heard[sensor]

    def pick(self, estimate: Estimate) -> None:
        """Keeps an estimate that is a whole period later than the last one kept."""
        if estimate.time - self._picked >= self._period_s - _ROUNDING_S and self._is_valid(estimate.time):
            self._picked = estimate.time
            self._rows.append(_row(self._stamp(estimate.time), estimate))
            self._bounds_m.append(rounded_up(min(estimate.bound, reports.MAX_REAL)))

    def advance(self, time: float, *, urgent: bool = False) -> bool:
        """Moves the vehicle's clock on. True if a health report is due, which `urgent` brings forward."""
        if not self._is_valid(time):
            return False
        if time - self._now > STALL_S:
            self._stall_ended = time
        self._now, self._started = max(self._now, time), min(self._started, time)
        if self._rows and self._stamp(self._now) - self._rows[0].t >= BATCH_S - _ROUNDING_S:
            self.flush()
        just_stalled = self._now - self._stall_ended < STALL_S
        awaits_scan = just_stalled and -math.inf < self._scan_at < self._stall_ended
        if awaits_scan:
            return self._now - self._health_at >= LONGEST_STALL_S
        went_dark = any(self._health_at < at + DARK_S <= self._now for at in self._returned.values())
        return went_dark or self._now - self._health_at >= (URGENT_S if urgent else HEALTH_INTERVAL_S)

    def flush(self) -> None:
        rows, bounds_m, self._rows, self._bounds_m = self._rows, self._bounds_m, [], []
        if rows and not self._report_poses(rows, bounds_m):
            # One impossible pose must not take its neighbours along.
            for row, bound_m in zip(rows, bounds_m, strict=True):
                if not self._report_poses([row], [bound_m]):
                    self._refuse("pose")

    def report_health(
        self, latest: Estimate | None, outbox_depth: int, take_symptoms: Callable[[], Symptoms] | None = None
    ) -> None:
        if self._now == self._health_at:
            return
        self._health_at = self._now
        vehicle, scanners = take_symptoms() if take_symptoms else Symptoms({}, {})
        try:
            health = Health(
                t=self._stamp(self._now),
                started=self._stamp(self._started),
                state=latest.state if latest else State.STARTING,
                reason=latest.reason[: reports.MAX_REASON_CHARS] if latest else "",
                match=round(latest.match, 3) if latest else 0.0,
                sensors=[self._sensor_health(sensor, scanners) for sensor in self._heard],
                refused_map_version=self.refused_map_version,
                outbox_depth=outbox_depth,
                outbox_shed=self.shed or None,
                calibration=self.calibration,
                position=_position(latest),
                **vehicle,
                **self._map,
            )
        except ValidationError:
            self._refuse("health report")
        else:
            self._emit(health)
        self.calibration = {}

    def report_delta(self, delta: MapDelta | None) -> None:
        if delta and self._map:
            self.counters["deltas"] += 1
            self._emit(DeltaReport(t=self._stamp(self._now), data=delta.to_bytes(), **self._map))

    def _report_poses(self, rows: list[PoseRow], bounds_m: list[float]) -> bool:
        try:
            batch = PoseBatch(poses=rows, bounds=bounds_m, **self._map)
        except ValidationError:
            return False
        self.counters["poses"] += len(rows)
        self._emit(batch)
        return True

    def _sensor_health(self, sensor: tuple[str, str], scanners: dict[str, dict[str, Any]]) -> SensorHealth:
        returned = self._stamp(self._returned[sensor]) if sensor in self._returned else None
        last = self._stamp(self._heard[sensor])
        symptoms = scanners.get(sensor[1], {}) if sensor[0] == Scan.kind else {}
        return SensorHealth(kind=sensor[0], name=sensor[1], last=last, last_nonempty=returned, **symptoms)

    def _refuse(self, what: str) -> None:
        if not self.counters["impossible"]:
            logger.warning(
                "a %s has an impossible value and is not sent; further ones are only counted", what
            )
        self.counters["impossible"] += 1

    def _stamp(self, time: float) -> float:
        return round(time + self.shift_s, 6)

    def _is_valid(self, time: float) -> bool:
        return 0 <= time + self.shift_s <= MAX_TIME_S


def _position(estimate: Estimate | None) -> tuple[float, float] | None:
    if (
        estimate
        and estimate.state is not State.STARTING
        and math.hypot(estimate.x, estimate.y) < MAX_COORDINATE_M
    ):
        return round(estimate.x, 2), round(estimate.y, 2)
    return None


def _row(stamp: float, estimate: Estimate) -> PoseRow:
    """Converts an estimate, rounded to 0.1 mm, 0.01 mrad and five digits of covariance to halve its size."""
    xx, xy, xa, yy, ya, aa = (float(f"{min(each, reports.MAX_REAL):.5g}") for each in estimate.covariance)
    vx, vy, wz = (round(each, 4) for each in estimate.twist)
    x, y, yaw = round(estimate.x, 4), round(estimate.y, 4), round(wrap(estimate.yaw), 5)
    match = round(estimate.match, 3)
    return PoseRow(
        stamp, x, y, yaw, (xx, xy, xa, yy, ya, aa), (vx, vy, wz), estimate.state, match, estimate.epoch
    )
