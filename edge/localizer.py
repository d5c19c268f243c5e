"""Measurements in, poses out. It does no I/O and reads no clock, so a replay repeats a live run exactly."""

import math
from collections import Counter

import numpy as np

from edge.estimate import Estimate
from edge.evidence import Evidence
from edge.fusion.filter import Filter
from edge.integrity import Integrity, weigh
from edge.laser.dynamic_map import DynamicMap
from edge.laser.matcher import Doubt, unskewed
from edge.laser.news import take_news
from edge.laser.points import PATH_KNOTS, deskew, sweep_s
from edge.laser.tracker import Tracker
from edge.measurements import Imu, Measurement, OdometryPose, Scan
from edge.prepared_map import PreparedMap
from edge.settings import VehicleSettings
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleet.states import State

MIN_POINTS = 10  # A scan with fewer returns counts as empty.
LEARN_EVERY_S = 0.19  # The dynamic map takes at most five scans a second from each scanner.
GIVEN_COVARIANCE = np.diag([0.25, 0.25, 0.1]) ** 2  # of a pose that a person gave, or that was saved
UNKNOWN_COVARIANCE = np.diag([100.0, 100.0, math.pi]) ** 2


class Localizer:
    def __init__(
        self,
        site_map: SiteMap | None,
        settings: VehicleSettings,
        *,
        start: Pose | None = None,
        saved: Pose | None = None,
        rng: np.random.Generator,
    ) -> None:
        self.counters: Counter[str] = Counter()
        self._filter = Filter(settings, self.counters)
        self._integrity = Integrity()
        self._rng = rng
        self._begun = False
        self._first_pose = start or saved
        self._maps: DynamicMap | None = None
        self._trackers: dict[str, Tracker] = {}
        self._learned_at: dict[str, float] = {}
        self._path = np.zeros((PATH_KNOTS, 3))
        self._match = self._map_variance = 0.0
        if site_map is not None:
            self.set_map(PreparedMap(site_map))

    def process(self, measurement: Measurement) -> Estimate | None:
        """The pose at the measurement's time, from all that has arrived. None for an IMU sample."""
        if not self._begun:
            self._begin(measurement.time)
        if isinstance(measurement, Imu):
            self._filter.add_imu(measurement)
            return None
        if isinstance(measurement, Scan):
            self._on_scan(measurement)
        elif isinstance(measurement, OdometryPose):
            self._filter.add_odometry_pose(measurement.time, measurement.pose)
        else:
            self._filter.add_odometry_twist(measurement)
        return self._estimate(measurement.time)

    def latest(self) -> Estimate | None:
        """The pose at the newest measurement, which is ahead of a scan that took time to arrive."""
        if not self._begun:
            return None
        self._filter.look_at(self._filter.newest_time)
        return self._estimate(self._filter.newest_time)

    def set_map(self, prepared: PreparedMap) -> None:
        if self._maps is None:
            self._maps = DynamicMap(prepared.field)
        else:
            self._maps.move_to(prepared.field)

    def set_pose(self, pose: Pose) -> None:
        self._first_pose = pose
        if self._begun:
            self._filter.place(self._filter.newest_time, pose, GIVEN_COVARIANCE)
            self._integrity.placed("the given pose is not confirmed yet", jumped=True)
            for tracker in self._trackers.values():
                tracker.restart()

    def take_delta(self) -> MapDelta | None:
        """What has been learned since the last call and is not on the static map."""
        if self._maps is None or self._integrity.state is not State.LOCALIZED:
            return None
        return take_news(self._maps, self._filter.newest_time)

    def _begin(self, time: float) -> None:
        self._begun = True
        if self._first_pose is None:
            self._filter.begin(time, Pose(), UNKNOWN_COVARIANCE)
        else:
            self._filter.begin(time, self._first_pose, GIVEN_COVARIANCE)
            self._integrity.placed("the start pose is not confirmed yet", jumped=False)

    def _on_scan(self, scan: Scan) -> None:
        points, predicted, doubt = self._predict(scan)
        if len(points) < MIN_POINTS:
            self.counters["empty_scan"] += 1
            return
        if self._maps is None or self._first_pose is None:
            return
        tracker = self._trackers.get(scan.sensor) or self._trackers.setdefault(scan.sensor, Tracker())
        found = tracker.track(self._maps, points, predicted, doubt)
        evidence = weigh(found)
        self._integrity.judge(scan.time, evidence)
        self._match = found.explained
        if evidence is not Evidence.AGREES:
            return
        self._filter.add_fix(scan.time, found.fix)
        self._map_variance = tracker.map_variance
        due = scan.time - self._learned_at.get(scan.sensor, -math.inf) >= LEARN_EVERY_S
        if due and self._integrity.state is State.LOCALIZED:
            self._learned_at[scan.sensor] = scan.time
            pose = Pose(*self._filter.summary[:3].tolist())
            self._maps.learn(unskewed(points, found), pose, scan.time, tracker.sigma_m)

    def _predict(self, scan: Scan) -> tuple[Floats, Pose, Doubt]:
        """The de-skewed points, and where the filter expects the vehicle at the first beam."""
        if scan.odometry is None:
            self._filter.look_at(scan.time)
        else:
            self._filter.add_odometry_pose(scan.time, scan.odometry)
        x, y, yaw, xx, _, _, yy, _, yaw_variance = self._filter.summary[:9].tolist()
        duration_s = sweep_s(scan)
        if duration_s > 0:
            skew = self._filter.sweep(scan.time, duration_s, self._path)
            points = deskew(scan, self._path)
        else:
            skew, points = (0.0, 0.0, 0.0), deskew(scan)
        return points, Pose(x, y, yaw), Doubt(math.sqrt(xx + yy), math.sqrt(yaw_variance), *skew)

    def _estimate(self, time: float) -> Estimate:
        x, y, yaw, xx, xy, x_yaw, yy, y_yaw, yaw_yaw, *twist = self._filter.summary.tolist()
        integrity, floor = self._integrity, self._map_variance
        integrity.age(time, xx + yy)
        covariance = (xx + floor, xy, x_yaw, yy + floor, y_yaw, yaw_yaw + floor / 16)
        return Estimate(
            time,
            x,
            y,
            yaw,
            covariance,
            tuple(twist),
            integrity.state,
            self._match,
            integrity.epoch,
            integrity.reason,
        )
