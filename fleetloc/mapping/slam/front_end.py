"""Follows the vehicle on a map of its last few keyframes, with whatever odometry and IMU there are."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from edge.fusion.filter import Filter
from edge.integrity import Integrity
from edge.laser import points as pt
from edge.laser.matcher import ROUGH, Doubt, Fit, Match, match, unskewed
from edge.laser.tracker import BETTER, DISAPPOINTING, MAX_SIGMA_M, MIN_SIGMA_M, NOISE_RATE, retries
from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist, Scan, Wheels
from edge.sensors.rig import Rig
from edge.sensors.wheels import WheelSensor
from edge.settings import VehicleSettings
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.mapping.slam.edges import edge_information
from fleetloc.mapping.slam.keyframe import Keyframe, Submap, make_keyframe, thinned

WINDOW = 20  # keyframes
MIN_POINTS = 15
MIN_STEP_M, MAX_STEP_M, STEP_SHARE = 0.3, 1.0, 0.15  # Keyframes lie this share of the median range apart,
STEP_RAD = 0.3  # or this far turned,
NEW_VIEW = 0.6  # or where less than this share of the scan is known.
USABLE = 0.25  # A match that explains less is not fused.
ODOMETRY_SHARE = 0.05  # Of a step, how wrong it may be where the laser cannot tell.


class Step(NamedTuple):
    """One scan. Its pose is relative to the newest keyframe, which may be its own."""

    from_keyframe: Pose
    path: Floats
    information: Floats | None = None  # For a new keyframe, of the step from the one before.


class FrontEnd:
    def __init__(self, settings: VehicleSettings, start: Pose) -> None:
        self.keyframes: list[Keyframe] = []
        self.fit = Fit()
        counters: Counter[str] = Counter()
        self._filter = Filter(settings, counters)
        self._wheels = WheelSensor(Rig(settings, self._filter, Integrity(), counters))
        self._start, self._last = start, start
        self._submap: Submap | None = None
        self._drawn_by: dict[str, int] = {}  # Each scanner's last keyframe.
        self._expected, self._step_m = 1.0, MIN_STEP_M

    def add(self, measurement: Measurement) -> Step | None:
        """None for all but scans."""
        fusion = self._filter
        if fusion.newest_time == -math.inf:
            fusion.begin(measurement.time, self._start, 1e-8 * np.eye(3))
        match measurement:
            case Scan():
                return self._add_scan(measurement)
            case OdometryPose():
                fusion.add_odometry_pose(measurement.time, measurement.pose)
            case OdometryTwist():
                fusion.add_odometry_twist(measurement)
            case Imu():
                fusion.add_imu(measurement)
            case Wheels():
                self._wheels.add(measurement)
        return None

    def _add_scan(self, scan: Scan) -> Step:
        fusion, path, skew = self._filter, pt.STANDING, (0.0, 0.0, 0.0)
        if scan.odometry is None:
            fusion.look_at(scan.time)
        else:
            fusion.add_odometry_pose(scan.time, scan.odometry)
        x, y, yaw, xx, _, _, yy, _, turn = fusion.summary[:9].tolist()
        if (duration_s := pt.sweep_s(scan)) > 0:
            path = np.zeros((pt.PATH_KNOTS, 3))
            skew = fusion.sweep(scan.time, duration_s, path)
        points, pose = thinned(pt.deskew(scan, path)), Pose(x, y, yaw)
        if len(points) < MIN_POINTS:
            return Step((self.keyframes[-1].tracked if self.keyframes else self._start).between(pose), path)
        if self._submap is None:
            fusion.place(scan.time, self._start, 1e-8 * np.eye(3))
            self._keep(scan, points, self._start)
            return Step(Pose(), path, np.eye(3))
        found = self._match(
            self._submap, points, pose, Doubt(min(math.sqrt(xx + yy), 0.3), math.sqrt(turn), *skew)
        )
        if found.explained > USABLE:
            fusion.add_fix(scan.time, found.fix)
            points, pose = unskewed(points, found), Pose(*fusion.summary[:3].tolist())
            path = path + np.linspace(0, duration_s, len(path))[:, None] * found.skew
        else:
            found.fix[3:] = 0.0
        self._last, before = pose, self.keyframes[-1].tracked
        if not self._is_new_view(scan.sensor, pose, found):
            return Step(before.between(pose), path)
        sigma = 0.005 + ODOMETRY_SHARE * before.distance(pose)
        self._keep(scan, points, pose)
        return Step(Pose(), path, edge_information(found, self.fit, before.yaw, np.eye(3) / sigma**2))

    def _match(self, submap: Submap, points: Floats, predicted: Pose, doubt: Doubt) -> Match:
        best, enough = match(submap.field, points, predicted, doubt, self.fit), DISAPPOINTING * self._expected
        wide = Doubt(max(doubt.position_m, ROUGH.position_m), max(doubt.yaw_rad, ROUGH.yaw_rad), *doubt[2:])
        to_beat = BETTER * best.score
        for guess in retries(predicted, self._last.between(predicted)):
            if best.score >= enough:
                break
            other = match(submap.field, points, guess, wide, self.fit)
            if other.score > to_beat:
                best, to_beat = other, other.score
        self._expected += 0.2 * (best.score - self._expected)
        if best.explained > NEW_VIEW and best.beam_variance > 0:
            variance = self.fit.sigma_m**2
            variance += NOISE_RATE * (best.beam_variance + best.map_variance - variance)
            self.fit = Fit(min(max(math.sqrt(variance), MIN_SIGMA_M), MAX_SIGMA_M))
        return best

    def _is_new_view(self, sensor: str, pose: Pose, found: Match) -> bool:
        if sensor not in self._drawn_by:
            return True
        step = self.keyframes[self._drawn_by[sensor]].tracked.between(pose)
        moved = max(step.distance(Pose()) / self._step_m, abs(step.yaw) / STEP_RAD)
        return moved > 1 or (found.explained < NEW_VIEW and moved > 0.2)

    def _keep(self, scan: Scan, points: Floats, pose: Pose) -> None:
        self._drawn_by[scan.sensor] = len(self.keyframes)
        self.keyframes.append(make_keyframe(points, pose))
        window = self.keyframes[-WINDOW * len(self._drawn_by) :]
        self._submap = Submap(window, [each.tracked for each in window])
        self._step_m = min(max(STEP_SHARE * float(np.median(points[:, pt.RANGE])), MIN_STEP_M), MAX_STEP_M)
