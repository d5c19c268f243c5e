"""Range and bearing, or either alone, to something whose place on the map is known."""

import math
from typing import NamedTuple

import numpy as np

from edge.fusion import layout as at
from edge.fusion.algebra import correct, spread, wrap
from fleet.arrays import Floats
from fleet.kernel import kernel

OUTLIER_SIGMAS = 4.0  # A larger innovation counts for less, but is not refused, which could lock out.
MIN_RANGE_M = 1e-3  # On top of the landmark there is no direction to it.


class Landmark(NamedTuple):
    """One sighting. NaN means not measured."""

    x: float  # on the map
    y: float
    sensor_x: float  # on the vehicle
    sensor_y: float
    range_m: float
    range_variance: float
    bearing_rad: float = math.nan  # from the sensor, in the vehicle's axes
    bearing_variance: float = math.nan
    slip_variance: float = 0.0  # m2 by which the position may have strayed unknown to the odometry


@kernel
def fuse_landmark(state: Floats, covariance: Floats, event: Floats) -> None:
    """Values: a `Landmark`."""
    values = event[at.VALUES :]
    gradient = np.zeros(len(state))
    covariance[at.X, at.X] += values[8]
    covariance[at.Y, at.Y] += values[8]
    for part in range(2):
        measured, variance = values[4 + 2 * part], values[5 + 2 * part]
        c, s = math.cos(state[at.YAW]), math.sin(state[at.YAW])
        arm_x, arm_y = c * values[2] - s * values[3], s * values[2] + c * values[3]
        dx, dy = values[0] - state[at.X] - arm_x, values[1] - state[at.Y] - arm_y
        range_m = math.hypot(dx, dy)
        if not (math.isfinite(measured) and 0.0 < variance < math.inf and MIN_RANGE_M < range_m < math.inf):
            continue
        if part == 0:
            by_x, by_y, innovation = -dx / range_m, -dy / range_m, measured - range_m
        else:
            by_x, by_y = dy / range_m**2, -dx / range_m**2
            innovation = wrap(measured + state[at.YAW] - math.atan2(dy, dx))
        gradient[at.X], gradient[at.Y], gradient[at.YAW] = by_x, by_y, by_y * arm_x - by_x * arm_y - part
        variance = max(variance, (innovation / OUTLIER_SIGMAS) ** 2 - spread(covariance, gradient))
        correct(state, covariance, gradient, innovation, variance)
