"""The filter's history, which lets a late measurement be fused at its own time.

The history is a ring buffer `rows`. Each row holds one event (a measurement) and the whole filter just after
it. A late event is inserted at its place in time, and the events after it are applied again. Events are
numbered in order, and event n is in row n modulo the ring's size. `span` holds the oldest number and one past
the newest.
"""

import math

import numpy as np

from edge.filter import layout as at
from edge.filter.algebra import finite, wrap
from edge.filter.command import fuse_command
from edge.filter.fixes import fuse_fix, place, reset
from edge.filter.imu import fuse_imu
from edge.filter.motion import MAX_COAST_S, advance, follow_arc, predict, singer
from edge.filter.observations import fuse_observations
from edge.filter.odometry import GYRO_FRESH_S, fuse_pose, fuse_twist, fuse_wheels, wheel_noise
from edge.filter.tilt import SLOPES
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel


@kernel
def parts(row: Floats) -> tuple[Floats, Floats]:
    """Returns views of the state and the covariance in a row."""
    size = int(math.sqrt(len(row) - at.STATE_AT))
    return row[at.STATE_AT : at.STATE_AT + size], row[at.STATE_AT + size :].reshape((size, size))


@kernel
def _copy(source: Floats, target: Floats, first: int, end: int) -> None:
    for i in range(np.uint64(first), np.uint64(end)):  # Unsigned indices let the loop vectorize.
        target[i] = source[i]


@kernel
def _apply(before: Floats, row: Floats, tuning: Floats) -> None:
    """Computes the filter in `row`: it predicts from the row `before`, then fuses the row's event."""
    _copy(before, row, at.MEMORY_AT, len(row))
    state, covariance = parts(row)
    memory = row[at.MEMORY_AT : at.STATE_AT]
    predict(state, covariance, row[at.TIME] - before[at.TIME], tuning)
    kind = row[at.KIND]
    if kind == at.ODOMETRY_POSE:
        fuse_pose(state, covariance, memory, tuning, row)
    elif kind == at.ODOMETRY_TWIST:
        fuse_twist(state, covariance, memory, tuning, row)
    elif kind == at.IMU:
        fuse_imu(state, covariance, memory, tuning, row)
    elif kind == at.FIX:
        fuse_fix(state, covariance, memory, row)
    elif kind == at.OBSERVATIONS:
        fuse_observations(state, covariance, memory, tuning, row)
    elif kind == at.WHEELS:
        fuse_wheels(state, covariance, memory, tuning, row)
    elif kind == at.COMMAND:
        fuse_command(state, covariance, memory, tuning, row)
    elif kind == at.RESET:
        reset(state, covariance, row)
    elif kind == at.PLACE:
        place(state, covariance, row)
    state[at.YAW] = wrap(state[at.YAW])


@kernel
def _last_until(rows: Floats, span: Ints, time: float) -> int:
    """Returns the number of the last event at or before `time`, or of the oldest if there is none."""
    number = int(span[1]) - 1
    while number > span[0] and rows[number % len(rows), at.TIME] > time:
        number -= 1
    return number


@kernel
def _summarize(row: Floats, summary: Floats) -> None:
    """Fills in `summary` from a row. `layout.SUMMARY` lists its values."""
    state, covariance = parts(row)
    k, summary[12] = 3, row[at.MEMORY_AT + at.SURPRISE]
    for i in range(3):
        summary[i], summary[9 + i] = state[i], state[at.VX + i]
        for j in range(i, 3):
            summary[k] = covariance[i, j]
            k += 1


@kernel
def insert(rows: Floats, span: Ints, tuning: Floats, event: Floats, summary: Floats) -> bool:
    """Fuses an event at its place in time, and fills in `summary` for that time.

    Returns False, and fuses nothing, if the event is older than the whole history.
    """
    size = len(rows)
    span[0] = max(span[0], span[1] - size + 1)
    before = _last_until(rows, span, event[at.TIME])
    if rows[before % size, at.TIME] > event[at.TIME]:
        _summarize(rows[before % size], summary)
        return False
    for number in range(span[1], before + 1, -1):
        _copy(rows[(number - 1) % size], rows[number % size], 0, at.EVENT)
    _copy(event, rows[(before + 1) % size], 0, at.EVENT)
    span[1] += 1
    for number in range(before + 1, span[1]):
        _apply(rows[(number - 1) % size], rows[number % size], tuning)
    _summarize(rows[(before + 1) % size], summary)
    return True


@kernel
def summarize_at(rows: Floats, span: Ints, tuning: Floats, time: float, summary: Floats) -> Floats:
    """Returns the filter's row as predicted for `time` from the events until then, and fills in `summary`."""
    row: Floats = rows[_last_until(rows, span, time) % len(rows)]
    if time > row[at.TIME]:
        row = row.copy()
        state, covariance = parts(row)
        predict(state, covariance, time - row[at.TIME], tuning)
    _summarize(row, summary)
    return row


