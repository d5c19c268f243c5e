"""Tracks the vehicle on a submap of its last few keyframes, with whatever odometry and IMU there are."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from edge import measurements as pt
from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.filter import Filter
from edge.filter.motion import MAX_COAST_S
from edge.integrity.state import Integrity
from edge.matching import tracker
from edge.matching.matcher import MAX_BLUR_M, Fit, Match, match, unskewed
from edge.matching.retry import best_retry, retry_starts, widened
from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist, Scan, Wheels
from edge.scan.points import PATH_KNOTS, STANDING, deskew, sweep_s
from edge.scan.sweep import Sigmas
from edge.sensors.motion_watch import MotionWatch
from edge.sensors.wheels import WheelSensor
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.repeats import Repeats
from fleetloc.mapping.slam.edges import edge_information
from fleetloc.mapping.slam.keyframe import Keyframe, Submap, make_keyframe, thinned

WINDOW = 20  # The submap holds this many keyframes of each scanner.
MIN_POINTS = 15  # Fewer returns fit almost anywhere.
# Keyframes lie STEP_SHARE of the median range apart, within these limits.
MIN_STEP_M, MAX_STEP_M, STEP_SHARE = 0.3, 1.0, 0.15
STEP_RAD = 0.3  # A turn this large also makes a new keyframe.
# If the submap explains less of a scan than KNOWN_SHARE, a keyframe is made after only MIN_EARLY_STEPS of the
# usual step.
KNOWN_SHARE, MIN_EARLY_STEPS = 0.6, 0.2
USABLE = 0.25  # A match that explains less is not fused.
# Returns from the ground or a crowd fit at some angle, so it takes this share to overrule the odometry.
CONVINCING = 0.65
# Where the laser cannot tell, a step may be wrong by this distance plus this share of its length.
STEP_SIGMA_M, ODOMETRY_SHARE = 0.005, 0.05
STEP_SIGMA_RAD = 0.02  # Its turn may be wrong by this much more than the filter expects.
WEAK_MATCH_SIGMA_M = 0.07  # Without odometry, even a match that is too weak to trust is believed this far.
ON_KEYFRAME = np.diag([0.01, 0.01, 0.003]) ** 2  # The covariance of a keyframe's pose on its own submap.
_EXACT = 1e-8 * np.eye(3)
_CALIBRATED = ("odometry.", "wheels.")  # How the names of the wheels' errors begin.

# This holds a value and a variance, by the name of the filter's state.
WheelErrors = Mapping[str, tuple[float, float]]


class Step(NamedTuple):
    """A step is the result for one scan.

    Its pose is relative to the newest keyframe, which may be its own.
    """

    from_keyframe: Pose
    path: Floats
    # This is set for a new keyframe, and belongs to the step from the one before.
    information: Floats | None = None
    is_frozen: bool = False  # The scan is a repeat, so only the odometry knows its pose.


class FrontEnd:
    """The front end is scan-matching odometry: it gives each scan a pose that drifts, and picks the
    keyframes.
    """

    def __init__(self, settings: VehicleSettings, start: Pose, calibration: WheelErrors) -> None:
        self.keyframes: list[Keyframe] = []
        self.fit = Fit()
        self.open_m = 0.0  # This is the distance driven where the scans left a direction unconstrained.
        # This is the sum of those steps, each times the odometry's scale error as known then.
        self._open_scaled_m = 0.0
        counters: Counter[str] = Counter()
        self._filter = Filter(settings, counters)
        context = SensorContext(settings, self._filter, Integrity(), counters)
        self._wheels, self._watch = WheelSensor(context), MotionWatch(context)
        self._start, self._last, self._given = start, start, calibration
        self._submap: Submap | None = None
        self._repeats = Repeats()
        self._drawn_by: dict[str, int] = {}  # Each scanner's last keyframe.
        self._expected, self._step_m = 1.0, MIN_STEP_M

    @property
    def calibration(self) -> WheelErrors:
        """Returns the wheels' errors, as learned so far."""
        state, covariance = self._filter.state, self._filter.covariance
        numbers = {name: i for name, i in self._filter.numbers.items() if name.startswith(_CALIBRATED)}
        return {name: (state.item(i), covariance.item(i, i)) for name, i in numbers.items()}

    @property
    def misjudged_m(self) -> float:
        """Returns how much the unconstrained stretches would change in length with the wheels' errors as
        known now.
        """
        return abs(self.open_m * self._scale_error() - self._open_scaled_m)

    def add(self, measurement: Measurement) -> Step | None:
        """Takes one measurement. Returns a step for a scan, and None for anything else."""
        fusion = self._filter
        if fusion.newest_time == -math.inf:
            fusion.begin(measurement.time, self._start, _EXACT)
            for name, known in self._given.items():
                fusion.reset(measurement.time, fusion.numbers[name], *known)
        self._watch.look(measurement.time)
        match measurement:
            case Scan():
                return self._add_scan(measurement)
            case OdometryPose():
                fusion.add_odometry_pose(measurement.time, measurement.pose)
            case OdometryTwist():
                fusion.add_odometry_twist(measurement)
            case Imu() if self._watch.admits(measurement.gyro[2]):
                fusion.add_imu(measurement)
            case Wheels():
                self._wheels.add(measurement)
        return None

    def _add_scan(self, scan: Scan) -> Step:
        pose, sigmas, path = self._predict(scan)
        points = thinned(deskew(scan, path))
        before = self.keyframes[-1].tracked if self.keyframes else self._start
        is_frozen = self._repeats.is_repeat(scan) and self._has_odometry(scan.time)
        if is_frozen or len(points) < MIN_POINTS:
            return Step(before.between(pose), path, is_frozen=is_frozen)
        if self._submap is None:
            self._filter.place(scan.time, self._start, _EXACT)
            self._keep(scan, points, self._start)
            return Step(Pose(), path, np.eye(3))
        found = self._match(self._submap, points, pose, sigmas, scan.time)
        if found.explained > USABLE:
            self._watch.add_correction(scan.time, pose.between(found.pose).yaw)
            points, pose = unskewed(points, found), self._fuse(scan.time, found)
            path = path + np.linspace(0, sweep_s(scan), len(path))[:, None] * found.skew
        else:
            found = found._replace(fix=np.concatenate([found.fix[:3], np.zeros(9)]), pinned=0)
        self._last = pose
        if not self._needs_keyframe(scan.sensor, pose, found):
            return Step(before.between(pose), path)
        self._keep(scan, points, pose)
        if found.pinned < 3:
            self._note_open_step(scan.time, pose, before.distance(pose))
        sigma_m = STEP_SIGMA_M + ODOMETRY_SHARE * before.distance(pose)
        step_sigmas = np.array([sigma_m, sigma_m, min(sigma_m, STEP_SIGMA_RAD + 2 * sigmas.yaw_rad)])
        return Step(Pose(), path, edge_information(found, self.fit, before.yaw, np.diag(step_sigmas**-2)))

    def _predict(self, scan: Scan) -> tuple[Pose, Sigmas, Floats]:
        """Returns the pose at the first beam, its sigmas, and the path from there to the last beam."""
        fusion, path, skew = self._filter, STANDING, (0.0, 0.0, 0.0)
        if scan.odometry is None:
            fusion.look_at(scan.time)
        else:
            fusion.add_odometry_pose(scan.time, scan.odometry)
        predicted, (xx, _, _, yy, _, yaw_variance) = fusion.pose, fusion.pose_covariance
        if (duration_s := sweep_s(scan)) > 0:
            path = np.zeros((PATH_KNOTS, 3))
            skew = fusion.sweep(scan.time, duration_s, path)
        sigmas = Sigmas(min(math.sqrt(xx + yy), MAX_BLUR_M), math.sqrt(yaw_variance), *skew)
        return predicted, sigmas, path

    def _match(self, submap: Submap, points: Floats, predicted: Pose, sigmas: Sigmas, time: float) -> Match:
        best = match(submap.field, points, predicted, sigmas, self.fit)
        if best.score < (enough := tracker.DISAPPOINTING * self._expected):
            starts = retry_starts(predicted, self._last.between(predicted))
            others = (match(submap.field, points, each, widened(sigmas), self.fit) for each in starts)
            is_free = not self._has_odometry(time)
            best = best_retry(best, others, lambda other: is_free or other.explained > CONVINCING, enough)
        self._expected += tracker.SCORE_RATE * (best.score - self._expected)
        if best.explained > KNOWN_SHARE and best.beam_variance > 0:
            variance = self.fit.sigma_m**2
            variance += tracker.NOISE_RATE * (best.beam_variance + best.map_variance - variance)
            self.fit = Fit(min(max(math.sqrt(variance), tracker.MIN_SIGMA_M), tracker.MAX_SIGMA_M))
        return best

    def _has_odometry(self, time: float) -> bool:
        return bool(time - self._filter.memory[at.ODOMETRY_TIME] < MAX_COAST_S)

    def _fuse(self, time: float, found: Match) -> Pose:
        fusion, fix = self._filter, found.fix
        if found.pinned < 3 and not self._has_odometry(time):
            rows = np.linalg.cholesky(found.information + np.eye(3) / WEAK_MATCH_SIGMA_M**2).T
            fix = np.concatenate([fix[:3], rows.ravel()])
        fusion.add_fix(time, fix)
        return fusion.pose

    def _note_open_step(self, time: float, pose: Pose, length_m: float) -> None:
        """Records a step that the scans did not constrain, and resets the filter's pose to the keyframe.

        The submap shares the error that has built up, so later scans must not be taken to remove it.
        """
        self._filter.place(time, pose, ON_KEYFRAME)
        self.open_m += length_m
        self._open_scaled_m += length_m * self._scale_error()

    def _scale_error(self) -> float:
        """Returns the share by which the odometry reports too much."""
        state, radius = self._filter.state, self._filter.numbers.get("wheels.radius")
        return state.item(at.SCALE) - (0.0 if radius is None else state.item(radius))

    def _needs_keyframe(self, sensor: str, pose: Pose, found: Match) -> bool:
        if sensor not in self._drawn_by:
            return True
        step = self.keyframes[self._drawn_by[sensor]].tracked.between(pose)
        steps = max(step.distance(Pose()) / self._step_m, abs(step.yaw) / STEP_RAD)
        return steps > 1 or (found.explained < KNOWN_SHARE and steps > MIN_EARLY_STEPS)

    def _keep(self, scan: Scan, points: Floats, pose: Pose) -> None:
        self._drawn_by[scan.sensor] = len(self.keyframes)
        self.keyframes.append(make_keyframe(points, pose, has_odometry=self._has_odometry(scan.time)))
        window = self.keyframes[-WINDOW * len(self._drawn_by) :]
        self._submap = Submap(window, [each.tracked for each in window])
        self._step_m = min(max(STEP_SHARE * float(np.median(points[:, pt.RANGE])), MIN_STEP_M), MAX_STEP_M)
