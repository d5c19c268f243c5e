"""The planar motion model (Sari, 4.4 and 4.6.3). It holds for any kinematics."""

import math

import numpy as np

from edge.fusion import layout as at
from edge.fusion.algebra import forget, identity, propagate, wrap
from fleet.arrays import Floats
from fleet.kernel import kernel

ACCEL_TIME_S = 0.5  # How long an acceleration typically lasts (Singer's model).
MAX_COAST_S = 2.0  # After this long without any measurement, the last speed says nothing.
UNKNOWN_TWIST_SIGMA = 1.0  # m/s and rad/s
MAX_BLIND_S = 100.0  # Bounds the variance after a gap, which keeps its arithmetic exact enough.
ACCEL_BIAS_WALK = 0.01  # m/s2 in one second; mostly the floor's slope under a planar model.


@kernel
def move(state: Floats, forward: float, left: float, turn: float, jacobian: Floats) -> Floats:
    """Move the pose along an arc. Fills in d pose / d yaw, and returns d pose / d arc."""
    half = 0.5 * turn
    if abs(half) < 1e-4:
        chord, chord_slope = 1.0 - half * half / 6, -half / 6
    else:
        chord = math.sin(half) / half
        chord_slope = (math.cos(half) - chord) / turn
    c, s = math.cos(state[at.YAW] + half), math.sin(state[at.YAW] + half)
    dx, dy = c * forward - s * left, s * forward + c * left
    state[at.X] += chord * dx
    state[at.Y] += chord * dy
    state[at.YAW] = wrap(state[at.YAW] + turn)
    jacobian[at.X, at.YAW] = -chord * dy
    jacobian[at.Y, at.YAW] = chord * dx
    by_arc = np.zeros((3, 3))
    by_arc[0, 0], by_arc[0, 1], by_arc[0, 2] = chord * c, -chord * s, chord_slope * dx - 0.5 * chord * dy
    by_arc[1, 0], by_arc[1, 1], by_arc[1, 2] = chord * s, chord * c, chord_slope * dy + 0.5 * chord * dx
    by_arc[2, 2] = 1.0
    return by_arc


@kernel
def advance(state: Floats, dt: float, jacobian: Floats) -> Floats:
    """Carry the state forward, and fill in the Jacobian, given as identity. Returns d pose / d arc."""
    decay = math.exp(-dt / ACCEL_TIME_S)
    gain = ACCEL_TIME_S * (1.0 - decay)  # of speed, for each unit of acceleration
    reach = ACCEL_TIME_S * (dt - gain)  # of distance
    forward = state[at.VX] * dt + state[at.AX] * reach
    left = state[at.VY] * dt + state[at.AY] * reach
    turn = state[at.WZ] * dt + state[at.ALPHA] * reach
    by_arc = move(state, forward, left, turn, jacobian)
    for axis in range(3):
        speed, accel, travel = at.VX + axis, at.AX + axis, at.TRAVEL + axis
        state[travel] += state[speed] * dt + state[accel] * reach
        state[speed] += state[accel] * gain
        state[accel] *= decay
        jacobian[travel, speed], jacobian[travel, accel] = dt, reach
        jacobian[speed, accel], jacobian[accel, accel] = gain, decay
        for row in range(3):
            jacobian[row, speed], jacobian[row, accel] = by_arc[row, axis] * dt, by_arc[row, axis] * reach
    return by_arc


@kernel
def _add_arc_noise(
    covariance: Floats, by_arc: Floats, axis: int, own: float, with_speed: float, with_accel: float
) -> None:
    """Noise in the arc along one axis moves the pose and the travel alike."""
    for i in range(4):
        row, a = (i, by_arc[i, axis]) if i < 3 else (at.TRAVEL + axis, 1.0)
        for j in range(4):
            column, b = (j, by_arc[j, axis]) if j < 3 else (at.TRAVEL + axis, 1.0)
            covariance[row, column] += a * b * own
        covariance[row, at.VX + axis] += a * with_speed
        covariance[at.VX + axis, row] += a * with_speed
        covariance[row, at.AX + axis] += a * with_accel
        covariance[at.AX + axis, row] += a * with_accel


@kernel
def add_noise(state: Floats, covariance: Floats, by_arc: Floats, dt: float, tuning: Floats) -> None:
    """White jerk while an acceleration lasts, and the white acceleration that it amounts to after that."""
    h = min(dt, ACCEL_TIME_S)
    for axis in range(3):
        sigma = tuning[at.TURN_ACCEL_SIGMA] if axis == 2 else tuning[at.ACCEL_SIGMA]
        jerk = 2 * sigma * sigma / ACCEL_TIME_S
        late = jerk * ACCEL_TIME_S**2 * (dt - h)
        own, with_speed = jerk * h**5 / 20 + late * dt * dt / 3, jerk * h**4 / 8 + late * dt / 2
        _add_arc_noise(covariance, by_arc, axis, own, with_speed, jerk * h**3 / 6)
        speed, accel = at.VX + axis, at.AX + axis
        covariance[speed, speed] += jerk * h**3 / 3 + late
        covariance[speed, accel] += jerk * h * h / 2
        covariance[accel, speed] += jerk * h * h / 2
        covariance[accel, accel] += jerk * h
    covariance[at.BIAS_AX, at.BIAS_AX] += ACCEL_BIAS_WALK**2 * dt
    covariance[at.BIAS_AY, at.BIAS_AY] += ACCEL_BIAS_WALK**2 * dt
    covariance[at.BIAS_GZ, at.BIAS_GZ] += tuning[at.GYRO_BIAS_WALK] ** 2 * dt
    for index in range(at.SCALE, at.STATES):
        covariance[index, index] += tuning[at.CALIBRATION_WALK] ** 2 * abs(state[at.VX]) * dt


@kernel
def drift(state: Floats, covariance: Floats, dt: float, tuning: Floats) -> None:
    """The sensors' own states, each a random walk or a Gauss-Markov process."""
    distance = math.hypot(state[at.VX], state[at.VY]) * min(dt, MAX_COAST_S)
    for index in range(at.STATES, len(state)):
        rate, per_s, per_m = tuning[at.DRIFTS + 3 * index : at.DRIFTS + 3 * index + 3]
        effective_s = dt
        if rate > 0:
            kept = math.exp(-rate * dt)
            effective_s = (1 - kept * kept) / (2 * rate)
            state[index] *= kept
            for j in range(len(state)):
                covariance[index, j] *= kept
                covariance[j, index] *= kept
        covariance[index, index] += per_s * effective_s + per_m * distance


@kernel
def predict(state: Floats, covariance: Floats, dt: float, tuning: Floats) -> None:
    """The same work for any gap."""
    if dt <= 0.0:
        return
    coast_s = min(dt, MAX_COAST_S)
    jacobian = identity(len(state))
    by_arc = advance(state, coast_s, jacobian)
    propagate(covariance, jacobian)
    add_noise(state, covariance, by_arc, coast_s, tuning)
    drift(state, covariance, dt, tuning)
    if dt > coast_s:
        blind_s = min(dt - coast_s, MAX_BLIND_S)
        for axis in range(3):
            reach = UNKNOWN_TWIST_SIGMA * (min(blind_s, math.pi) if axis == 2 else blind_s)
            _add_arc_noise(covariance, by_arc, axis, reach * reach, 0.0, 0.0)
            state[at.VX + axis] = 0.0
            forget(covariance, at.VX + axis, UNKNOWN_TWIST_SIGMA**2)
