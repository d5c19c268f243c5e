"""Fuses fixes, which are poses measured from a scan, and handles the events that set states directly.

A fix comes as a pose and three rows R such that R'R is its information. Each row is fused as a scalar
measurement with unit variance, and a row of zeros is a direction that the scan does not constrain.
"""

import math

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import correct, forget, spread, wrap
from edge.filter.odometry import GYRO_FRESH_S
from fleet.arrays import Floats
from fleet.kernel import kernel

# An innovation above this many standard deviations means that the prediction was wrong.
SURPRISE_SIGMAS = 4.0
NOISE_RATE = 0.04  # The odometry's noise is learned over about 25 fixes.
# The learned factor on the odometry's configured variance stays within these bounds.
MIN_NOISE_FACTOR, MAX_NOISE_FACTOR = 0.002, 100.0
# An unexpected innovation above SLIP_M is taken as wheel slip, and moves the slip level SLIP_STEP of the way
# to 1.
SLIP_M, SLIP_STEP = 0.02, 0.4
MOVING_SPEED = 0.05  # Below this, in m/s or rad/s, the vehicle is at rest and no odometry noise is learned.
# If a fix unexpectedly moves the pose this far while the wheels stand, the vehicle is being pushed or its
# encoders have failed.
PUSHED_M = 0.05
# Standing wheels are then ignored until PUSHED_S after the last fix that showed motion, and the speed's
# uncertainty grows by PUSHED_SIGMA_M_S.
PUSHED_S, PUSHED_SIGMA_M_S = 1.0, 1.0
WOBBLE_RAD = 0.005  # Noise turns a corridor's unconstrained direction by less than this from scan to scan.


@kernel
def _learn_odometry_noise(state: Floats, covariance: Floats, memory: Floats, event: Floats) -> None:
    """Adapts the factors on the odometry's variance: ahead, to the left and in yaw.

    It compares how far this fix will move the pose with how far the covariance predicts that it should. Each
    axis has its own factor, or wheels that never slip sideways would make the other axes look too good. Only
    the laser's fixes are used: other sensors' errors are correlated in time, and would make the noise look
    too small.
    """
    if max(abs(state[at.VX]), abs(state[at.VY]), abs(state[at.WZ])) <= MOVING_SPEED:
        return
    pose, before, gradient = np.empty(3), np.empty((3, 3)), np.empty(3)
    for i in range(3):
        pose[i] = state[i]
        for j in range(3):
            before[i, j] = covariance[i, j]
    after = before.copy()
    for row in range(3):
        if _take_row(after, event, row, gradient) > 0.0:
            correct(pose, after, gradient, _offset(pose, event[at.VALUES :], gradient), 1.0)
    c, s = math.cos(state[at.YAW]), math.sin(state[at.YAW])
    gyro_leads = event[at.TIME] - memory[at.GYRO_TIME] < GYRO_FRESH_S
    ahead = (c, s, 0.0)
    # With a gyro, the yaw error says nothing about the wheels, so their yaw factor follows the error ahead.
    for axis, direction in enumerate((ahead, (-s, c, 0.0), ahead if gyro_leads else (0.0, 0.0, 1.0))):
        gradient[0], gradient[1], gradient[2] = direction
        predicted = spread(before, gradient)
        expected = predicted - spread(after, gradient)
        if expected > 0.0:
            squared = min(_offset(state, pose, gradient) ** 2 / expected, SURPRISE_SIGMAS**2)
            # The step is scaled by the share of the variance that the fix removes on this axis.
            factor = 1.0 + NOISE_RATE * (squared - 1.0) * expected / predicted
            learned = factor * memory[at.ODOMETRY_NOISE_FACTOR + axis]
            memory[at.ODOMETRY_NOISE_FACTOR + axis] = min(max(learned, MIN_NOISE_FACTOR), MAX_NOISE_FACTOR)


@kernel
def _count_rows(event: Floats) -> int:
    """Counts the rows of a fix that are not zero."""
    rows = 0
    for k in range(at.VALUES + 3, at.VALUES + 12, 3):
        rows += event[k] != 0.0 or event[k + 1] != 0.0 or event[k + 2] != 0.0
    return rows


@kernel
def _steadied(event: Floats, covariance: Floats) -> Floats:
    """Returns a copy of a fix whose rows have lost any tiny component along the least certain direction.

    It is for fixes that leave a direction unconstrained. In a corridor, noise makes successive fixes
    constrain slightly different lines. Those lines cross somewhere, and the filter would pull the pose along
    the corridor to that point.
    """
    angle = 0.5 * math.atan2(2 * covariance[0, 1], covariance[0, 0] - covariance[1, 1])
    x, y, steadied = math.cos(angle), math.sin(angle), event[: at.EVENT].copy()
    for k in range(at.VALUES + 3, at.VALUES + 12, 3):
        along = event[k] * x + event[k + 1] * y
        if abs(along) < WOBBLE_RAD * math.sqrt(event[k] ** 2 + event[k + 1] ** 2 + event[k + 2] ** 2):
            steadied[k] -= along * x
            steadied[k + 1] -= along * y
    return steadied


