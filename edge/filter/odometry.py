"""Fuses odometry as a measurement of the travel since its last sample.

Poses, twists and wheel readings are all turned into an arc (forward, left, turn), which `_fuse_arc` compares
with the TRAVEL states. The gyro is said to lead while it is reporting: the turn then comes mainly from it,
and the wheels' turn is checked against it for slip.
"""

import math

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import correct, finite, forget, identity, propagate, spread, wrap
from edge.filter.motion import MAX_COAST_S, move
from fleet.arrays import Floats
from fleet.kernel import kernel

TIMING_SHARE = 0.3  # A sample's stamp may be off by this share of the sampling period.
GYRO_FRESH_S = 0.25  # The gyro leads if its last sample is at most this old.
SLIP_SIGMAS = 3.0  # Wheels that contradict the gyro by more than this are slipping.
SLIP_TIME_S = 0.5  # The slip level decays with this time constant.
SLIP_SHARE = 0.5  # At the full slip level, this share of the reported travel may be wrong.
LEAN_TIME_S = 0.2  # Slip is detected from the mean of the turn's innovations over this time.
AGREEMENT_RAD = 6.0  # Wheels and gyro are compared over about this much turning.
NOISE_M_S, NOISE_RAD_S = 0.02, 0.08  # Slower motion than this is mostly the wheels' noise.
TICK_RAD = 1e-3  # Encoders resolve a turn no finer than about this.
CREEP_VARIANCE = 1e-7  # A vehicle may shift while its wheels stand, by this many m2 and rad2 a second.
STILL_S = 0.3  # The vehicle counts as standing once its wheels have not moved for this long.
STILL_SIGMA = 1e-3  # A standing vehicle sways by this much, in m/s and rad/s.
CARRIED_SIGMAS = 4.0  # No zero-velocity update is made if other sensors show this many sigmas of motion.
# A step past these is a reset of the odometry's frame, not motion.
MAX_SPEED_M_S, MAX_STEP_M = 15.0, 1.5
MAX_TURN_RATE_RAD_S, MAX_STEP_RAD = 6.0, 0.8
RESTART_M = 0.5  # After a silence, odometry that reads less than this has begun anew.
# A wheel event's values: the arc, the first and the number of the wheels' states, and d arc / d each.
_FIRST, _COUNT, _SLOPES = at.VALUES + 3, at.VALUES + 4, at.VALUES + 5
MAX_WHEEL_STATES = (at.EVENT - _SLOPES) // 3


@kernel
def _slide(state: Floats, covariance: Floats, sign: float) -> None:
    """Moves the pose back to the last odometry sample (sign -1), or from there to the present (+1)."""
    jacobian = identity(len(state))
    travel = at.TRAVEL
    by_arc = move(state, sign * state[travel], sign * state[travel + 1], sign * state[travel + 2], jacobian)
    for row in range(3):
        for axis in range(3):
            jacobian[row, travel + axis] = sign * by_arc[row, axis]
    propagate(covariance, jacobian)


@kernel
def _restart(state: Floats, covariance: Floats, memory: Floats, event: Floats) -> None:
    """Begins the next odometry interval: adds the travel to the odometer and resets it to zero."""
    memory[at.ODOMETRY_TIME] = event[at.TIME]
    for axis in range(3):
        memory[at.ODOMETER + axis] += state[at.TRAVEL + axis]
        state[at.TRAVEL + axis] = 0.0
        forget(covariance, at.TRAVEL + axis, 0.0)
        memory[at.ODOMETRY_VALUES + axis] = event[at.VALUES + axis]


