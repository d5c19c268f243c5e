"""General scalar measurement models, such as a position, a heading, or the range to a point.

All sensors other than the wheels, the IMU and the laser's fixes are fused through these.
"""

import math
from typing import NamedTuple

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import correct, spread, wrap
from edge.filter.robust import Outliers, temper
from edge.filter.unscented import is_unscented, linearize, sigma_points, sigma_steps
from fleet.arrays import Floats
from fleet.kernel import kernel

# These are the models. Each is evaluated at the sensor's pose in the map frame, with the parameters a, b and
# c.
POSITION = 0  # The sensor's position along the unit vector (a, b).
HEADING = 1
RANGE = 2  # Its distance from the point (a, b).
BEARING = 3  # The direction of that point, relative to the sensor's heading.
WALL = 4  # The distance straight ahead to the line a x + b y = c.
STATE = 5  # The state with the index a.
MIN_RANGE_M = 1e-3  # Ranges are kept above this, since the bearing is undefined on top of a landmark.


class Observation(NamedTuple):
    """One scalar measurement, with the model that predicts it.

    The measurement equation is: value = model * (1 + the scale state) + the bias state + noise.
    """

    model: int
    value: float
    variance: float
    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    sensor_x: float = 0.0  # The sensor's mount, in the vehicle frame.
    sensor_y: float = 0.0
    sensor_yaw: float = 0.0
    bias: int = -1  # The indices of the bias and scale states, or -1 for none.
    scale: int = -1


_MODEL, _VALUE, _VARIANCE, _A, _B, _C, _X, _Y, _YAW, _BIAS, _SCALE = range(11)
FIELDS = len(Observation._fields)
# An event's values: the number of observations, the outlier settings, then the observations.
COUNT, OUTLIERS = at.VALUES, at.VALUES + 1
FIRST = OUTLIERS + len(Outliers._fields)
MAX_JOINT = (at.EVENT - FIRST) // FIELDS


@kernel
def innovation(state: Floats, observation: Floats, gradient: Floats) -> float:
    """Returns the measured minus the expected value, and fills in the expected value's gradient."""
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
    """Returns the innovation and its noise variance for the EKF or the UKF, and fills in the gradient."""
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
    """Fuses the observations of one event, which count as outliers together or not at all.

    Their chi-square is left in the memory, at SURPRISE.
    """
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