@kernel
def _offset(state: Floats, pose: Floats, gradient: Floats) -> float:
    """Returns the difference between `pose` and the state's pose, projected on `gradient`."""
    dyaw = wrap(pose[2] - state[at.YAW])
    return float(
        gradient[0] * (pose[0] - state[at.X]) + gradient[1] * (pose[1] - state[at.Y]) + gradient[2] * dyaw
    )


@kernel
def fuse_fix(state: Floats, covariance: Floats, memory: Floats, event: Floats) -> None:
    """Fuses a fix, whose event values are a pose and three rows R.

    The fix has already been checked against the map. So a large innovation is blamed on the prediction, whose
    covariance is widened before the update.
    """
    rows = _count_rows(event)
    if not rows:
        return
    if rows < 3:
        event = _steadied(event, covariance)
    pose, gradient = event[at.VALUES :], np.zeros(len(state))
    missed_m = -1.0
    for row in range(3):
        predicted = _take_row(covariance, event, row, gradient)
        if predicted > 0.0:
            innovation = _offset(state, pose, gradient)
            squared = innovation**2 / (predicted + 1.0)
            if squared > SURPRISE_SIGMAS**2:
                across = math.hypot(gradient[0], gradient[1])
                missed_m = max(missed_m, abs(innovation) / across if across > 0 else 0.0)
    _learn_odometry_noise(state, covariance, memory, event)
    x, y = state[at.X], state[at.Y]
    if missed_m >= 0 and rows == 3:
        _widen_towards(state, covariance, pose)
    for row in range(3):
        predicted = _take_row(covariance, event, row, gradient)
        if predicted > 0.0:
            innovation = _offset(state, pose, gradient)
            if innovation**2 > SURPRISE_SIGMAS**2 * (predicted + 1.0):
                _widen(covariance, gradient, (innovation / predicted) ** 2)
            correct(state, covariance, gradient, innovation, 1.0)
    if missed_m > SLIP_M:
        memory[at.SLIP] += SLIP_STEP * (1.0 - memory[at.SLIP])
    pulled_m = math.hypot(state[at.X] - x, state[at.Y] - y) if missed_m >= 0 else 0.0
    _notice_pushing(state, covariance, memory, event[at.TIME], pulled_m)
    memory[at.FIX_TIME] = event[at.TIME]


@kernel
def _take_row(covariance: Floats, event: Floats, row: int, gradient: Floats) -> float:
    """Copies one row of the fix into `gradient`, and returns the prediction's variance along it."""
    for axis in range(3):
        gradient[axis] = event[at.VALUES + 3 + 3 * row + axis]
    return spread(covariance, gradient)


@kernel
def _notice_pushing(state: Floats, covariance: Floats, memory: Floats, time: float, pulled_m: float) -> None:
    """Detects that the vehicle moves while its wheels stand, so that the odometry is ignored for a while.

    `pulled_m` is how far a fix with an unexpectedly large innovation has moved the pose.
    """
    if time < memory[at.PUSHED_UNTIL] and math.hypot(state[at.VX], state[at.VY]) > MOVING_SPEED:
        memory[at.PUSHED_UNTIL] = time + PUSHED_S
    if pulled_m > PUSHED_M and memory[at.STILL_SINCE] < memory[at.ODOMETRY_TIME]:
        memory[at.PUSHED_UNTIL] = time + PUSHED_S
        covariance[at.VX, at.VX] += PUSHED_SIGMA_M_S**2
        covariance[at.VY, at.VY] += PUSHED_SIGMA_M_S**2


@kernel
def _widen_towards(state: Floats, covariance: Floats, pose: Floats) -> None:
    """Adds the outer product of the whole pose innovation to the pose's covariance.

    If the covariance were widened row by row, an error in heading would drag the position with it.
    """
    miss = (pose[0] - state[at.X], pose[1] - state[at.Y], wrap(pose[2] - state[at.YAW]))
    for i in range(3):
        for j in range(3):
            covariance[i, j] += miss[i] * miss[j]


@kernel
def _widen(covariance: Floats, gradient: Floats, factor: float) -> None:
    """Adds variance to the pose alone, along the direction in which this measurement would move it."""
    direction = np.zeros(3)
    for i in range(3):
        for j in range(3):
            direction[i] += covariance[i, j] * gradient[j]
    for i in range(3):
        for j in range(3):
            covariance[i, j] += factor * direction[i] * direction[j]


@kernel
def place(state: Floats, covariance: Floats, event: Floats) -> None:
    """Sets the pose and its 3 x 3 covariance from the event. Rates, biases and calibration are kept."""
    for i in range(3):
        state[i] = event[at.VALUES + i]
        forget(covariance, i, 0.0)
    for i in range(3):
        for j in range(3):
            covariance[i, j] = event[at.VALUES + 3 + 3 * i + j]


@kernel
def reset(state: Floats, covariance: Floats, event: Floats) -> None:
    """Sets one state from the event, whose values are the state's index, its value and its variance.

    If the value is NaN, the variance is only added to the present one.
    """
    index, value, variance = int(event[at.VALUES]), event[at.VALUES + 1], event[at.VALUES + 2]
    if np.isnan(value):
        covariance[index, index] += variance
    else:
        state[index] = value
        forget(covariance, index, variance)