@kernel
def _innovation(
    state: Floats,
    event: Floats,
    arc: tuple[float, float, float],
    axis: int,
    gyro_leads: bool,
    gradient: Floats,
) -> float:
    """Returns the reported minus the expected travel on one axis, and fills in the gradient.

    Noise in the gradients of the calibration states would bias the calibration. So those gradients use
    whichever of prediction and reading is better known, and a scale's gradient is zero while its axis reports
    only noise.
    """
    gradient[:] = 0.0
    travel, error = at.TRAVEL + axis, arc[axis]
    turn = state[at.TRAVEL + 2] if gyro_leads or not finite(arc[2]) else arc[2]
    is_noise = abs(state[at.VX + axis]) < (NOISE_RAD_S if axis == 2 else NOISE_M_S)
    if event[at.KIND] == at.WHEELS:
        gradient[travel] = 1.0
        for k in range(int(event[_COUNT])):
            index = int(event[_FIRST]) + k
            slope = event[_SLOPES + 3 * k + axis]
            gradient[index] = 0.0 if is_noise and abs(slope) <= 1.5 * abs(arc[axis]) else -slope
            error += slope * state[index]
    else:
        scale = at.TURN_SCALE if axis == 2 else at.SCALE
        gradient[travel] = 1.0 + state[scale]
        gradient[scale] = turn if axis == 2 and gyro_leads else arc[axis] / gradient[travel]
        gradient[scale] *= not is_noise
        if axis == 2:
            gradient[at.TURN_BIAS] = arc[0]
            error -= state[at.TURN_BIAS] * arc[0]
    if axis == 1:
        gradient[at.CRAB], gradient[at.SWING] = -arc[0], -turn
        error += state[at.CRAB] * arc[0] + state[at.SWING] * turn
    return float(error - state[travel] * gradient[travel])


@kernel
def _correct_motion(
    state: Floats,
    covariance: Floats,
    gradient: Floats,
    innovation: float,
    variance: float,
    event: Floats,
    hold_pose: bool,
) -> None:
    """Applies a Schmidt update: a Kalman update that leaves the calibration states as they are.

    Compared with the motion model alone, the wheels' noise would look like too large a scale. The pose at the
    last sample would follow that scale, so `hold_pose` keeps it too. The caller sets that unless a fix since
    the last sample has correlated the pose with the travel.
    """
    own = at.STATES - at.SCALE
    count = own + (int(event[_COUNT]) if event[at.KIND] == at.WHEELS else 0)
    numbers, kept = np.empty(count + 3, np.int64), np.empty((count + 3, count + 4))
    for i in range(count):
        numbers[i] = at.SCALE + i if i < own else int(event[_FIRST]) + i - own
    for axis in range(3 if hold_pose else 0):
        numbers[count] = axis
        count += 1
    for i in range(count):
        kept[i, count] = state[numbers[i]]
        for j in range(count):
            kept[i, j] = covariance[numbers[i], numbers[j]]
    correct(state, covariance, gradient, innovation, variance)
    for i in range(count):
        state[numbers[i]] = kept[i, count]
        for j in range(count):
            covariance[numbers[i], numbers[j]] = kept[i, j]


@kernel
def _compare_with_gyro(memory: Floats, wheels: float, gyro: float, dt: float, sigmas: float) -> None:
    """Raises the slip level if the wheels' turn keeps differing from the gyro's in one direction.

    `sigmas` is the normalized innovation. It also updates the running means that show whether the two sensors
    agree.
    """
    rate = min(dt / LEAN_TIME_S, 1.0)
    memory[at.LEAN] += rate * (min(max(sigmas, -2 * SLIP_SIGMAS), 2 * SLIP_SIGMAS) - memory[at.LEAN])
    if abs(memory[at.LEAN]) > max(SLIP_SIGMAS * math.sqrt(rate / (2 - rate)), 1.0):
        memory[at.SLIP] += min(dt / SLIP_TIME_S, 1.0) * (1.0 - memory[at.SLIP])
    share = min(max(abs(wheels), abs(gyro)) / AGREEMENT_RAD, 1.0)
    memory[at.COMPARED_RAD] += share * AGREEMENT_RAD
    for k, product in enumerate((wheels * gyro, wheels * wheels, gyro * gyro)):
        memory[at.GYRO_AGREEMENT + k] += share * (product / (dt * dt + 1e-12) - memory[at.GYRO_AGREEMENT + k])


