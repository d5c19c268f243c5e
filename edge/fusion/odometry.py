"""Odometry, as a measurement of the travel since its last sample."""

import math

import numpy as np

from edge.fusion import layout as at
from edge.fusion.algebra import correct, forget, identity, propagate, spread, wrap
from edge.fusion.motion import MAX_COAST_S, move
from fleet.arrays import Floats
from fleet.kernel import kernel

TIMING_SHARE = 0.3  # Of a sample's period, by which its stamp may be off.
GYRO_FRESH_S = 0.25  # A gyro heard this recently leads the turn.
SLIP_SIGMAS = 3.0  # Wheels that contradict the gyro by more than this are slipping.
TICK_RAD = 1e-3  # Encoders resolve a turn no finer than about this.
CREEP_VARIANCE = 1e-7  # m2 and rad2 in one second: a vehicle may shift while its wheels stand.
# A step past these is a reset of the odometry's frame, not motion.
MAX_SPEED_M_S, MAX_STEP_M = 15.0, 1.5
MAX_TURN_RATE_RAD_S, MAX_STEP_RAD = 6.0, 0.8


@kernel
def _slide(state: Floats, covariance: Floats, sign: float) -> None:
    """Move the pose back to the last odometry sample (-1), or from there to the present (+1)."""
    jacobian = identity(len(state))
    travel = at.TRAVEL
    by_arc = move(state, sign * state[travel], sign * state[travel + 1], sign * state[travel + 2], jacobian)
    for row in range(3):
        for axis in range(3):
            jacobian[row, travel + axis] = sign * by_arc[row, axis]
    propagate(covariance, jacobian)


@kernel
def _restart(state: Floats, covariance: Floats, memory: Floats, event: Floats) -> None:
    memory[at.ODOMETRY_TIME] = event[at.TIME]
    for axis in range(3):
        state[at.TRAVEL + axis] = 0.0
        forget(covariance, at.TRAVEL + axis, 0.0)
        memory[at.ODOMETRY_VALUES + axis] = event[at.VALUES + axis]


@kernel
def _fuse_arc(
    state: Floats,
    covariance: Floats,
    memory: Floats,
    tuning: Floats,
    time: float,
    arc: tuple[float, float, float],
) -> None:
    """Fuse the reported forward, left and turn. Any may be NaN."""
    dt = time - memory[at.ODOMETRY_TIME]
    gyro_leads = time - memory[at.GYRO_TIME] < GYRO_FRESH_S
    distance = math.hypot(arc[0], arc[1])
    turned = abs(arc[2]) if math.isfinite(arc[2]) else abs(state[at.TRAVEL + 2])
    doubt, creep = memory[at.ODOMETRY_DOUBT], CREEP_VARIANCE * dt + 1e-12
    shift_variance = doubt * tuning[at.DISTANCE_SIGMA] ** 2 * (distance + 0.2 * turned) + creep
    turn_variance = (
        doubt * (tuning[at.TURN_SIGMA] ** 2 * turned + tuning[at.VEER_SIGMA] ** 2 * distance) + creep
    )

    _slide(state, covariance, -1.0)
    gradient = np.zeros(len(state))
    for axis in range(3):
        if not math.isfinite(arc[axis]):
            continue
        travel, scale = at.TRAVEL + axis, at.TURN_SCALE if axis == 2 else at.SCALE
        gradient[:] = 0.0
        gradient[travel] = 1.0 + state[scale]
        innovation = arc[axis] - state[travel] * gradient[travel]
        variance = shift_variance
        # The errors' gradients come from the better known of prediction and reading, as noise in
        # them would bias the calibration.
        gradient[scale] = arc[axis] / (1.0 + state[scale])
        if axis == 2:
            gradient[at.TURN_BIAS] = state[at.TRAVEL]
            innovation -= state[at.TURN_BIAS] * state[at.TRAVEL]
            variance = turn_variance
        timing = (TIMING_SHARE * max(abs(arc[axis]), abs(state[travel]))) ** 2
        if axis == 2 and gyro_leads:
            gradient[scale] = state[travel]
            variance += timing + TICK_RAD**2
            variance = max(variance, (innovation / SLIP_SIGMAS) ** 2 - spread(covariance, gradient))
        else:
            # The wheels lead: the pose takes the whole step, and the speed only as much as is plausible.
            covariance[travel, travel] += timing + innovation * innovation + 9 * variance
        correct(state, covariance, gradient, innovation, variance)
    _slide(state, covariance, 1.0)


@kernel
def fuse_pose(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Values: x, y and yaw in the odometry's own frame."""
    last, now = memory[at.ODOMETRY_VALUES :], event[at.VALUES :]
    dt = event[at.TIME] - memory[at.ODOMETRY_TIME]
    dx, dy, turn = now[0] - last[0], now[1] - last[1], wrap(now[2] - last[2])
    plausible = math.hypot(dx, dy) < MAX_STEP_M + MAX_SPEED_M_S * dt
    plausible &= abs(turn) < MAX_STEP_RAD + MAX_TURN_RATE_RAD_S * dt
    # Across a gap the path is unknown, so fixes from within it know better.
    bridged = dt > MAX_COAST_S and memory[at.FIX_TIME] > memory[at.ODOMETRY_TIME] + 0.5 * MAX_COAST_S
    if plausible and not bridged:
        c, s = math.cos(last[2] + 0.5 * turn), math.sin(last[2] + 0.5 * turn)
        stretch = 0.5 * turn / math.sin(0.5 * turn) if abs(turn) > 1e-6 else 1.0
        arc = (stretch * (c * dx + s * dy), stretch * (c * dy - s * dx), turn)
        _fuse_arc(state, covariance, memory, tuning, event[at.TIME], arc)
    _restart(state, covariance, memory, event)


@kernel
def fuse_twist(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Values: vx, vy and wz. Without vy the vehicle is taken not to slide sideways."""
    last, now = memory[at.ODOMETRY_VALUES :], event[at.VALUES :]
    dt = event[at.TIME] - memory[at.ODOMETRY_TIME]
    if dt <= MAX_COAST_S:
        forward, left, turn = (
            0.5 * dt * (last[0] + now[0]),
            0.5 * dt * (last[1] + now[1]),
            0.5 * dt * (last[2] + now[2]),
        )
        arc = (forward, left if math.isfinite(left) else 0.0, turn)
        _fuse_arc(state, covariance, memory, tuning, event[at.TIME], arc)
    _restart(state, covariance, memory, event)
