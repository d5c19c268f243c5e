"""Fits the poses in one window, and reduces it to equations in the unknowns that all windows share."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from fleet.arrays import Floats
from fleetloc.mapping.mounts.reckoning import Reckoning
from fleetloc.mapping.mounts.surfaces import (
    DELAY,
    OUTLIER_SIGMAS,
    SCANNER_UNKNOWNS,
    Level,
    Poses,
    placed,
    surface_equations,
)
from fleetloc.mapping.mounts.windows import MAX_DELAY_S, Clip, Log

# These kinds of residual each have a noise of their own. That of a stamp is one for each scanner.
FORWARD, LEFT, TURN, GYRO, STAMP = range(5)
IMU_DELAY, GYRO_SCALE, GYRO_BIAS = range(3)
IMU_UNKNOWNS = 3
CREEP_M_S = 0.02  # Odometry gathers noise at least as if the vehicle drove this fast.
MIN_STEP_S = 0.005  # Two scans that are closer in time are tied no more tightly than this.
# Speeds are smoothed over these times. De-skewing must follow a sharp turn. The delay is found from changes
# of speed, and the odometry's noise must not pass for those.
SKEW_SMOOTHING_S, DELAY_SMOOTHING_S = 0.035, 0.08
NEIGHBOUR_S = 0.15
_WHEEL_STEP = 1e-5  # for derivatives
_ANCHOR = 1e8  # Holds a window's first pose, since nothing else places it.


class Model:
    """A model is one value of all shared unknowns: those of each scanner, the IMU's, and the wheels'."""

    def __init__(self, log: Log, values: Floats, crab: float) -> None:
        self.log, self.values = log, values
        self.imu_at = SCANNER_UNKNOWNS * len(log.scanners)
        self.wheels_at = self.imu_at + IMU_UNKNOWNS
        self.scanners = values[: self.imu_at].reshape(-1, SCANNER_UNKNOWNS)
        self.imu, self.wheels = values[self.imu_at : self.wheels_at], values[self.wheels_at :]
        self.origins = [each.origin for each in log.scanners.values()]
        self.reckoning, *self._nudged = (
            Reckoning(log.drive, self.wheels + step, crab, log.gyro)
            for step in _WHEEL_STEP * np.eye(len(self.wheels) + 1, len(self.wheels), -1)
        )

    def reckoned(self, times: Floats, smoothing_s: float = SKEW_SMOOTHING_S) -> Poses:
        each = self.reckoning
        before, rate, after = (each.yaw.rate(times + k * smoothing_s, smoothing_s) for k in (-1, 0, 1))
        speeds = each.travel.rate(times, smoothing_s), rate, (after - before) / (2 * smoothing_s)
        return Poses(times, each.place.at(times), each.yaw.at(times), *speeds)

    def move_slopes(self, times: Floats) -> Floats:
        """Returns how `Reckoning.moves` changes with each error of the wheels, on the last axis."""
        moves, *nudged = (_from_neighbours(each.moves, times) for each in (self.reckoning, *self._nudged))
        return np.stack([each - moves for each in nudged], axis=-1) / _WHEEL_STEP


def _from_neighbours(between: Callable[[Floats, Floats], Floats], times: Floats) -> Floats:
    """Estimates the step from each time to the next from the motion just before and after it.

    A slope that held the step's own noise would shrink a scale until that noise is gone.
    """
    before, after = between(times[:-1] - NEIGHBOUR_S, times[:-1]), between(times[1:], times[1:] + NEIGHBOUR_S)
    return np.asarray((before + after) * np.diff(times) / (2 * NEIGHBOUR_S))


class Reduced(NamedTuple):
    """This is what one window says once its poses are eliminated."""

    equations: Floats  # Normal equations in the shared unknowns, with the residual as the last column.
    agreeing: Floats  # For each scanner, the facets that lie on a surface of other scans.


class WindowFit:
    """This holds the vehicle's pose at each scan of a window, and the error of that scan's own stamp.

    The columns of its equations are x, y and yaw of each pose, each stamp's error, the shared unknowns, and
    the residual. Call `reduce`, solve for the shared unknowns, and give their step to `advance`.
    """

    def __init__(self, clips: list[Clip], model: Model) -> None:
        self.clips = clips
        self._stated = np.concatenate([each.times for each in clips])
        self._scanner = np.concatenate([np.full(len(each.times), each.scanner) for each in clips])
        start = model.reckoned(self.times(model))
        self.place, self.yaw, self._jitter_s = start.place, start.yaw, np.zeros(len(self._stated))
        span = self._stated.min() - MAX_DELAY_S, self._stated.max() + MAX_DELAY_S
        self.has_gyro = model.reckoning.has_turn and model.log.has_imu(*span)

    def times(self, model: Model) -> Floats:
        return np.asarray(self._stated - model.scanners[self._scanner, DELAY])

    def reduce(self, model: Model, level: Level, noise: Floats) -> Reduced:
        poses = model.reckoned(self.times(model) + self._jitter_s)._replace(place=self.place, yaw=self.yaw)
        own, first, agreeing = 4 * len(self.yaw), 0, np.zeros(len(model.scanners))
        rows, self._kinds = self._motion_rows(model, noise)
        self._trust = 1 / (1 + (rows[:, -1] / OUTLIER_SIGMAS) ** 2)
        self._rows = sparse.csr_array(rows * np.sqrt(self._trust)[:, None])
        equations = (self._rows.T @ self._rows).toarray()
        for clip in self.clips:
            end, at = first + len(clip.times), own + SCANNER_UNKNOWNS * clip.scanner
            its = Poses._make(each[first:end] for each in poses)
            found = placed(clip.facets, its, model.origins[clip.scanner], model.scanners[clip.scanner])
            block, agreeing[clip.scanner] = surface_equations(clip.facets, found, its, level)
            columns = np.r_[3 * first : 3 * end, at : at + DELAY, -1]
            equations[np.ix_(columns, columns)] += block
            first = end
        equations[range(3), range(3)] += _ANCHOR
        self._root = cholesky(equations[:own, :own] + 1e-3 * np.eye(own), lower=True, check_finite=False)
        self._coupling = solve_triangular(self._root, equations[:own, own:], lower=True, check_finite=False)
        return Reduced(equations[own:, own:] - self._coupling.T @ self._coupling, agreeing)

    def advance(self, step: Floats, kinds: int) -> Floats:
        """Moves the poses along with that step of the shared unknowns.

        Returns for each kind of residual the sum of its squares in sigmas, and what that sum should be.
        """
        step, count = np.append(step, 1.0), len(self.yaw)
        own = -solve_triangular(self._root, self._coupling @ step, lower=True, trans="T", check_finite=False)
        x, y, yaw = own[: 3 * count].reshape(-1, 3).T
        self.place, self.yaw = self.place + x + 1j * y, self.yaw + yaw
        self._jitter_s += own[3 * count :]
        squares = (self._rows @ np.concatenate([own, step])) ** 2
        rows = self._rows[:, : len(own)].toarray().T
        absorbed = (solve_triangular(self._root, rows, lower=True, check_finite=False) ** 2).sum(axis=0)
        del self._root, self._rows
        return np.array([np.bincount(self._kinds, each, kinds) for each in (squares, 1 - absorbed)])

    def _motion_rows(self, model: Model, noise: Floats) -> tuple[Floats, np.ndarray]:
        """Returns the equations that tie each pose to the next, in sigmas, and the kind of each."""
        poses = model.reckoned(self.times(model), DELAY_SMOOTHING_S)
        order, count = np.argsort(poses.time), len(self.yaw)
        i, j, times, step = order[:-1], order[1:], poses.time[order], np.arange(count - 1)
        jitter_at, shared_at = 3 * count, 4 * count
        rows = np.zeros((STAMP, count - 1, shared_at + len(model.values) + 1))

        def add(column: np.ndarray | int, shift: np.ndarray | float, turn: np.ndarray | float) -> None:
            for kind, value in enumerate((np.real(shift), np.imag(shift), turn, turn)):
                rows[kind, step, column] += value

        back = np.exp(-1j * self.yaw[i])
        shift, turn = (self.place[j] - self.place[i]) * back, self.yaw[j] - self.yaw[i]
        for ends, sign in ((i, -1), (j, 1)):
            add(3 * ends, sign * back, 0.0)
            add(3 * ends + 1, sign * 1j * back, 0.0)
        add(3 * i + 2, -1j * shift, -1.0)
        add(3 * j + 2, 0.0, 1.0)
        add(-1, shift, turn)
        # A scan that was taken later than thought has a pose that is further on.
        by_first = poses.velocity[i] + 1j * poses.turn_rate[i] * shift, poses.turn_rate[i]
        by_second = -poses.velocity[j] * np.exp(1j * turn), -poses.turn_rate[j]
        for ends, (speed, rate) in ((i, by_first), (j, by_second)):
            add(jitter_at + ends, speed, rate)
            add(shared_at + SCANNER_UNKNOWNS * self._scanner[ends] + DELAY, -speed, -rate)
            add(-1, speed * self._jitter_s[ends], rate * self._jitter_s[ends])
        rows[:GYRO, :, -1] -= model.reckoning.moves(times[:-1], times[1:])
        rows[:GYRO, :, shared_at + model.wheels_at : -1] = -model.move_slopes(times)
        seconds = np.maximum(np.diff(times), MIN_STEP_S)
        progress_m = np.maximum(np.diff(model.reckoning.progress_m.at(times)), 0.0)
        progress_m = progress_m * seconds / np.maximum(np.diff(times), 1e-9) + CREEP_M_S * seconds
        rows[:GYRO] /= (noise[:GYRO, None] * np.sqrt(progress_m))[:, :, None]
        if not model.reckoning.has_turn:  # The gyro stands in, and has its bias.
            sigmas = noise[TURN] * np.sqrt(progress_m)
            rows[TURN, :, shared_at + model.imu_at + GYRO_BIAS] = np.diff(times) / sigmas
            rows[TURN, :, -1] += model.imu[GYRO_BIAS] * np.diff(times) / sigmas
        if self.has_gyro and model.log.gyro:
            at, (delay_s, scale, bias) = shared_at + model.imu_at, model.imu
            felt = np.diff(model.log.gyro.at(times + delay_s))
            rows[GYRO, :, -1] -= (1 + scale) * felt - bias * np.diff(times)
            by_scale = _from_neighbours(model.log.gyro.between, times + delay_s)
            slopes = -np.diff(poses.turn_rate[order]), -by_scale, np.diff(times)
            rows[GYRO, :, at : at + IMU_UNKNOWNS] = np.transpose(slopes)
            rows[GYRO] /= (noise[GYRO] * np.sqrt(seconds))[:, None]
        else:
            rows = rows[:GYRO]
        stamps = np.zeros((count, rows.shape[2]))
        stamps[range(count), range(jitter_at, shared_at)], stamps[:, -1] = 1.0, self._jitter_s
        kinds = np.concatenate([np.repeat(range(len(rows)), count - 1), STAMP + self._scanner])
        return np.vstack([*rows, stamps / noise[STAMP + self._scanner, None]]), kinds
