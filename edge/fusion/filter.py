"""The filter as the localizer sees it: measurements go in at their own times, in any order."""

import math
from collections import Counter

import numpy as np

from edge.fusion import history
from edge.fusion import layout as at
from edge.fusion.landmarks import Landmark
from edge.measurements import Imu, OdometryTwist
from edge.settings import VehicleSettings
from fleet.arrays import Floats
from fleet.geometry import Pose

HISTORY_EVENTS = 512  # A second of data at 500 measurements a second; less data reaches further back.
MAX_RATE = 50.0  # m/s and rad/s. A reading past this is garbage, not motion.

_INITIAL_SIGMA = {
    at.VX: 1.0,
    at.VY: 0.3,
    at.WZ: 0.5,
    at.AX: 0.5,
    at.AY: 0.5,
    at.ALPHA: 1.0,
    at.BIAS_AX: 0.5,
    at.BIAS_AY: 0.5,
    at.BIAS_GZ: 0.02,
    at.SCALE: 0.02,
    at.TURN_SCALE: 0.04,
    at.TURN_BIAS: 0.03,
}


class Filter:
    """After each call that fuses or asks, `summary` describes the filter at that call's time."""

    def __init__(self, settings: VehicleSettings, counters: Counter[str]) -> None:
        self.summary = np.zeros(at.SUMMARY)
        self.newest_time = -math.inf
        self._counters = counters
        self._event = np.zeros(at.EVENT)
        self._rows = np.zeros((HISTORY_EVENTS, at.ROW))
        self._span = np.array([0, 1], np.int64)
        self._tuning = _tuning(settings)

    def begin(self, time: float, pose: Pose, covariance: Floats) -> None:
        row = self._rows[0]
        row[at.TIME] = self.newest_time = time
        memory = row[at.MEMORY_AT : at.STATE_AT]
        memory[:] = math.nan
        memory[at.GYRO_TIME] = memory[at.FIX_TIME] = -math.inf
        memory[at.ODOMETRY_DOUBT] = 1.0
        for index, sigma in _INITIAL_SIGMA.items():
            row[at.COVARIANCE_AT + index * (at.STATES + 1)] = sigma**2
        self.place(time, pose, covariance)

    @property
    def state(self) -> Floats:
        """The newest state, indexed by `layout`."""
        return self._rows[(self._span[1] - 1) % HISTORY_EVENTS, at.STATE_AT : at.COVARIANCE_AT]

    @property
    def fix_time(self) -> float:
        """The time of the newest fix."""
        return float(self._rows[(self._span[1] - 1) % HISTORY_EVENTS, at.MEMORY_AT + at.FIX_TIME])

    def place(self, time: float, pose: Pose, covariance: Floats) -> None:
        """Put the vehicle somewhere else."""
        oldest = (
            self._rows[(self._span[0] + 1) % HISTORY_EVENTS, at.TIME]
            if self._span[0]
            else self._rows[0, at.TIME]
        )
        self._insert((max(time, oldest), at.PLACE, *pose, *covariance.ravel()))

    def add_odometry_pose(self, time: float, pose: Pose) -> None:
        if math.isfinite(pose.x + pose.y + pose.yaw):
            self._insert((time, at.ODOMETRY_POSE, *pose))
        else:
            self._refuse("odometry", time)

    def add_odometry_twist(self, twist: OdometryTwist) -> None:
        if abs(twist.vx) < MAX_RATE and not (abs(twist.vy) > MAX_RATE or abs(twist.wz) > MAX_RATE):
            self._insert((twist.time, at.ODOMETRY_TWIST, twist.vx, twist.vy, twist.wz))
        else:
            self._refuse("odometry", twist.time)

    def add_imu(self, imu: Imu) -> None:
        rate = imu.gyro[2]
        if abs(rate) < MAX_RATE or (math.isnan(rate) and math.isfinite(imu.accel[0])):
            self._insert((imu.time, at.IMU, rate, *imu.accel[:2], *imu.position[:2]))
        else:
            self._refuse("imu", imu.time)

    def add_fix(self, time: float, fix: Floats) -> None:
        """`fix` is a pose and then three rows R, with R'R its information."""
        event = self._event
        event[at.TIME], event[at.KIND] = time, at.FIX
        event[at.VALUES : at.VALUES + 12] = fix
        self._fuse(time)

    def add_landmark(self, time: float, landmark: Landmark) -> None:
        self._insert((time, at.LANDMARK, *landmark))

    def look_at(self, time: float) -> None:
        history.summarize_at(self._rows, self._span, self._tuning, time, self.summary)

    def sweep(self, time: float, duration_s: float, path: Floats) -> tuple[float, float, float]:
        """See `history.sweep`."""
        return history.sweep(self._rows, self._span, time, duration_s, path)

    def _insert(self, event: tuple[float, ...]) -> None:
        self._event[: len(event)] = event
        self._fuse(event[0])

    def _fuse(self, time: float) -> None:
        if not history.insert(self._rows, self._span, self._tuning, self._event, self.summary):
            self._counters["too_late"] += 1
        elif time > self.newest_time:
            self.newest_time = time

    def _refuse(self, sensor: str, time: float) -> None:
        self._counters[f"invalid_{sensor}"] += 1
        self.look_at(time)


def _tuning(settings: VehicleSettings) -> Floats:
    tuning = np.zeros(at.TUNING)
    tuning[at.ACCEL_SIGMA] = settings.motion.accel_sigma
    tuning[at.TURN_ACCEL_SIGMA] = settings.motion.turn_accel_sigma
    tuning[at.GYRO_SIGMA] = settings.imu.gyro_sigma
    tuning[at.GYRO_BIAS_WALK] = settings.imu.gyro_bias_walk
    tuning[at.ACCELEROMETER_SIGMA] = settings.imu.accel_sigma
    tuning[at.DISTANCE_SIGMA] = settings.odometry.distance_sigma
    tuning[at.TURN_SIGMA] = settings.odometry.turn_sigma
    tuning[at.VEER_SIGMA] = settings.odometry.veer_sigma
    return tuning