@kernel
def _hold_still(state: Floats, covariance: Floats, gradient: Floats) -> None:
    """Applies the zero-velocity and zero-rate updates (Sari, 4.6.2), which reveal the IMU's biases."""
    for index in range(at.VX, at.WZ + 1):
        if state[index] ** 2 < CARRIED_SIGMAS**2 * (covariance[index, index] + STILL_SIGMA**2) + 0.03**2:
            gradient[:] = 0.0
            gradient[index] = 1.0
            correct(state, covariance, gradient, -state[index], STILL_SIGMA**2)


@kernel
def stated_noise(tuning: Floats, axis: int, distance: float, turned: float) -> float:
    """Returns the configured odometry variance for this much travel: ahead (0), left (1) or in yaw (2)."""
    if axis == 2:
        return float(tuning[at.TURN_SIGMA] ** 2 * turned + tuning[at.VEER_SIGMA] ** 2 * distance)
    return float(tuning[at.DISTANCE_SIGMA] ** 2 * (distance + 0.2 * turned))


@kernel
def wheel_noise(memory: Floats, tuning: Floats, axis: int, distance: float, turned: float) -> float:
    """Returns the configured odometry variance times the learned factor of its axis.

    No axis uses a factor below the mean of all three. Real wheels can be exact on one axis for a long time
    and then jerk, and a scan match must be free to follow.
    """
    factors = memory[at.ODOMETRY_NOISE_FACTOR :]
    factor = max(factors[axis], (factors[0] + factors[1] + factors[2]) / 3)
    return float(factor * stated_noise(tuning, axis, distance, turned))


@kernel
def _fuse_arc(
    state: Floats,
    covariance: Floats,
    memory: Floats,
    tuning: Floats,
    event: Floats,
    arc: tuple[float, float, float],
) -> None:
    """Fuses the reported arc (forward, left, turn). The last two are NaN if they were not measured."""
    time = event[at.TIME]
    dt, gyro_leads = time - memory[at.ODOMETRY_TIME], time - memory[at.GYRO_TIME] < GYRO_FRESH_S
    distance = math.hypot(arc[0], arc[1]) if finite(arc[1]) else abs(arc[0])
    turned = abs(arc[2]) if finite(arc[2]) else abs(state[at.TRAVEL + 2])
    creep = CREEP_VARIANCE * dt + 1e-12
    memory[at.SLIP] *= math.exp(-dt / SLIP_TIME_S)
    is_rolling = distance > 0 or abs(arc[2]) > 0
    if is_rolling:
        memory[at.PUSHED_UNTIL] = -math.inf
    elif time < memory[at.PUSHED_UNTIL]:
        return
    slipping = (SLIP_SHARE * memory[at.SLIP] * distance) ** 2 * SLIP_TIME_S / max(dt, 1e-3)

    _slide(state, covariance, -1.0)
    gradient = np.zeros(len(state))
    for axis in range(3):
        if not finite(arc[axis]):
            continue
        travel = at.TRAVEL + axis
        variance = wheel_noise(memory, tuning, axis, distance, turned) + creep + slipping * (axis != 2)
        innovation = _innovation(state, event, arc, axis, gyro_leads, gradient)
        timing = (TIMING_SHARE * max(abs(arc[axis]), abs(state[travel]))) ** 2
        if axis == 2 and gyro_leads:
            variance += timing + TICK_RAD**2
            expected = spread(covariance, gradient)
            _compare_with_gyro(memory, arc[2], state[travel], dt, innovation / math.sqrt(variance + expected))
            variance = max(variance, (innovation / SLIP_SIGMAS) ** 2 - expected)
            correct(state, covariance, gradient, innovation, variance)
        else:
            # The wheels are the main source for this axis. Widening the travel's variance lets the pose take
            # the whole reported step, while the speed changes only as much as is plausible.
            covariance[travel, travel] += timing + innovation * innovation + 9 * variance
            hold_pose = memory[at.FIX_TIME] <= memory[at.ODOMETRY_TIME]
            _correct_motion(state, covariance, gradient, innovation, variance, event, hold_pose)
    _slide(state, covariance, 1.0)

    if is_rolling or not memory[at.STILL_SINCE] <= time:
        memory[at.STILL_SINCE] = time
    elif tuning[at.ZERO_VELOCITY] and time - memory[at.STILL_SINCE] > STILL_S:
        _hold_still(state, covariance, gradient)


