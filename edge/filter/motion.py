"""The filter's prediction step (Sari, 4.4 and 4.6.3).

Each of vx, vy and wz follows Singer's model, in which the acceleration decays towards zero, and the pose
follows the arc that they give. The model holds for any kinematics. In this package, "slopes" are partial
derivatives.
"""

import math

import numpy as np

from edge.filter import layout as at
from edge.filter import tilt
from edge.filter.algebra import forget, shrink, wrap
from edge.filter.unscented import gather, is_unscented, sigma_points, sigma_steps
from fleet.arrays import Floats
from fleet.kernel import kernel

ACCEL_TIME_S = 0.5  # How long an acceleration typically lasts (Singer's model).
MAX_COAST_S = 2.0  # The twist is extrapolated for at most this long without a measurement.
UNKNOWN_TWIST_SIGMA = 1.0  # After that, the twist is zero with this standard deviation in m/s and rad/s.
MAX_BLIND_S = 100.0  # A longer gap adds no more variance, which keeps the covariance well conditioned.
# The accelerometer's bias walks by this many m/s2 in one second. In the planar model, that is mostly the
# uneven floor.
ACCEL_BIAS_WALK = 0.01
OWN_ACCEL_BIAS_WALK = 0.001  # With tilt in the state, only the sensor's own, smaller walk is left.


@kernel
def follow_arc(state: Floats, forward: float, left: float, turn: float, slopes: Floats) -> None:
    """Moves the pose along an arc, which is given in the vehicle frame.

    It writes the pose's derivatives by the arc and by the yaw into `slopes`, except those that are always
    zero.
    """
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
    slopes[0, 0], slopes[0, 1], slopes[0, 2] = chord * c, -chord * s, chord_slope * dx - 0.5 * chord * dy
    slopes[1, 0], slopes[1, 1], slopes[1, 2] = chord * s, chord * c, chord_slope * dy + 0.5 * chord * dx
    slopes[0, tilt.BY_YAW], slopes[1, tilt.BY_YAW], slopes[2, 2] = -chord * dy, chord * dx, 1.0


@kernel
def move(state: Floats, forward: float, left: float, turn: float, jacobian: Floats) -> Floats:
    """Moves the pose along an arc, and writes d pose / d yaw into `jacobian`.

    The first three columns of the result are d pose / d arc.
    """
    slopes = np.zeros((3, 4))
    follow_arc(state, forward, left, turn, slopes)
    jacobian[at.X, at.YAW], jacobian[at.Y, at.YAW] = slopes[0, tilt.BY_YAW], slopes[1, tilt.BY_YAW]
    return slopes


@kernel
def singer(dt: float) -> tuple[float, float, float, float]:
    """Returns the coefficients of Singer's model for a step of `dt`.

    They are `dt` itself, and the acceleration, speed and distance that a unit of initial acceleration has led
    to by then.
    """
    decay = math.exp(-dt / ACCEL_TIME_S)
    gain = ACCEL_TIME_S * (1.0 - decay)
    return dt, decay, gain, ACCEL_TIME_S * (dt - gain)


@kernel
def advance(state: Floats, step: tuple[float, float, float, float], tilted: bool, slopes: Floats) -> None:
    """Predicts the state over one `singer` step.

    It fills in `slopes` (see `tilt.SLOPES`), which must be passed in as zeros.
    """
    dt, decay, gain, reach = step
    forward = state[at.VX] * dt + state[at.AX] * reach
    left = state[at.VY] * dt + state[at.AY] * reach
    turn = state[at.WZ] * dt + state[at.ALPHA] * reach
    seen = tilt.level(state, forward, left, turn, gain) if tilted else (forward, left, turn)
    follow_arc(state, seen[0], seen[1], seen[2], slopes)
    if tilted:
        tilt.lean(state, forward, left, turn, gain, slopes)
        state[at.WX] *= decay
        state[at.WY] *= decay
    for axis in range(3):
        state[at.TRAVEL + axis] += state[at.VX + axis] * dt + state[at.AX + axis] * reach
        state[at.VX + axis] += state[at.AX + axis] * gain
        state[at.AX + axis] *= decay


@kernel
def carry(errors: Floats, step: tuple[float, float, float, float], tilted: bool, slopes: Floats) -> None:
    """Multiplies each row of `errors` by the Jacobian of `advance`, without forming that matrix.

    Applied to P and then to its transpose, this gives F P F'.
    """
    dt, decay, gain, reach = step
    for i in range(len(errors)):
        forward = errors[i, at.VX] * dt + errors[i, at.AX] * reach
        left = errors[i, at.VY] * dt + errors[i, at.AY] * reach
        turn = errors[i, at.WZ] * dt + errors[i, at.ALPHA] * reach
        yaw = errors[i, at.YAW]
        for row in range(3):
            shift = slopes[row, 0] * forward + slopes[row, 1] * left + slopes[row, 2] * turn
            errors[i, row] += shift + slopes[row, tilt.BY_YAW] * yaw
            errors[i, at.TRAVEL + row] += errors[i, at.VX + row] * dt + errors[i, at.AX + row] * reach
            errors[i, at.VX + row] += errors[i, at.AX + row] * gain
            errors[i, at.AX + row] *= decay
        if tilted:
            roll, pitch, pitched = errors[i, at.ROLL], errors[i, at.PITCH], errors[i, at.WY] * gain
            for row in range(5):
                shift = slopes[row, tilt.BY_ROLL] * roll + slopes[row, tilt.BY_PITCH] * pitch
                shift += slopes[row, tilt.BY_PITCHED] * pitched
                if row < tilt.ROLL_ROW:
                    errors[i, row] += shift
                else:
                    errors[i, at.ROLL + row - tilt.ROLL_ROW] += shift + slopes[row, 2] * turn
            errors[i, at.ROLL] += errors[i, at.WX] * gain
            errors[i, at.WX] *= decay
            errors[i, at.WY] *= decay


