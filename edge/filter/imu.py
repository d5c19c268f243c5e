"""Fuses the gyro, the accelerometer, and the roll and pitch that an IMU reports (Sari, 4.5.3)."""

import math

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import correct, finite, spread
from edge.filter.tilt import MAX_TILT_RAD, sines
from edge.filter.unscented import is_unscented, linearize, sigma_points, sigma_steps
from fleet.arrays import Floats
from fleet.kernel import kernel

GRAVITY = 9.81  # m/s2
SURPRISE_SIGMAS = 4.0  # An innovation above this many standard deviations is taken as a jolt or a bump.
MAX_TILT_RATE = 10.0  # A roll or pitch rate above this, in rad/s, is ignored as a faulty reading.
LEVEL_RATE = 0.02  # A roll or pitch rate below this, in rad/s, may be only the gyro's bias and noise.
TILTING_S = 1.0  # A vehicle takes about this long to get onto a ramp.
UNSEEN_TILT_RAD_M = 0.02  # Without roll and pitch rates, the slope may change by this much in a metre.
BEND_RAD_M = 0.2  # On a slope, its direction may change by this much in a metre.
# The gyro's axis is learned only in turns faster than this, in rad/s, where its biases hardly matter.
TURNING_RATE = 0.1
AXIS_RAD = 60.0  # The axis is averaged over about this much turning.
# The weight, in rad2/s, of the prior that the axis is upright. A few degrees of turning outweigh it.
UPRIGHT_WEIGHT = 0.02
MAX_LEAN = 0.25  # An IMU that leans by more than this, in rad, needs its mount in the vehicle file.
MAX_PERIOD_S = 0.5  # A longer wait for a sample is an outage.
# An IMU event holds three turn rates, the specific force along x and y, the sensor's position on the vehicle
# (x, y, z), and its roll and pitch.
GYRO, FORCE, LEVER, ATTITUDE = at.VALUES, at.VALUES + 3, at.VALUES + 5, at.VALUES + 8


@kernel
def specific_force(state: Floats, axis: int, event: Floats, tilted: bool, gradient: Floats) -> float:
    """Returns the expected accelerometer reading along x (axis 0) or y (axis 1).

    It also fills in the reading's gradient, which must be passed in as zeros.
    """
    rate, other_speed = state[at.WZ], at.VY - axis
    sign, along, across = 2.0 * axis - 1.0, event[LEVER + axis], event[LEVER + 1 - axis]
    gradient[at.AX + axis] = gradient[at.BIAS_AX + axis] = 1.0
    gradient[other_speed] = sign * rate
    gradient[at.WZ] = sign * state[other_speed] - 2 * rate * along
    gradient[at.ALPHA] = sign * across
    force = state[at.AX + axis] + state[at.BIAS_AX + axis]
    force += sign * (rate * state[other_speed] + state[at.ALPHA] * across) - rate * rate * along
    if tilted:
        own, other, height = state[at.WX + axis], state[at.WY - axis], event[LEVER + 2]
        force += own * (other * across + rate * height) - other * other * along
        gradient[at.WX + axis] = other * across + rate * height
        gradient[at.WY - axis] = own * across - 2 * other * along
        gradient[at.WZ] += own * height
        sin_r, cos_r, sin_p, cos_p = sines(state)
        force += GRAVITY * (sin_r * cos_p if axis else -sin_p)
        gradient[at.ROLL] = GRAVITY * cos_r * cos_p * axis
        gradient[at.PITCH] = -GRAVITY * (sin_r * sin_p if axis else cos_p)
    return float(force)


@kernel
def _fuse_rate(
    state: Floats, covariance: Floats, gradient: Floats, rate: int, bias: int, read: float, variance: float
) -> None:
    """Fuses one gyro axis, which measures the sum of the states with the indices `rate` and `bias`."""
    innovation = read - state[rate] - state[bias]
    expected = covariance[rate, rate] + 2 * covariance[rate, bias] + covariance[bias, bias]
    if innovation**2 > SURPRISE_SIGMAS**2 * (expected + variance):
        covariance[rate, rate] += innovation**2  # After a jolt, the rate takes the step and not the bias.
    gradient[rate] = gradient[bias] = 1.0
    correct(state, covariance, gradient, innovation, variance)
    gradient[rate] = gradient[bias] = 0.0