@kernel
def fuse_pose(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Fuses the step between two odometry poses. The event holds x, y and yaw in the odometry's frame."""
    last, now = memory[at.ODOMETRY_VALUES :], event[at.VALUES :]
    dt = event[at.TIME] - memory[at.ODOMETRY_TIME]
    dx, dy, turn = now[0] - last[0], now[1] - last[1], wrap(now[2] - last[2])
    plausible = math.hypot(dx, dy) < MAX_STEP_M + MAX_SPEED_M_S * dt
    plausible &= abs(turn) < MAX_STEP_RAD + MAX_TURN_RATE_RAD_S * dt
    # A driver that restarts is silent for a while, and then counts from zero again.
    plausible &= dt <= MAX_COAST_S or math.hypot(now[0], now[1]) > RESTART_M
    if plausible and not _is_bridged(memory, dt):
        c, s = math.cos(last[2] + 0.5 * turn), math.sin(last[2] + 0.5 * turn)
        stretch = 0.5 * turn / math.sin(0.5 * turn) if abs(turn) > 1e-6 else 1.0
        arc = (stretch * (c * dx + s * dy), stretch * (c * dy - s * dx), turn)
        _fuse_arc(state, covariance, memory, tuning, event, arc)
    _restart(state, covariance, memory, event)


@kernel
def _is_bridged(memory: Floats, dt: float) -> bool:
    """Returns whether scans have carried the pose across a gap in the odometry.

    The step over such a gap is not fused, since the path within it is unknown and the fixes are better.
    """
    return bool(dt > MAX_COAST_S and memory[at.FIX_TIME] > memory[at.ODOMETRY_TIME] + 0.5 * MAX_COAST_S)


@kernel
def _sideways(left: float, tuning: Floats) -> float:
    """Returns the sideways travel, taking an unmeasured one as zero if the vehicle cannot slip sideways."""
    return 0.0 if tuning[at.NO_SIDE_SLIP] and not finite(left) else left


@kernel
def fuse_twist(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Fuses the travel between two twists, by the trapezoid rule. The event holds vx, vy and wz."""
    last, now = memory[at.ODOMETRY_VALUES :], event[at.VALUES :]
    half_s = 0.5 * (event[at.TIME] - memory[at.ODOMETRY_TIME])
    if 2 * half_s <= MAX_COAST_S and finite(last[0]):
        left = _sideways(half_s * (last[1] + now[1]), tuning)
        arc = (half_s * (last[0] + now[0]), left, half_s * (last[2] + now[2]))
        _fuse_arc(state, covariance, memory, tuning, event, arc)
    _restart(state, covariance, memory, event)


@kernel
def fuse_wheels(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Fuses the arc that the wheels report since the last sample.

    The arc is computed with the wheels' calibration states at zero. If its forward part is NaN, the event
    only begins a new interval.
    """
    dt, now = event[at.TIME] - memory[at.ODOMETRY_TIME], event[at.VALUES :]
    if not math.isnan(dt + now[0]) and not _is_bridged(memory, dt):
        _fuse_arc(state, covariance, memory, tuning, event, (now[0], _sideways(now[1], tuning), now[2]))
    _restart(state, covariance, memory, event)
