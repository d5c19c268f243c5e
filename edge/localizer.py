"""Measurements in, poses out. It does no I/O and reads no clock, so a replay repeats a live run exactly."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from edge.calibration import Calibration, gauged, learned, restore, restored_gauges
from edge.estimate import Estimate
from edge.fusion.filter import Filter
from edge.health.vitals import Symptoms, Vitals
from edge.integrity import Integrity
from edge.laser.news import take_news
from edge.measurements import (
    CommandedTwist,
    GnssFix,
    Imu,
    Landmarks,
    Measurement,
    OdometryPose,
    OdometryTwist,
    PoseFix,
    Range,
    Scan,
    Wheels,
)
from edge.prepared_map import PreparedMap
from edge.reflectors.counts import ReflectorCount
from edge.scan_path import ScanPath
from edge.sensors.gnss import GnssSensor
from edge.sensors.heading import HeadingSensor
from edge.sensors.landmarks import LandmarkSensor
from edge.sensors.motion_watch import MotionWatch
from edge.sensors.pose import PoseSensor
from edge.sensors.rangefinder import Rangefinder
from edge.sensors.rig import Rig
from edge.sensors.wheels import WheelSensor
from edge.settings import VehicleSettings
from fleet.geometry import Pose, wrap
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleet.states import State

GIVEN_COVARIANCE = np.diag([0.35, 0.35, 0.1]) ** 2  # of a pose that a person gave, or that was saved
UNKNOWN_COVARIANCE = np.diag([100.0, 100.0, math.pi]) ** 2
MATCH_HOLD_S = 3.0  # After this long without a scan, `match` is zero.
LOST_VARIANCE = 25.0  # m2: a pose in doubt is reported as at least this unsure.


class Localizer:
    """`start` is believed as far as scans agree. `saved` is a hint: the vehicle may have been moved."""

    def __init__(
        self,
        site_map: SiteMap | None,
        settings: VehicleSettings,
        *,
        start: Pose | None = None,
        saved: Pose | None = None,
        calibration: Calibration | None = None,
        rng: np.random.Generator,
    ) -> None:
        self.counters: Counter[str] = Counter()
        self._settings, self._rng = settings, rng
        self._filter = Filter(settings, self.counters)
        self._integrity = Integrity()
        self._scans: ScanPath | None = None
        self._start, self._saved = start, saved
        self._begun = False
        self._vitals = Vitals()
        self._rig = rig = Rig(settings, self._filter, self._integrity, self.counters)
        self._watch = MotionWatch(rig)
        self._heading = HeadingSensor(rig)
        self._handlers: dict[type, Callable[[Any], None]] = {
            Scan: self._on_scan,
            Imu: self._on_imu,
            OdometryPose: lambda odometry: self._on_odometry_pose(odometry.time, odometry.pose),
            OdometryTwist: self._on_odometry_twist,
            CommandedTwist: self._filter.add_command,
            Wheels: WheelSensor(rig).add,
            GnssFix: GnssSensor(rig).add,
            PoseFix: PoseSensor(rig).add,
            Landmarks: LandmarkSensor(rig).add,
            Range: Rangefinder(rig).add,
        }
        restore(self._filter, calibration or {})
        self._gauges = restored_gauges(calibration or {})
        if site_map is not None:
            self.set_map(PreparedMap(site_map))

    def process(
        self, measurement: Measurement, on_estimate: Callable[[Estimate], None] | None = None
    ) -> Estimate | None:
        """The pose at the measurement's time, from all that has arrived. None for the IMU and commands.

        `on_estimate` gets it first, ahead of the work that does not change it.
        """
        if not self._begun:
            self._begin(measurement.time)
        self._handlers[type(measurement)](measurement)
        self._watch.look(measurement.time)
        if isinstance(measurement, Imu | CommandedTwist):
            return None
        estimate = self._estimate(measurement.time)
        if on_estimate:
            on_estimate(estimate)
        if self._scans:
            self._scans.learn()
        self._vitals.add_estimate(estimate)
        return estimate

    def latest(self) -> Estimate | None:
        """The pose at the newest measurement, which is ahead of a scan that took time to arrive."""
        if not self._begun:
            return None
        self._filter.look_at(self._filter.newest_time)
        return self._estimate(self._filter.newest_time)

    def set_map(self, prepared: PreparedMap) -> None:
        self._rig.prepared = prepared
        if self._scans:
            self._scans.set_map(prepared)
        else:
            self._scans = ScanPath(
                prepared,
                self._filter,
                self._integrity,
                self._settings,
                self._rng,
                self.counters,
                self._gauges,
            )

    def set_pose(self, pose: Pose) -> None:
        self._start = pose
        if self._begun:
            self._filter.place(self._filter.newest_time, pose, GIVEN_COVARIANCE)
            self._integrity.jumped()
            self._integrity.given()
            if self._scans:
                self._scans.restart()

    def relocalize(self) -> None:
        """Distrust the pose, and search the map."""
        self._integrity.doubt(State.STARTING, "told to search for its place")
        if self._scans:
            self._scans.restart()

    def take_delta(self, *, final: bool = False) -> MapDelta | None:
        """What was learned since the last call and is not on the static map. `final` ends every pass."""
        if self._scans is None or self._integrity.state is not State.LOCALIZED:
            return None
        if not all(each.is_sound for each in self._gauges.values()):
            self._scans.maps.drop_passes()  # What is wrong with such a scanner may be more than its ranges.
            return None
        return take_news(self._scans.maps, self._filter.newest_time, final=final)

    def calibration(self) -> Calibration:
        return learned(self._filter) | gauged(self._gauges)

    def take_reflector_counts(self) -> list[ReflectorCount]:
        return self._scans.reflectors.take_counts() if self._scans else []

    @property
    def has_urgent_symptom(self) -> bool:
        return self._vitals.is_urgent

    def take_symptoms(self) -> Symptoms:
        """Since the last call. It takes the reflector counts."""
        return self._vitals.take(self.take_reflector_counts())

    def _begin(self, time: float) -> None:
        self._begun, pose = True, self._start or self._saved
        self._filter.begin(time, pose or Pose(), GIVEN_COVARIANCE if pose else UNKNOWN_COVARIANCE)
        self._integrity.has_pose = pose is not None
        if self._start:
            self._integrity.given()
        elif self._saved:
            self._integrity.doubt(State.STARTING, "the saved pose is not confirmed yet")

    def _on_odometry_pose(self, time: float, pose: Pose) -> None:
        self._filter.add_odometry_pose(time, pose)
        self._vitals.add_odometry_pose(time, pose)

    def _on_odometry_twist(self, twist: OdometryTwist) -> None:
        self._filter.add_odometry_twist(twist)
        self._vitals.add_odometry_twist(twist)

    def _on_imu(self, imu: Imu) -> None:
        if self._watch.admits(imu.gyro[2]):
            self._filter.add_imu(imu)
        if not math.isnan(imu.attitude[2]):
            self._heading.add(imu)

    def _on_scan(self, scan: Scan) -> None:
        if scan.odometry is None:
            self._filter.look_at(scan.time)
        else:
            self._on_odometry_pose(scan.time, scan.odometry)
        if not self._vitals.is_fresh(scan):
            self.counters["frozen_scan"] += 1
        elif self._scans:
            predicted = self._filter.summary.tolist()
            self._scans.on_scan(scan)
            self._vitals.add_correction(scan.time, predicted, self._filter.summary)
            self._watch.add_correction(scan.time, wrap(self._filter.pose.yaw - predicted[2]))

    def _estimate(self, time: float) -> Estimate:
        summary, integrity, scans = self._filter.summary.tolist(), self._integrity, self._scans
        covariance = summary[3:9]
        integrity.age(time, covariance[0] + covariance[3])
        covariance[0] += self._rig.lasting_variance
        covariance[3] += self._rig.lasting_variance
        if scans and time == scans.matched_at:
            scans.add_sweep_error(covariance, summary[2])
        if integrity.in_doubt:
            unsure = scans.rival_variance if scans and integrity.state is State.AMBIGUOUS else LOST_VARIANCE
            covariance[0], covariance[3] = max(covariance[0], unsure), max(covariance[3], unsure)
        return Estimate(
            time,
            summary[0],
            summary[1],
            summary[2],
            scans.map_error.added_to(covariance) if scans else tuple(covariance),
            tuple(summary[9:12]),
            integrity.state,
            scans.match if scans and time - scans.matched_at < MATCH_HOLD_S else 0.0,
            integrity.epoch,
            integrity.reason,
        )
