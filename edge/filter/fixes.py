"""Measurements of the pose itself."""

import math

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import correct, forget, spread, wrap
from edge.filter.odometry import GYRO_FRESH_S
from fleet.arrays import Floats
from fleet.kernel import kernel

SURPRISE_SIGMAS = 4.0
NOISE_RATE = 0.04  # The odometry's noise is learned over about 25 fixes.
MIN_NOISE_FACTOR, MAX_NOISE_FACTOR = 0.002, 100.0  # Bounds of the factor on the odometry's stated variance.
SLIP_M, SLIP_STEP = 0.02, 0.4  # A surprise this large counts this much as a slip of the wheels.
MOVING_SPEED = 0.05  # m/s or rad/s. Fixes at rest say nothing about the odometry's noise.
# A surprise this large while the wheels stand means that the vehicle is pushed, or that they have failed.
PUSHED_M = 0.05
PUSHED_S, PUSHED_SIGMA_M_S = 1.0, 1.0  # They count again this long after the last fix that showed motion.
WOBBLE_RAD = 0.005  # From scan to scan, noise turns the direction that a corridor leaves open by less.


@kernel
def _learn_odometry_noise(state: Floats, covariance: Floats, memory: Floats, event: Floats) -> None:
    """Holds how far a fix will move the pose against how far it should, ahead, to the left and in yaw.

    Each axis has its own factor: wheels that never slip sideways would flatter their other axes.
    Only the laser's fixes teach it. The errors of other sensors last, and so would flatter it too.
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
    # Where a gyro leads, the yaw says nothing of the wheels, so their turns are judged by their travel.
    for axis, direction in enumerate((ahead, (-s, c, 0.0), ahead if gyro_leads else (0.0, 0.0, 1.0))):
        gradient[0], gradient[1], gradient[2] = direction
        predicted = spread(before, gradient)
        expected = predicted - spread(after, gradient)
        if expected > 0.0:
            squared = min(_offset(state, pose, gradient) ** 2 / expected, SURPRISE_SIGMAS**2)
            # A fix that barely pins an axis says little of it.
            factor = 1.0 + NOISE_RATE * (squared - 1.0) * expected / predicted
            learned = factor * memory[at.ODOMETRY_NOISE_FACTOR + axis]
            memory[at.ODOMETRY_NOISE_FACTOR + axis] = min(max(learned, MIN_NOISE_FACTOR), MAX_NOISE_FACTOR)


@kernel
def _count_rows(event: Floats) -> int:
    """Those of a fix that pin a direction."""
    rows = 0
    for k in range(at.VALUES + 3, at.VALUES + 12, 3):
        rows += event[k] != 0.0 or event[k + 1] != 0.0 or event[k + 2] != 0.0
    return rows


@kernel
def _steadied(event: Floats, covariance: Floats) -> Floats:
    """For a fix that leaves a direction open: its rows lose any mere trace of the least known direction.

    Two rows that differ by such traces cross somewhere, and would pull the pose along a corridor to there.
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
    dyaw = wrap(pose[2] - state[at.YAW])
    return float(
        gradient[0] * (pose[0] - state[at.X]) + gradient[1] * (pose[1] - state[at.Y]) + gradient[2] * dyaw
    )


@kernel
def fuse_fix(state: Floats, covariance: Floats, memory: Floats, event: Floats) -> None:
    """Values: a pose, then three rows R with R'R its information. Rows of zeros leave directions open.

    The fix has been checked against the map, so a surprise is blamed on the prediction.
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
    """Fills in the gradient, and returns the prediction's variance along it."""
    for axis in range(3):
        gradient[axis] = event[at.VALUES + 3 + 3 * row + axis]
    return spread(covariance, gradient)


@kernel
def _notice_pushing(state: Floats, covariance: Floats, memory: Floats, time: float, pulled_m: float) -> None:
    """`pulled_m` is how far a surprising fix has moved the pose."""
    if time < memory[at.PUSHED_UNTIL] and math.hypot(state[at.VX], state[at.VY]) > MOVING_SPEED:
        memory[at.PUSHED_UNTIL] = time + PUSHED_S
    if pulled_m > PUSHED_M and memory[at.STILL_SINCE] < memory[at.ODOMETRY_TIME]:
        memory[at.PUSHED_UNTIL] = time + PUSHED_S
        covariance[at.VX, at.VX] += PUSHED_SIGMA_M_S**2
        covariance[at.VY, at.VY] += PUSHED_SIGMA_M_S**2


@kernel
def _widen_towards(state: Floats, covariance: Floats, pose: Floats) -> None:
    """Add variance along the whole miss. Row by row, a miss in heading would drag the position with it."""
    miss = (pose[0] - state[at.X], pose[1] - state[at.Y], wrap(pose[2] - state[at.YAW]))
    for i in range(3):
        for j in range(3):
            covariance[i, j] += miss[i] * miss[j]


@kernel
def _widen(covariance: Floats, gradient: Floats, factor: float) -> None:
    """Add variance to the pose alone, along the direction in which this measurement would move it."""
    direction = np.zeros(3)
    for i in range(3):
        for j in range(3):
            direction[i] += covariance[i, j] * gradient[j]
    for i in range(3):
        for j in range(3):
            covariance[i, j] += factor * direction[i] * direction[j]


@kernel
def place(state: Floats, covariance: Floats, event: Floats) -> None:
    """Values: a pose and its 3 x 3 covariance. Rates, biases and calibration stay."""
    for i in range(3):
        state[i] = event[at.VALUES + i]
        forget(covariance, i, 0.0)
    for i in range(3):
        for j in range(3):
            covariance[i, j] = event[at.VALUES + 3 + 3 * i + j]


@kernel
def reset(state: Floats, covariance: Floats, event: Floats) -> None:
    """Values: a state's number, its new value and variance. Without a value, the variance is added."""
    index, value, variance = int(event[at.VALUES]), event[at.VALUES + 1], event[at.VALUES + 2]
    if np.isnan(value):
        covariance[index, index] += variance
    else:
        state[index] = value
        forget(covariance, index, variance)