@kernel
def _allow_for_slope(state: Floats, covariance: Floats, event: Floats, dt: float) -> None:
    """Adds process noise to the accelerometer's biases when the slope under the vehicle may be changing.

    The planar model has no tilt, so these biases have to absorb gravity on a slope.
    """
    tilting = math.sqrt(event[GYRO] ** 2 + event[GYRO + 1] ** 2)
    if not tilting < MAX_TILT_RATE:
        tilting = LEVEL_RATE + UNSEEN_TILT_RAD_M * abs(state[at.VX])
    change = GRAVITY * max(tilting - LEVEL_RATE, 0.0)
    gravity_squared = state[at.BIAS_AX] ** 2 + state[at.BIAS_AY] ** 2
    turned_squared = gravity_squared * (state[at.WZ] ** 2 + (BEND_RAD_M * state[at.VX]) ** 2)
    for index in range(at.BIAS_AX, at.BIAS_AY + 1):
        covariance[index, index] += (change**2 + turned_squared) * TILTING_S * dt


@kernel
def upright_rate(memory: Floats, event: Floats, dt: float) -> float:
    """Returns the turn rate about the vertical for the planar model, corrected for a gyro that leans.

    Such a gyro shows a share of each turn on its x and y axes, and the lean is learned from that.
    """
    rate, sums = event[GYRO + 2], at.GYRO_AXIS
    if abs(rate) > TURNING_RATE and abs(event[GYRO]) + abs(event[GYRO + 1]) < MAX_TILT_RATE:
        kept = 1.0 - abs(rate) * dt / AXIS_RAD
        for axis in range(3):
            memory[sums + axis] = kept * memory[sums + axis] + event[GYRO + axis] * rate * dt
    lean_squared = (memory[sums] ** 2 + memory[sums + 1] ** 2) / (memory[sums + 2] + UPRIGHT_WEIGHT) ** 2
    return float(rate * math.sqrt(1.0 + min(lean_squared, MAX_LEAN**2)))


@kernel
def _unscented_force(
    state: Floats, covariance: Floats, axis: int, event: Floats, tilted: bool, gradient: Floats
) -> tuple[float, float]:
    """Returns the accelerometer's innovation and linearization variance by the unscented transform."""
    steps = sigma_steps(covariance)
    points = sigma_points(state, steps)
    errors = np.empty(len(points))
    for k in range(len(points)):
        errors[k] = event[FORCE + axis] - specific_force(points[k], axis, event, tilted, gradient)
    return linearize(steps, errors, gradient)


@kernel
def fuse_imu(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Fuses one IMU sample, axis by axis. Values that are NaN are skipped."""
    tilted, gyro_variance = tuning[at.TILT] != 0.0, tuning[at.GYRO_SIGMA] ** 2
    gradient = np.zeros(len(state))
    dt, rate = min(event[at.TIME] - memory[at.IMU_TIME], MAX_PERIOD_S), event[GYRO + 2]
    memory[at.IMU_TIME] = event[at.TIME]
    if not tilted:
        _allow_for_slope(state, covariance, event, dt)
        rate = upright_rate(memory, event, dt)
    for axis in range(2):
        read = event[GYRO + axis]
        if tilted and abs(read) < MAX_TILT_RATE:
            _fuse_rate(state, covariance, gradient, at.WX + axis, at.BIAS_GX + axis, read, gyro_variance)
    if finite(rate):
        _fuse_rate(state, covariance, gradient, at.WZ, at.BIAS_GZ, rate, gyro_variance)
        memory[at.GYRO_TIME] = event[at.TIME]
    for axis in range(2):
        if tilted and abs(event[ATTITUDE + axis]) < MAX_TILT_RAD:
            gradient[at.ROLL + axis], innovation = 1.0, event[ATTITUDE + axis] - state[at.ROLL + axis]
            _fuse_softly(state, covariance, gradient, innovation, tuning[at.ATTITUDE_SIGMA] ** 2)
        if finite(event[FORCE + axis]):
            if is_unscented(covariance, tuning):
                innovation, missed = _unscented_force(state, covariance, axis, event, tilted, gradient)
            else:
                innovation = event[FORCE + axis] - specific_force(state, axis, event, tilted, gradient)
                missed = 0.0
            variance = tuning[at.ACCELEROMETER_SIGMA] ** 2 + missed
            _fuse_softly(state, covariance, gradient, innovation, variance)


@kernel
def _fuse_softly(
    state: Floats, covariance: Floats, gradient: Floats, innovation: float, variance: float
) -> None:
    """Fuses a scalar measurement, and resets `gradient` to zeros.

    A large innovation is down-weighted, since it is probably a bump in the floor.
    """
    if (innovation / SURPRISE_SIGMAS) ** 2 > variance:
        variance = max(variance, (innovation / SURPRISE_SIGMAS) ** 2 - spread(covariance, gradient))
    correct(state, covariance, gradient, innovation, variance)
    for i in range(len(gradient)):
        gradient[i] = 0.0
