"""The filter's Python interface. Measurements go in with their own times, in any order.

Each method packs its measurement into an event (see `layout`) and hands it to `history`, which runs the
kernels.
"""

import itertools
import math
import struct
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from edge.filter import history
from edge.filter import layout as at
from edge.filter.observations import MAX_JOINT, Observation
from edge.filter.odometry import stated_noise
from edge.filter.reckoning import DeadReckoning
from edge.filter.robust import USUAL, Outliers
from edge.measurements import CommandedTwist, Imu, OdometryTwist
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings

# The history is a ring of events. It starts with room for a second of data at 500 measurements a second,
# and doubles whenever a measurement is too late for it, up to 8 s at 1 kHz.
FIRST_EVENTS, MAX_EVENTS = 512, 8192
LASER_FRESH_S = 1.0  # For this long after a scan's fix, the laser counts as constraining the pose.
MAX_RATE = 50.0  # A speed or turn rate above this, in m/s or rad/s, is refused as a faulty reading.

# The odometry's calibration states walk by this sigma in one metre, since loads and wear change the wheels.
CALIBRATION_WALK = 1e-4

_INITIAL_SIGMA = {at.VX: 1.0, at.VY: 0.3, at.WZ: 0.5, at.AX: 0.5, at.AY: 0.5, at.ALPHA: 1.0}
_INITIAL_SIGMA |= {at.BIAS_AX: 0.5, at.BIAS_AY: 0.5, at.BIAS_GZ: 0.02}
_TILT_SIGMA = 0.05  # The initial standard deviation of roll and pitch in rad, and of their rates in rad/s.
_PACKERS = [struct.Struct(f"{count}d").pack_into for count in range(at.EVENT + 1)]  # Faster than NumPy.
# These are the odometry's calibration states by name, each with its index and initial standard deviation.
_CALIBRATION = {
    "odometry.scale": (at.SCALE, 0.02),
    "odometry.turn_scale": (at.TURN_SCALE, 0.04),
    "odometry.turn_bias": (at.TURN_BIAS, 0.03),
    "odometry.crab": (at.CRAB, 0.02),
    "odometry.swing": (at.SWING, 0.02),
}


class NewState(NamedTuple):
    """Describes a sensor's error that the filter is to estimate as an extra state, starting at zero."""

    name: str
    sigma: float  # The initial standard deviation.
    walk_in_s: float = 0.0  # The standard deviation of its random walk after one second.
    walk_in_m: float = 0.0  # The same after one metre of travel.
    # If this is finite, the state is a Gauss-Markov process with this time constant and the deviation
    # `sigma`.
    fades_in_s: float = math.inf


