"""The gyro and the accelerometer, with their biases (Sari, 4.5.3)."""

import math

import numpy as np

from edge.fusion import layout as at
from edge.fusion.algebra import correct, spread
from fleet.arrays import Floats
from fleet.kernel import kernel

SURPRISE_SIGMAS = 4.0


@kernel
def specific_force(state: Floats, axis: int, lever_x: float, lever_y: float, gradient: Floats) -> float:
    """What an accelerometer at the lever reads along x (0) or y (1). Fills in the gradient."""
    rate = state[at.WZ]
    sign, along, across = (-1.0, lever_x, lever_y) if axis == 0 else (1.0, lever_y, lever_x)
    other_speed = at.VY - axis
    gradient[at.AX + axis] = gradient[at.BIAS_AX + axis] = 1.0
    gradient[other_speed] = sign * rate
    gradient[at.WZ] = sign * state[other_speed] - 2 * rate * along
    gradient[at.ALPHA] = sign * across
    turning = sign * (rate * state[other_speed] + state[at.ALPHA] * across) - rate * rate * along
    return float(state[at.AX + axis] + state[at.BIAS_AX + axis] + turning)


@kernel
def fuse_imu(state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats) -> None:
    """Values: the turn rate, the force along x and y, and the sensor's x and y."""
    values = event[at.VALUES :]
    gradient = np.zeros(len(state))
    if math.isfinite(values[0]):
        gradient[at.WZ] = gradient[at.BIAS_GZ] = 1.0
        innovation = values[0] - state[at.WZ] - state[at.BIAS_GZ]
        variance = tuning[at.GYRO_SIGMA] ** 2
        if innovation**2 > SURPRISE_SIGMAS**2 * (spread(covariance, gradient) + variance):
            covariance[at.WZ, at.WZ] += innovation**2  # A jolt: believe it, but learn no bias from it.
        correct(state, covariance, gradient, innovation, variance)
        memory[at.GYRO_TIME] = event[at.TIME]
    for axis in range(2):
        if math.isfinite(values[1 + axis]):
            gradient[:] = 0.0
            innovation = values[1 + axis] - specific_force(state, axis, values[3], values[4], gradient)
            variance = max(
                tuning[at.ACCELEROMETER_SIGMA] ** 2,
                (innovation / SURPRISE_SIGMAS) ** 2 - spread(covariance, gradient),  # A bump in the floor.
            )
            correct(state, covariance, gradient, innovation, variance)