@kernel
def _predict_extended(state: Floats, covariance: Floats, dt: float, tilted: bool, slopes: Floats) -> None:
    step = singer(dt)
    advance(state, step, tilted, slopes)
    carry(covariance, step, tilted, slopes)
    carry(covariance.T, step, tilted, slopes)
    for i in range(at.VX + 6):  # Restore the symmetry, so that rounding errors do not build up.
        for j in range(len(state)):
            covariance[j, i] = covariance[i, j]


@kernel
def _predict_unscented(state: Floats, covariance: Floats, dt: float, tilted: bool, slopes: Floats) -> None:
    step, points = singer(dt), sigma_points(state, sigma_steps(covariance))
    for k in range(len(points) - 1, -1, -1):  # The mean comes last, so that `slopes` ends up as its own.
        advance(points[k], step, tilted, slopes)
    gather(points, state, covariance)


@kernel
def _add_arc_noise(
    covariance: Floats, by_arc: Floats, axis: int, own: float, with_speed: float, with_accel: float
) -> None:
    """Adds noise in one axis of the arc to both the pose and the TRAVEL states, fully correlated.

    `own` is its variance. The other two values are its covariances with that axis's speed and acceleration.
    """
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
    """Adds the process noise Q of a step.

    The noise is white jerk for the first ACCEL_TIME_S, and the equivalent white acceleration for the rest of
    the step.
    """
    h, moving = min(dt, ACCEL_TIME_S), math.sqrt(state[at.VX] ** 2 + state[at.VY] ** 2)
    for axis in range(3):
        sigma = tuning[at.TURN_ACCEL_SIGMA] if axis == 2 else tuning[at.ACCEL_SIGMA]
        pace = tuning[at.SPEED_GAIN] * (state[at.WZ] if axis == 2 else moving)
        jerk = 2 * sigma * sigma * (1.0 + pace * pace) / ACCEL_TIME_S
        late = jerk * ACCEL_TIME_S**2 * (dt - h)
        own, with_speed = jerk * h**5 / 20 + late * dt * dt / 3, jerk * h**4 / 8 + late * dt / 2
        _add_arc_noise(covariance, by_arc, axis, own, with_speed, jerk * h**3 / 6)
        speed, accel = at.VX + axis, at.AX + axis
        covariance[speed, speed] += jerk * h**3 / 3 + late
        covariance[speed, accel] += jerk * h * h / 2
        covariance[accel, speed] += jerk * h * h / 2
        covariance[accel, accel] += jerk * h
    if tuning[at.TILT]:
        tilt.add_tilt_noise(state, covariance, dt, moving)
    bias_walk = OWN_ACCEL_BIAS_WALK if tuning[at.TILT] else ACCEL_BIAS_WALK
    covariance[at.BIAS_AX, at.BIAS_AX] += bias_walk**2 * dt
    covariance[at.BIAS_AY, at.BIAS_AY] += bias_walk**2 * dt
    covariance[at.BIAS_GZ, at.BIAS_GZ] += tuning[at.GYRO_BIAS_WALK] ** 2 * dt
    for index in range(at.SCALE, at.STATES):
        covariance[index, index] += tuning[at.CALIBRATION_WALK] ** 2 * abs(state[at.VX]) * dt


@kernel
def drift(state: Floats, covariance: Floats, dt: float, tuning: Floats) -> None:
    """Predicts the states that sensors have added. Each is a random walk or a Gauss-Markov process."""
    distance = math.sqrt(state[at.VX] ** 2 + state[at.VY] ** 2) * min(dt, MAX_COAST_S)
    for index in range(at.STATES, len(state)):
        first = at.DRIFTS + 3 * index
        rate, per_s, per_m = tuning[first], tuning[first + 1], tuning[first + 2]
        effective_s = dt
        if rate > 0:
            kept = math.exp(-rate * dt)
            effective_s = (1 - kept * kept) / (2 * rate)
            shrink(state, covariance, index, kept)
        covariance[index, index] += per_s * effective_s + per_m * distance


@kernel
def predict(state: Floats, covariance: Floats, dt: float, tuning: Floats) -> None:
    """Predicts the state and its covariance over `dt`, in one step however long that is."""
    if dt <= 0.0:
        return
    coast_s = min(dt, MAX_COAST_S)
    by_arc, tilted = np.zeros(tilt.SLOPES), tuning[at.TILT] != 0.0
    if is_unscented(covariance, tuning):
        _predict_unscented(state, covariance, coast_s, tilted, by_arc)
    else:
        _predict_extended(state, covariance, coast_s, tilted, by_arc)
    add_noise(state, covariance, by_arc, coast_s, tuning)
    drift(state, covariance, dt, tuning)
    if dt > coast_s:
        blind_s = min(dt - coast_s, MAX_BLIND_S)
        for axis in range(3):
            reach = UNKNOWN_TWIST_SIGMA * (min(blind_s, math.pi) if axis == 2 else blind_s)
            _add_arc_noise(covariance, by_arc, axis, reach * reach, 0.0, 0.0)
            state[at.VX + axis] = 0.0
            forget(covariance, at.VX + axis, UNKNOWN_TWIST_SIGMA**2)