class Filter:
    """An EKF or UKF with a short history, so that a late measurement is fused at its own time.

    `summary`, `pose` and `pose_covariance` describe the filter at the time of the last call that fused or
    queried, which may lie in the past. `state`, `covariance` and `memory` are always those after the newest
    event.
    """

    def __init__(self, settings: VehicleSettings, counters: Counter[str]) -> None:
        self.summary = np.zeros(at.SUMMARY)
        self.newest_time = -math.inf
        self.reckoning = DeadReckoning()
        # The index of each named state.
        self.numbers = {name: index for name, (index, _) in _CALIBRATION.items()}
        self._counters = counters
        self._event = np.zeros(at.EVENT)
        self._event_bytes = self._event.data
        self._rows = np.zeros((FIRST_EVENTS, at.STATE_AT + at.STATES * (at.STATES + 1)))
        self._span = np.array([0, 1], np.int64)
        self._tuning = _tuning(settings)
        self._next_slot = at.SLOTS
        memory, odometry = self.memory, settings.odometry
        memory[[at.ODOMETRY_TIME, at.STILL_SINCE, at.COMMAND_TIME]] = math.nan
        memory[at.GYRO_TIME] = memory[at.IMU_TIME] = memory[at.FIX_TIME] = memory[at.PUSHED_UNTIL] = -math.inf
        memory[at.ODOMETRY_NOISE_FACTOR : at.ODOMETRY_NOISE_FACTOR + 3] = 1.0
        state, covariance = _parts(self._rows[0])
        for index, sigma in (
            _INITIAL_SIGMA | dict(_CALIBRATION.values() if odometry.self_calibrate else ())
        ).items():
            covariance[index, index] = sigma**2
        state[[at.TURN_SCALE, at.TURN_BIAS, at.CRAB]] = (
            1 / odometry.turn_scale - 1,
            odometry.turn_bias,
            odometry.crab,
        )
        if settings.motion.tilt:
            bias = NewState("", _INITIAL_SIGMA[at.BIAS_GZ], settings.imu.gyro_bias_walk)
            self.add_states([NewState("", _TILT_SIGMA)] * 4 + [bias] * 2)

    def begin(self, time: float, pose: Pose, covariance: Floats) -> None:
        """Starts the filter at a pose. Call it once, before the first measurement."""
        self._rows[0, at.TIME] = self.newest_time = time
        state, known = _parts(self._rows[0])  # Queries from before the start are answered from row 0.
        state[:3], known[:3, :3] = pose, covariance
        self.place(time, pose, covariance)

    def add_states(self, states: Sequence[NewState]) -> int:
        """Appends states, and returns the index of the first. It may be called at any time."""
        first = len(self.state)
        size = first + len(states)
        if size > at.MAX_STATES:
            raise ValueError(f"the filter holds at most {at.MAX_STATES} states")
        rows = np.zeros((len(self._rows), at.STATE_AT + size * (size + 1)))
        rows[:, : at.STATE_AT + first] = self._rows[:, : at.STATE_AT + first]
        covariances = rows[:, at.STATE_AT + size :].reshape(-1, size, size)
        covariances[:, :first, :first] = self._rows[:, at.STATE_AT + first :].reshape(-1, first, first)
        for index, each in enumerate(states, start=first):
            covariances[:, index, index], rate = each.sigma**2, 1 / each.fades_in_s
            drifts = rate, each.walk_in_s**2 + 2 * rate * each.sigma**2, each.walk_in_m**2
            self._tuning[at.DRIFTS + 3 * index :][:3] = drifts
            if each.name:
                self.numbers[each.name] = index
        self._rows = rows
        return first

    def claim_slots(self, count: int) -> int:
        """Reserves `count` values in the filter's memory, and returns the index of the first.

        They start at zero, and are rewound together with the state.
        """
        self._next_slot += count
        if self._next_slot > at.MEMORY:
            raise ValueError("the filter's memory is full")
        return self._next_slot - count

    @property
    def pose(self) -> Pose:
        """The pose at the time of the last call that fused or queried."""
        return Pose(*self.summary[:3].tolist())

    @property
    def pose_covariance(self) -> list[float]:
        """The covariance of `pose`, as xx, xy, x-yaw, yy, y-yaw and yaw-yaw."""
        return self.summary[3:9].tolist()  # type: ignore[no-any-return]

    @property
    def state(self) -> Floats:
        """The newest state, indexed by `layout`."""
        return _parts(self._newest)[0]

    @property
    def covariance(self) -> Floats:
        return _parts(self._newest)[1]

    @property
    def memory(self) -> Floats:
        """The newest values that the filter keeps beside its state, indexed by `layout`."""
        return self._newest[at.MEMORY_AT : at.STATE_AT]

    @property
    def tilt(self) -> tuple[float, float]:
        """The newest roll and pitch in radians, nose down positive. Zeros under the planar model."""
        state = self.state
        return (state.item(at.ROLL), state.item(at.PITCH)) if self._tuning[at.TILT] else (0.0, 0.0)

    @property
    def fix_time(self) -> float:
        """The time of the newest fix from a scan."""
        return float(self.memory[at.FIX_TIME])

    @property
    def odometer(self) -> tuple[float, float]:
        """The time of the newest odometry sample, NaN before the first, and the forward travel until then."""
        memory = self.memory
        return memory.item(at.ODOMETRY_TIME), memory.item(at.ODOMETER)

    @property
    def _newest(self) -> Floats:
        return self._rows[(self._span.item(1) - 1) % len(self._rows)]  # type: ignore[no-any-return]

    def reaches_back_to(self, time: float) -> bool:
        """Whether a measurement of this time can still be fused. If not, the history grows for the next."""
        if time >= self.newest_time:
            return True
        (oldest, end), size = self._span.tolist(), len(self._rows)
        oldest = max(oldest, end - size + 1)
        if oldest == 0 or time >= self._rows[oldest % size, at.TIME]:
            return True
        if (
            size < MAX_EVENTS
        ):  # An event's row is its number modulo the size, so two copies keep all in place.
            self._rows = np.concatenate([self._rows, self._rows])
        return False

    def belief_at(self, time: float) -> tuple[Floats, Floats]:
        """Returns the state and its covariance at `time`, from the events until then.

        They may be views into the history, so read them before the next call.
        """
        return _parts(history.summarize_at(self._rows, self._span, self._tuning, time, self.summary))

    def place(self, time: float, pose: Pose, covariance: Floats) -> None:
        """Sets the pose and its covariance, as after a relocalization. The other states are kept."""
        oldest = self._rows[(self._span[0] + 1) % len(self._rows) if self._span[0] else 0, at.TIME]
        self._insert((max(time, oldest), at.PLACE, *pose, *covariance.ravel()))

    def reset(self, time: float, index: int, value: float, variance: float) -> None:
        """Sets one state and its variance, and removes its correlation with the others.

        If `value` is NaN, it only adds `variance` to the state's variance.
        """
        self._insert((time, at.RESET, index, value, variance))

    def widen_position(self, time: float, sigma_m: float) -> None:
        for index in (at.X, at.Y):
            self.reset(time, index, math.nan, sigma_m**2)

    def reopen_calibration(self) -> None:
        """Makes the odometry's calibration as unsure as at first, since the fixes behind it were wrong."""
        for index, sigma in _CALIBRATION.values():
            if self.covariance[index, index] > 0:
                self.reset(self.newest_time, index, math.nan, sigma**2)

    def observe(self, time: float, *observations: Observation, outliers: Outliers = USUAL) -> float:
        """Fuses up to three observations, which count as outliers together or not at all.

        Returns their chi-square before any down-weighting.
        """
        if not 0 < len(observations) <= MAX_JOINT:
            raise ValueError(f"give 1 to {MAX_JOINT} observations")
        self._insert((time, at.OBSERVATIONS, len(observations), *outliers, *itertools.chain(*observations)))
        return self.summary.item(12)

    def add_wheels(
        self, time: float, arc: Sequence[float], first_state: int = 0, slopes: Sequence[float] = ()
    ) -> None:
        """Fuses the arc (forward, left, turn) that the wheels report since the last call.

        `slopes` holds the arc's three derivatives by each of the wheels' calibration states, which start at
        `first_state`.
        """
        self._insert((time, at.WHEELS, *arc, first_state, len(slopes) // 3, *slopes))
        self.reckoning.add_arc(time, *arc)

    def add_command(self, command: CommandedTwist) -> None:
        if all(abs(each) < MAX_RATE for each in command.twist):
            self._insert((command.time, at.COMMAND, *command.twist))
        else:
            self._refuse("command", command.time)

    def add_odometry_pose(self, time: float, pose: Pose) -> None:
        if math.isfinite(pose.x + pose.y + pose.yaw):
            self._insert((time, at.ODOMETRY_POSE, *pose))
            self.reckoning.add_pose(time, pose)
        else:
            self._refuse("odometry", time)

    def add_odometry_twist(self, twist: OdometryTwist) -> None:
        if abs(twist.vx) < MAX_RATE and not (abs(twist.vy) > MAX_RATE or abs(twist.wz) > MAX_RATE):
            self._insert((twist.time, at.ODOMETRY_TWIST, twist.vx, twist.vy, twist.wz))
            self.reckoning.add_twist(twist.time, (twist.vx, twist.vy, twist.wz))
        else:
            self._refuse("odometry", twist.time)

    def add_imu(self, imu: Imu) -> None:
        (wx, wy, wz), (ax, ay, _), (x, y, z), (roll, pitch, yaw) = (
            imu.gyro,
            imu.accel,
            imu.position,
            imu.attitude,
        )
        if abs(wz) < MAX_RATE or (math.isnan(wz) and any(map(math.isfinite, (ax, roll, pitch, yaw)))):
            self._insert((imu.time, at.IMU, wx, wy, wz, ax, ay, x, y, z, roll, pitch))
        else:
            self._refuse("imu", imu.time)

    def add_fix(self, time: float, fix: Floats) -> None:
        """Fuses a pose from a scan. `fix` is the pose, then three rows R such that R'R is its information."""
        event = self._event
        event[at.TIME], event[at.KIND] = time, at.FIX
        event[at.VALUES : at.VALUES + 12] = fix
        self._fuse(time)

    def look_at(self, time: float) -> None:
        """Sets `summary` to the filter's prediction for `time`, without fusing anything."""
        history.summarize_at(self._rows, self._span, self._tuning, time, self.summary)

    def sweep(self, time: float, duration_s: float, path: Floats) -> tuple[float, float, float]:
        """Fills `path` with the motion during a scan, for de-skewing. See `history.sweep`."""
        return history.sweep(self._rows, self._span, self._tuning, time, duration_s, path)

    def travel_variances(self, travel: Pose) -> tuple[float, float]:
        """Returns the odometry's variances over `travel`, ahead and to the left.

        Both are zero if no odometry has arrived.
        """
        memory = self.memory
        if math.isnan(memory.item(at.ODOMETRY_TIME)):
            return 0.0, 0.0
        stated = stated_noise(self._tuning, 0, math.hypot(travel.x, travel.y), abs(travel.yaw))
        return stated * memory.item(at.ODOMETRY_NOISE_FACTOR), stated * memory.item(
            at.ODOMETRY_NOISE_FACTOR + 1
        )

    def _insert(self, event: tuple[float, ...]) -> None:
        _PACKERS[len(event)](self._event_bytes, 0, *event)
        self._fuse(event[0])

    def _fuse(self, time: float) -> None:
        if not history.insert(self._rows, self._span, self._tuning, self._event, self.summary):
            self._counters["too_late"] += 1
        elif time > self.newest_time:
            self.newest_time = time

    def _refuse(self, sensor: str, time: float) -> None:
        """Counts an invalid reading, and still moves `summary` to its time."""
        self._counters[f"invalid_{sensor}"] += 1
        self.look_at(time)


def _parts(row: Floats) -> tuple[Floats, Floats]:
    """Returns views of the state and the covariance in a row of the history."""
    size = math.isqrt(len(row) - at.STATE_AT)
    return row[at.STATE_AT : at.STATE_AT + size], row[at.STATE_AT + size :].reshape(size, size)


def _tuning(settings: VehicleSettings) -> Floats:
    """Packs the settings into the flat array that the kernels take."""
    tuning = np.zeros(at.TUNING)
    tuning[at.ACCEL_SIGMA] = settings.motion.accel_sigma
    tuning[at.TURN_ACCEL_SIGMA] = settings.motion.turn_accel_sigma
    tuning[at.SPEED_GAIN] = settings.motion.speed_gain
    tuning[at.TILT] = settings.motion.tilt
    tuning[at.UNSCENTED] = settings.motion.filter == "ukf"
    tuning[at.ATTITUDE_SIGMA] = settings.imu.tilt_sigma
    tuning[at.GYRO_SIGMA] = settings.imu.gyro_sigma
    tuning[at.GYRO_BIAS_WALK] = settings.imu.gyro_bias_walk
    tuning[at.ACCELEROMETER_SIGMA] = settings.imu.accel_sigma
    tuning[at.DISTANCE_SIGMA] = settings.odometry.distance_sigma
    tuning[at.TURN_SIGMA] = settings.odometry.turn_sigma
    tuning[at.VEER_SIGMA] = settings.odometry.veer_sigma
    tuning[at.ZERO_VELOCITY] = settings.odometry.zero_velocity
    tuning[at.NO_SIDE_SLIP] = settings.odometry.no_side_slip
    tuning[at.CALIBRATION_WALK] = CALIBRATION_WALK * settings.odometry.self_calibrate
    tuning[at.MAX_ACCEL] = settings.command.max_accel
    tuning[at.MAX_TURN_ACCEL] = settings.command.max_turn_accel
    tuning[at.COMMAND_SIGMA] = settings.command.sigma
    return tuning
