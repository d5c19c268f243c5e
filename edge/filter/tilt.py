"""Extends the motion model by roll and pitch (Sari, 4.4). Pitch is positive with the nose down."""

import math

from edge.filter import layout as at
from edge.filter.algebra import shrink
from fleet.arrays import Floats
from fleet.kernel import kernel

# The slopes of a step are a matrix of partial derivatives. Its rows are the changes of x, y, yaw, roll and
# pitch. Its columns are the arc (forward, left, turn), and then the following. ROLLED and PITCHED are the
# rotations about the vehicle's x and y during the step.
BY_YAW, BY_ROLL, BY_PITCH, BY_ROLLED, BY_PITCHED = range(3, 8)
ROLL_ROW, PITCH_ROW = 3, 4
SLOPES = (5, 8)

MAX_TILT_RAD = 1.2  # No vehicle drives on more, and the angles are singular at a quarter turn.
FLOOR_SIGMA_RAD = 0.06  # The standard deviation of a floor's slope when no IMU measures it.
RATE_WALK_AT_REST = 0.02  # The roll and pitch rates walk by this many rad/s in one second, as a load sways.
RATE_WALK_BY_SPEED = 0.2  # They walk by this much more for each m/s, as ramps and bumps come faster.


@kernel
def level(
    state: Floats, forward: float, left: float, turn: float, rates_s: float
) -> tuple[float, float, float]:
    """Projects an arc on the sloping floor onto the horizontal plane.

    The roll and pitch rates act for the time `rates_s`.
    """
    sin_r, cos_r, sin_p, cos_p = sines(state)
    turn = (sin_r * state[at.WY] * rates_s + cos_r * turn) / cos_p
    return cos_p * forward + sin_p * sin_r * left, cos_r * left, turn


@kernel
def sines(state: Floats) -> tuple[float, float, float, float]:
    """Returns the sine and cosine of the roll, and then of the pitch."""
    roll, pitch = state[at.ROLL], min(max(state[at.PITCH], -MAX_TILT_RAD), MAX_TILT_RAD)
    return math.sin(roll), math.cos(roll), math.sin(pitch), math.cos(pitch)


@kernel
def lean(state: Floats, forward: float, left: float, turn: float, rates_s: float, slopes: Floats) -> None:
    """Advances roll and pitch over a step, and completes `slopes` by the chain rule.

    The derivatives come in with respect to the horizontal arc, and leave with respect to the arc on the
    floor.
    """
    sin_r, cos_r, sin_p, cos_p = sines(state)
    pitched = state[at.WY] * rates_s
    yawed, nodded = (sin_r * pitched + cos_r * turn) / cos_p, cos_r * pitched - sin_r * turn
    state[at.ROLL] += state[at.WX] * rates_s + sin_p * yawed
    state[at.PITCH] += nodded
    slopes[ROLL_ROW, 0], slopes[ROLL_ROW, 1], slopes[ROLL_ROW, 2] = 0.0, 0.0, sin_p
    for row in range(ROLL_ROW + 1):
        ahead, aside, about = slopes[row, 0], slopes[row, 1], slopes[row, 2] / cos_p
        slopes[row, 0], slopes[row, 1] = ahead * cos_p, ahead * sin_p * sin_r + aside * cos_r
        slopes[row, 2], slopes[row, BY_PITCHED] = about * cos_r, about * sin_r
        slopes[row, BY_ROLL] = (ahead * sin_p * cos_r - aside * sin_r) * left + about * nodded
        slopes[row, BY_PITCH] = ahead * (cos_p * sin_r * left - sin_p * forward) + about * sin_p * yawed
    slopes[ROLL_ROW, BY_PITCH] += cos_p * yawed
    slopes[ROLL_ROW, BY_ROLLED] = 1.0
    slopes[PITCH_ROW, 2], slopes[PITCH_ROW, BY_PITCHED] = -sin_r, cos_r
    slopes[PITCH_ROW, BY_ROLL] = -cos_p * yawed


@kernel
def add_tilt_noise(state: Floats, covariance: Floats, dt: float, speed: float) -> None:
    """Adds the process noise of roll and pitch.

    While nothing measures them, they decay to zero and their deviation stays at FLOOR_SIGMA_RAD.
    """
    power = (RATE_WALK_AT_REST + RATE_WALK_BY_SPEED * speed) ** 2
    for axis in range(2):
        angle, rate = at.ROLL + axis, at.WX + axis
        covariance[angle, angle] += power * dt * dt * dt / 3
        covariance[angle, rate] += power * dt * dt / 2
        covariance[rate, angle] += power * dt * dt / 2
        covariance[rate, rate] += power * dt
        if covariance[angle, angle] > FLOOR_SIGMA_RAD**2:
            shrink(state, covariance, angle, FLOOR_SIGMA_RAD / math.sqrt(covariance[angle, angle]))
