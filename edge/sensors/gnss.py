"""Fuses GNSS fixes, and finds the pose from them when there is none.

A receiver's error wanders slowly, so averaging a minute of fixes does not remove it. The filter therefore
estimates it as two states. Points are complex numbers, x + iy.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from edge.estimate import Distrusted, Jumped
from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.filter import NewState
from edge.filter.motion import MAX_COAST_S
from edge.filter.observations import POSITION, STATE, Observation
from edge.measurements import GnssFix
from edge.sensors.fix_gate import DROPPED_SIGMAS, MAX_COORDINATE_M, FixGate
from edge.sensors.receiver_noise import MIN_SIGMA_M, SIGMA_BY_QUALITY_M, ReceiverNoise, usual_sigma_m
from edge.sensors.site_frame import MIN_FIT_SIGMA_M, SiteFrame
from edge.sensors.track_fit import TrackFit, point_on
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleet.states import State

FOUND_RAD = 0.25  # A heading known this well is close enough for the filter to refine.
NEW_SOLUTION = 3.0  # A stated sigma that changes by this factor comes with an unrelated error.
STEP_SIGMAS = 3.0  # A larger innovation is taken as a step in the error, as when a satellite is lost.
REACQUIRED_S = 30.0  # After a gap this long, a receiver starts again on few satellites.
AGAIN_S = 60.0  # A second jump this soon means that the heading is wrong too.
JUMP_YAW_SIGMA = 0.2  # A jump adds this much uncertainty to the heading, in rad.
UNSTEERED_SIGMA = 0.1  # If nothing measures the turn rate, it is taken as zero to within this many rad/s.
SLIP_M_S = 1.0  # Dropped fixes agree if their offset from the track changes no faster than this.


class _Reading(NamedTuple):
    """A usable fix in the map frame."""

    time: float
    point: complex  # The antenna's measured position on the map.
    arm: complex  # The antenna's position on the vehicle.
    sigma_m: float


class GnssSensor:
    """Fuses fixes while the vehicle is tracking, and otherwise uses them to find its position and heading."""

    def __init__(self, context: SensorContext) -> None:
        self._context, self._settings = context, context.settings.gnss
        self._gate = FixGate(context, "gnss", self._settings)
        self._frame, self._noise = SiteFrame(context), ReceiverNoise()
        self._error = -1  # The index of the first of the error's two states, or -1 before the first fix.
        self._fused: _Reading | None = None  # The newest fix that the error's states have taken in.
        self._miss, self._miss_time = 0j, -math.inf  # The vector from the estimated antenna to the last fix.
        self._jumped_at = -math.inf
        self._search: TrackFit | None = None
        # During a search, these are the dead-reckoned pose and the pose at which the filter was last put.
        self._reckoned = self._left_at = Pose()
        self._search_epoch = 0

    def add(self, fix: GnssFix) -> None:
        context = self._context
        context.fusion.look_at(fix.time)
        if not _is_usable(fix):
            context.counters["invalid_gnss"] += 1
            return
        sigma_m = self._settings.sigma_m or self._gate.sigma(fix.sigma_m, usual_sigma_m(fix))
        sigma_m, arm = max(sigma_m, MIN_SIGMA_M), complex(*fix.position[:2])
        point = self._frame.locate(fix, point_on(self._context.fusion.pose, arm), sigma_m)
        if point is None:
            self._gate.warn_once(
                "gnss_unanchored", "no gnss.datum is set, so fixes are not used until they fit the track"
            )
        elif context.integrity.is_tracking:
            self._search = None
            self._track(_Reading(fix.time, point, arm, sigma_m))
        elif context.integrity.yields_to(fix.time, sigma_m):
            self._find(_Reading(fix.time, point, arm, sigma_m))

    def _has_odometry(self, time: float) -> bool:
        return bool(time - self._context.fusion.memory[at.ODOMETRY_TIME] < MAX_COAST_S)

    def _find(self, fix: _Reading) -> None:
        """Keeps the position on the fixes, until the heading follows from fitting the odometry's track to
        them.
        """
        integrity, is_first = self._context.integrity, self._search is None
        if self._search is None or integrity.epoch != self._search_epoch:
            self._search, self._reckoned = TrackFit(), self._context.fusion.pose
            integrity.report(Jumped())
            self._search_epoch = integrity.epoch
        elif self._context.fusion.pose_covariance[5] < FOUND_RAD**2:  # A heading sensor has given it.
            self._move(fix, self._context.fusion.pose.yaw, FOUND_RAD)
            return
        else:
            self._reckoned = self._reckoned.compose(self._left_at.between(self._context.fusion.pose))
        antenna = point_on(self._reckoned, fix.arm)
        overlay = self._search.add(antenna, fix.point, max(fix.sigma_m, MIN_FIT_SIGMA_M))
        yaw = wrap(self._reckoned.yaw + overlay.turn)
        fitted = abs(overlay.point(antenna) - fix.point) < DROPPED_SIGMAS * max(fix.sigma_m, MIN_FIT_SIGMA_M)
        if (overlay.turn_sigma < FOUND_RAD and fitted) or not (is_first or self._has_odometry(fix.time)):
            self._move(fix, yaw, overlay.turn_sigma)
            return
        self._left_at = _under(fix, yaw)
        sigma_m = fix.sigma_m + abs(fix.arm)
        self._context.fusion.place(
            fix.time, self._left_at, np.diag([sigma_m, sigma_m, overlay.turn_sigma]) ** 2
        )
        state = State.STARTING if integrity.state is State.STARTING else State.LOST
        integrity.report(
            Distrusted(state, "the heading is not known until the vehicle has driven some metres")
        )

    def _move(self, fix: _Reading, yaw: float, yaw_sigma: float) -> None:
        """Moves the vehicle to a fix.

        The position is set with a wide variance and the fix is then fused, so that the position is correlated
        with the receiver's error.
        """
        vague_m = 10 * fix.sigma_m + abs(fix.arm)
        self._gate.move(fix.time, _under(fix, yaw), vague_m, yaw_sigma)
        self._fused, self._search = None, None
        self._track(fix)

    def _track(self, fix: _Reading) -> None:
        """Fuses a fix that passes the gate. One that does not is counted towards overruling the pose."""
        fusion, noise = self._context.fusion, self._noise
        if self._error < 0:
            names = "gnss.error_x", "gnss.error_y"
            self._error = fusion.add_states(
                [NewState(n, 0.0, fades_in_s=self._settings.wander_s) for n in names]
            )
        covariance = fusion.belief_at(fix.time)[1]
        miss = fix.point - point_on(self._context.fusion.pose, fix.arm)
        change, elapsed_s = miss - self._miss, abs(fix.time - self._miss_time)
        self._miss, self._miss_time = miss, fix.time
        sigma_m = fix.sigma_m * math.sqrt(noise.wander + noise.jitter)
        if (
            _squared_sigmas(miss, self._slopes(fix)[:, :3], covariance[:3, :3], sigma_m**2)
            > DROPPED_SIGMAS**2
        ):
            alike = abs(change) < DROPPED_SIGMAS * sigma_m + SLIP_M_S * elapsed_s + 0.2 * abs(miss)
            if self._gate.overrules(fix.time, fix.sigma_m, like_the_last=alike):
                self._give_way(fix, math.sqrt(covariance[at.YAW, at.YAW]))
            return
        if elapsed_s < MAX_COAST_S:
            noise.note_change(change / fix.sigma_m)
        elif REACQUIRED_S < elapsed_s < math.inf:
            noise.note_gap()
        self._fuse(fix)
        self._miss = fix.point - point_on(self._context.fusion.pose, fix.arm)
        self._gate.agreed(fix.time, fix.sigma_m)

    def _give_way(self, fix: _Reading, yaw_sigma: float) -> None:
        """Moves the pose to the fixes that overruled it.

        If that happens again soon, the heading is sought anew.
        """
        again, self._jumped_at = fix.time - self._jumped_at < AGAIN_S, fix.time
        if again and self._has_odometry(fix.time):
            self._context.integrity.report(Distrusted(State.LOST, "GNSS contradicts the pose"))
            self._find(fix)
        else:
            self._move(fix, self._context.fusion.pose.yaw, math.hypot(yaw_sigma, JUMP_YAW_SIGMA))

    def _slopes(self, fix: _Reading) -> Floats:
        """Returns the Jacobian of the fix by the pose and by the two states of its error."""
        arm = fix.arm * cmath.rect(1.0, self._context.fusion.pose.yaw)
        return np.array([[1.0, 0.0, -arm.imag, 1.0, 0.0], [0.0, 1.0, arm.real, 0.0, 1.0]])

    def _fuse(self, fix: _Reading) -> None:
        """Adds noise to the error's states, or restarts them for a new solution, and fuses the fix."""
        fusion, first, last = self._context.fusion, self._error, self._fused
        wander, jitter = self._noise.wander * fix.sigma_m**2, self._noise.jitter * fix.sigma_m**2
        if last and 1 / NEW_SOLUTION < fix.sigma_m / last.sigma_m < NEW_SOLUTION:
            grown = -wander * math.expm1(-2 * max(fix.time - last.time, 0.0) / self._settings.wander_s)
            value, variance = math.nan, grown + self._step_variance(fix, grown + jitter)
        else:
            value, variance = 0.0, wander
        for index in (first, first + 1):
            fusion.reset(fix.time, index, value, variance)
        self._fused = last if last and last.time > fix.time else fix
        if not self._has_odometry(fix.time) and fix.time - fusion.memory[at.GYRO_TIME] > MAX_COAST_S:
            fusion.observe(fix.time, Observation(STATE, 0.0, UNSTEERED_SIGMA**2, at.WZ))
        x, y = fix.arm.real, fix.arm.imag
        fusion.observe(
            fix.time,
            Observation(POSITION, fix.point.real, jitter, 1.0, 0.0, sensor_x=x, sensor_y=y, bias=first),
            Observation(POSITION, fix.point.imag, jitter, 0.0, 1.0, sensor_x=x, sensor_y=y, bias=first + 1),
            outliers=self._gate.outliers,
        )

    def _step_variance(self, fix: _Reading, variance: float) -> float:
        """Learns from the fix's innovation, and returns the variance of a step that would explain it."""
        state, covariance = self._context.fusion.belief_at(fix.time)
        used = [at.X, at.Y, at.YAW, self._error, self._error + 1]
        innovation = self._miss - complex(state[used[3]], state[used[4]])
        squared = _squared_sigmas(innovation, self._slopes(fix), covariance[used][:, used], variance) / 2
        self._noise.note_surprise(squared)
        return abs(innovation) ** 2 * max(1 - STEP_SIGMAS**2 / (squared + 1e-12), 0.0)


def _is_usable(fix: GnssFix) -> bool:
    if math.isnan(fix.lat):
        placed = abs(fix.x) < MAX_COORDINATE_M and abs(fix.y) < MAX_COORDINATE_M
    else:  # Receivers without a fix report zeros.
        placed = abs(fix.lat) <= 90 and abs(fix.lon) <= 360 and (fix.lat, fix.lon) != (0, 0)
    return placed and fix.quality in SIGMA_BY_QUALITY_M


def _under(fix: _Reading, yaw: float) -> Pose:
    """Returns the pose with this yaw whose antenna is at the fix."""
    origin = fix.point - fix.arm * cmath.rect(1.0, yaw)
    return Pose(origin.real, origin.imag, yaw)


def _squared_sigmas(miss: complex, slopes: Floats, covariance: Floats, variance: float) -> float:
    """Returns the squared Mahalanobis distance of a two-dimensional innovation."""
    (xx, xy), (_, yy) = (slopes @ covariance @ slopes.T).tolist()
    xx, yy, x, y = xx + variance, yy + variance, miss.real, miss.imag
    return float((yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy))