@kernel
def _read_odometer(rows: Floats, span: Ints, number: int, time: float, out: Floats) -> float:
    """Writes into `out` the total travel at `time`, interpolated between two odometry samples.

    `number` is the last event at or before `time`. If no later sample has arrived, the travel is that at the
    newest sample. Returns the time that the travel is for, or NaN before the first sample.
    """
    last = rows[number % len(rows), at.MEMORY_AT :]
    _copy(last[at.ODOMETER :], out, 0, 3)
    for later in range(number + 1, span[1]):
        following = rows[later % len(rows), at.MEMORY_AT :]
        period_s = following[at.ODOMETRY_TIME] - last[at.ODOMETRY_TIME]
        if period_s > 0:
            share = (time - last[at.ODOMETRY_TIME]) / period_s
            for axis in range(3):
                out[axis] += share * (following[at.ODOMETER + axis] - last[at.ODOMETER + axis])
            return time
    return float(last[at.ODOMETRY_TIME])


@kernel
def _trace(rows: Floats, span: Ints, time: float, duration_s: float, path: Floats) -> None:
    """Fills `path` with the vehicle's motion from `time` on, relative to its pose at that time.

    The motion is interpolated between odometry samples, and follows the filter's twist after the newest. The
    filter's own poses would not do: they jump at each update, and a scan that is bent by such a jump confirms
    the prediction's error.
    """
    unused, pose, arc = np.zeros(SLOPES), np.zeros(3), np.zeros(3)
    state, state_before = np.zeros(at.STATES), np.zeros(at.STATES)
    travel, travel_before, until_before = np.zeros(3), np.zeros(3), math.nan
    step_s = duration_s / (len(path) - 1)
    for k in range(len(path)):
        when = time + step_s * k
        number = _last_until(rows, span, when)
        row = rows[number % len(rows)]
        _copy(row[at.STATE_AT :], state, 0, at.STATES)
        advance(state, singer(min(max(when - row[at.TIME], 0.0), MAX_COAST_S)), False, unused)
        until = _read_odometer(rows, span, number, when, travel)
        if k > 0:
            reported_s = until - until_before
            for axis in range(3):
                rate = 0.5 * (state[at.VX + axis] + state_before[at.VX + axis])
                arc[axis] = rate * step_s
                if reported_s > 0:
                    arc[axis] += travel[axis] - travel_before[axis] - rate * reported_s
            if when - row[at.MEMORY_AT + at.GYRO_TIME] < GYRO_FRESH_S:
                arc[2] = wrap(state[at.YAW] - state_before[at.YAW])
            follow_arc(pose, arc[0], arc[1], arc[2], unused)
        _copy(pose, path[k], 0, 3)
        state, state_before = state_before, state
        travel, travel_before, until_before = travel_before, travel, until


@kernel
def sweep(
    rows: Floats, span: Ints, tuning: Floats, time: float, duration_s: float, path: Floats
) -> tuple[float, float, float]:
    """Fills `path` with evenly spaced poses over `duration_s`, relative to the first.

    Returns the standard deviations of the path's mean twist (vx, vy, wz). They are small where odometry and
    gyro have already reported, and as large as those of the filter's twist where the path is extrapolated.
    """
    _trace(rows, span, time, duration_s, path)
    newest = rows[(span[1] - 1) % len(rows)]
    covariance, memory = parts(newest)[1], newest[at.MEMORY_AT :]
    wheels_time = memory[at.ODOMETRY_TIME] if finite(memory[at.ODOMETRY_TIME]) else -math.inf
    ahead_s = min(max(time + duration_s - wheels_time, 0.0), 2 * duration_s)
    turn_ahead_s = min(ahead_s, max(time + duration_s - memory[at.GYRO_TIME], 0.0))
    turn_sigma = (math.sqrt(covariance[at.WZ, at.WZ]) + 2 * turn_ahead_s) * turn_ahead_s
    if time - memory[at.GYRO_TIME] >= GYRO_FRESH_S:
        # Without a gyro, the wheels' noise in the turn is added. Otherwise two scanners' fixes, a moment
        # apart, would disagree in heading by more than their covariances allow.
        wheels = wheel_noise(memory, tuning, 2, math.hypot(path[-1, 0], path[-1, 1]), abs(path[-1, 2]))
        turn_sigma = math.sqrt(turn_sigma**2 + wheels)
    return (
        (math.sqrt(covariance[at.VX, at.VX]) + ahead_s) * ahead_s / duration_s,
        (math.sqrt(covariance[at.VY, at.VY]) + ahead_s) * ahead_s / duration_s,
        turn_sigma / duration_s,
    )
