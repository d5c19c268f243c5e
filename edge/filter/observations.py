"""Measurements against the map's frame. Every sensor but wheels, IMU and laser is made of these."""

import math
from typing import NamedTuple

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import correct, spread, wrap
from edge.filter.robust import Outliers, temper
from edge.filter.unscented import is_unscented, linearize, sigma_points, sigma_steps
from fleet.arrays import Floats
from fleet.kernel import kernel

# What is measured, from the sensor's place and heading:
POSITION = 0  # its position along the unit vector (a, b)
HEADING = 1
RANGE = 2  # its distance from the point (a, b)
BEARING = 3  # the direction of that point
WALL = 4  # the distance straight ahead to the line a x + b y = c
STATE = 5  # the state with the number a
MIN_RANGE_M = 1e-3  # On top of a landmark there is no direction to it.


class Observation(NamedTuple):
    """value = what the model says * (1 + the scale state) + the bias state + noise."""

    model: int
    value: float
    variance: float
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    sensor_x: float = 0.0  # on the vehicle
    sensor_y: float = 0.0
    sensor_yaw: float = 0.0
    bias: int = -1  # numbers of states, or -1
    scale: int = -1


_MODEL, _VALUE, _VARIANCE, _A, _B, _C, _X, _Y, _YAW, _BIAS, _SCALE = range(11)
FIELDS = len(Observation._fields)
# An event's values: the number of observations, the outlier settings, then the observations.
COUNT, OUTLIERS = at.VALUES, at.VALUES + 1
FIRST = OUTLIERS + len(Outliers._fields)
MAX_JOINT = (at.EVENT - FIRST) // FIELDS


@kernel
def innovation(state: Floats, observation: Floats, gradient: Floats) -> float:
    """The measured less the expected value. Fills in the expected value's gradient."""
    gradient[:] = 0.0
    model, a, b = observation[_MODEL], observation[_A], observation[_B]
    c, s = math.cos(state[at.YAW]), math.sin(state[at.YAW])
    arm_x, arm_y = c * observation[_X] - s * observation[_Y], s * observation[_X] + c * observation[_Y]
    x, y, yaw = state[at.X] + arm_x, state[at.Y] + arm_y, state[at.YAW] + observation[_YAW]
    by_x = by_y = by_yaw = 0.0
    if model == POSITION:
        expected, by_x, by_y = a * x + b * y, a, b
    elif model == HEADING:
        expected, by_yaw = yaw, 1.0
    elif model == RANGE:
        expected = max(math.hypot(a - x, b - y), MIN_RANGE_M)
        by_x, by_y = (x - a) / expected, (y - b) / expected
    elif model == BEARING:
        squared = max((a - x) ** 2 + (b - y) ** 2, MIN_RANGE_M**2)
        expected, by_x, by_y, by_yaw = (
            wrap(math.atan2(b - y, a - x) - yaw),
            (b - y) / squared,
            (x - a) / squared,
            -1.0,
        )
    elif model == WALL:
        facing = a * math.cos(yaw) + b * math.sin(yaw)
        expected, by_x, by_y = (observation[_C] - a * x - b * y) / facing, -a / facing, -b / facing
        by_yaw = expected * (a * math.sin(yaw) - b * math.cos(yaw)) / facing
    else:
        expected = state[int(a)]
    scale, bias, factor = int(observation[_SCALE]), int(observation[_BIAS]), 1.0
    if scale >= 0:
        factor, gradient[scale] = 1.0 + state[scale], expected
    if model == STATE:
        gradient[int(a)] += factor
    gradient[at.X] += factor * by_x
    gradient[at.Y] += factor * by_y
    gradient[at.YAW] += factor * (by_yaw + by_y * arm_x - by_x * arm_y)
    error = float(observation[_VALUE] - factor * expected)
    if bias >= 0:
        error, gradient[bias] = error - state[bias], 1.0
    return wrap(error) if model in (HEADING, BEARING) else error


@kernel
def _linearized(
    state: Floats, covariance: Floats, tuning: Floats, observation: Floats, gradient: Floats
) -> tuple[float, float]:
    """The innovation and the variance of its noise, by either filter. Fills in the gradient."""
    error = innovation(state, observation, gradient)
    if not is_unscented(covariance, tuning):
        return error, observation[_VARIANCE]
    steps = sigma_steps(covariance)
    points = sigma_points(state, steps)
    errors, is_angle = np.empty(len(points)), observation[_MODEL] in (HEADING, BEARING)
    for k in range(len(points)):
        offset = innovation(points[k], observation, gradient) - error
        errors[k] = error + (wrap(offset) if is_angle else offset)
    error, missed = linearize(steps, errors, gradient)
    return error, observation[_VARIANCE] + missed


@kernel
def fuse_observations(
    state: Floats, covariance: Floats, memory: Floats, tuning: Floats, event: Floats
) -> None:
    """Observations that are outliers together or not at all. Leaves their chi-square in the memory."""
    gradient, count = np.zeros(len(state)), int(event[COUNT])
    squared = 0.0
    for k in range(count):
        error, noise = _linearized(state, covariance, tuning, event[FIRST + k * FIELDS :], gradient)
        squared += error * error / (spread(covariance, gradient) + noise)
    memory[at.SURPRISE] = squared
    widening, clipping = temper(squared, count, event[OUTLIERS:FIRST], memory)
    for k in range(count):
        error, noise = _linearized(state, covariance, tuning, event[FIRST + k * FIELDS :], gradient)
        variance = widening * noise + (widening - 1.0) * spread(covariance, gradient)
        correct(state, covariance, gradient, clipping * error, variance)
