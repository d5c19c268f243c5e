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
from edge.filter.fixes import MOVING_SPEED
from edge.filter.motion import MAX_COAST_S
from edge.filter.observations import POSITION, STATE, Observation
from edge.measurements import GnssFix
from edge.sensors.course import CourseCheck
from edge.sensors.fix_gate import DROPPED_SIGMAS, MAX_COORDINATE_M, FixGate
from edge.sensors.heading import UNKNOWN_YAW_SIGMA, HeadingSensor
from edge.sensors.innovation import Innovation
from edge.sensors.receiver_noise import MIN_SIGMA_M, SIGMA_BY_QUALITY_M, ReceiverNoise, usual_sigma_m
from edge.sensors.site_frame import MIN_FIT_SIGMA_M, SiteFrame
from edge.sensors.track_fit import TrackFit, point_on
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleet.states import State
from fleet.vehicle.fixes import HeadingSettings

FOUND_RAD = 0.25  # A heading known this well is close enough for the filter to refine.
NEW_SOLUTION = 3.0  # A stated sigma that changes by this factor comes with an unrelated error.
GAP_S = 5.0  # After a gap this long, a receiver may have come back on other satellites.
REACQUIRED_S = 30.0  # After a gap this long, a receiver starts again on few satellites.
AGAIN_S = 60.0  # A second jump this soon means that the heading is wrong too.
JUMP_YAW_SIGMA = 0.2  # A jump adds this much uncertainty to the heading, in rad.
UNSTEERED_SIGMA = 0.1  # If nothing measures the turn rate, it is taken as zero to within this many rad/s.
RTK_M = 0.05  # A receiver that states less has fixed its carrier phases, and cannot wander much more.
SLIP_M_S = 1.0  # Dropped fixes agree if their offset from the track changes no faster than this.


class _Reading(NamedTuple):
    """A usable fix in the map frame."""

    time: float
    point: complex  # The antenna's measured position on the map.
    arm: complex  # The antenna's position on the vehicle.
    sigma_m: float


class GnssSensor:
    """Fuses fixes while the vehicle is tracking, and otherwise uses them to find its position and heading."""

    def __init__(self, context: SensorContext, heading: HeadingSensor) -> None:
        self._context, self._settings = context, context.settings.gnss
        self._gate = FixGate(context, "gnss", self._settings)
        self._frame, self._noise = SiteFrame(context), ReceiverNoise()
        self._headings = [heading]  # The IMU's, and then the receiver's own if it has two antennas.
        self._course, self._epoch = CourseCheck(), 0
        self._antenna = 0j  # Where the filter had the antenna after the last fix.
        self._error = -1  # The index of the first of the error's two states, or -1 before the first fix.
        self._fused: _Reading | None = None  # The newest fix that the error's states have taken in.
        self._miss, self._miss_time = 0j, -math.inf  # The vector from the estimated antenna to the last fix.
        self._jumped_at = -math.inf
        self._lasting_variance = self._vouched_m = 0.0  # of the last fix that was fused
        self._search: TrackFit | None = None
        self._reckoned = 0j  # During a search, the antenna's position by dead reckoning.

    def add(self, fix: GnssFix) -> None:
        context = self._context
        context.fusion.look_at(fix.time)
        if not _is_usable(fix):
            context.counters["invalid_gnss"] += 1
            return
        sigma_m = self._settings.sigma_m or self._gate.sigma(fix.sigma_m, usual_sigma_m(fix))
        sigma_m, arm = max(sigma_m, MIN_SIGMA_M), complex(*fix.position[:2])
        antenna = point_on(context.fusion.pose, arm)
        point = self._frame.locate(fix, antenna, sigma_m)
        if point is None:
            self._gate.warn_once(
                "gnss_unanchored", "no gnss.datum is set, so fixes are not used until they fit the track"
            )
        else:
            self._follow(_Reading(fix.time, point, arm, sigma_m), antenna - self._antenna)
        if math.isfinite(fix.yaw) and context.settings.heading.enabled:
            if len(self._headings) == 1:
                self._headings.append(HeadingSensor(context, HeadingSettings(offset_rad=self._frame.yaw)))
                if self._search:
                    self._headings[1].seek(fix.time)
            self._headings[1].add_reading(fix.time, fix.yaw)
        context.fusion.look_at(fix.time)
        self._antenna, self._epoch = point_on(context.fusion.pose, arm), context.integrity.epoch

    def lasting_variance(self, time: float) -> float:
        """Returns the error that no number of fixes removes, in m2 on each axis.

        It ends once something better than these fixes speaks for the pose.
        """
        if self._lasting_variance and not self._context.integrity.yields_to(time, self._vouched_m):
            self._lasting_variance = 0.0
        return self._lasting_variance

    def _follow(self, fix: _Reading, step: complex) -> None:
        """Tracks or searches. `step` is how far the filter has moved the antenna since the last fix."""
        integrity = self._context.integrity
        may_move = integrity.yields_to(fix.time, fix.sigma_m)
        if integrity.epoch != self._epoch:  # Something else has moved the pose.
            self._search, self._course = None, CourseCheck()
        if not integrity.is_tracking:
            if may_move:
                self._find(fix, step)
            return
        self._search = None
        if (
            may_move
            and self._has_heading(fix.time)
            and self._has_odometry(fix.time)
            and self._course.refutes(fix.time, step, fix.point, self._noise.sigma_m(fix.sigma_m))
        ):
            self._distrust_heading(fix)
        else:
            self._track(fix)

    def _has_heading(self, time: float) -> bool:
        return any(each.is_heard(time) for each in self._headings)

    def _has_odometry(self, time: float) -> bool:
        return bool(time - self._context.fusion.memory[at.ODOMETRY_TIME] < MAX_COAST_S)

    def _distrust_heading(self, fix: _Reading) -> None:
        self._context.integrity.report(Distrusted(State.LOST, "GNSS contradicts the pose"))
        self._begin_search(fix, is_refuted=True)

    def _begin_search(self, fix: _Reading, *, is_refuted: bool = False) -> None:
        self._search, self._course, self._reckoned = TrackFit(), CourseCheck(), 0j
        self._search.add(self._reckoned, fix.point, max(fix.sigma_m, MIN_FIT_SIGMA_M))
        self._context.integrity.report(Jumped())
        self._context.fusion.reset(fix.time, at.YAW, math.nan, math.pi**2)
        for each in self._headings:
            each.seek(fix.time, is_refuted=is_refuted)
        self._wait_at(fix)

    def _find(self, fix: _Reading, step: complex) -> None:
        """Keeps the position on the fixes, until the dead-reckoned track fits them and so gives the heading.

        Meanwhile the yaw follows the vehicle's turns, from whatever value it had.
        """
        if self._search is None:
            self._begin_search(fix)
            return
        yaw, variance = self._context.fusion.pose.yaw, self._context.fusion.pose_covariance[5]
        is_given = any(each.gives_heading(fix.time) for each in self._headings)
        if variance < (UNKNOWN_YAW_SIGMA if is_given else FOUND_RAD) ** 2:
            self._move(fix, yaw, FOUND_RAD)
            return
        self._reckoned, sigma_m = self._reckoned + step, max(fix.sigma_m, MIN_FIT_SIGMA_M)
        overlay = self._search.add(self._reckoned, fix.point, sigma_m)
        is_fitted = abs(overlay.point(self._reckoned) - fix.point) < DROPPED_SIGMAS * sigma_m
        if overlay.turn_sigma < FOUND_RAD and is_fitted:
            self._move(fix, wrap(yaw + overlay.turn), overlay.turn_sigma, is_found=True)
        elif not self._has_odometry(fix.time):
            self._move(fix, yaw, overlay.turn_sigma, is_found=not is_given)
        else:
            self._wait_at(fix)

    def _wait_at(self, fix: _Reading) -> None:
        """Puts the position on a fix, and leaves the heading."""
        fusion, integrity = self._context.fusion, self._context.integrity
        fusion.look_at(fix.time)
        x, y, _ = _under(fix, fusion.pose.yaw)
        for index, value in ((at.X, x), (at.Y, y)):
            fusion.reset(fix.time, index, value, (fix.sigma_m + abs(fix.arm)) ** 2)
        state = State.STARTING if integrity.state is State.STARTING else State.LOST
        integrity.report(
            Distrusted(state, "the heading is not known until the vehicle has driven some metres")
        )

    def _move(self, fix: _Reading, yaw: float, yaw_sigma: float, *, is_found: bool = False) -> None:
        """Moves the vehicle to a fix. A yaw that `is_found` by fixes sets the heading sensors' offsets.

        The position is set with a wide variance and the fix is then fused, so that the position is correlated
        with the receiver's error.
        """
        vague_m, turn = 10 * fix.sigma_m + abs(fix.arm), wrap(yaw - self._context.fusion.pose.yaw)
        self._gate.move(fix.time, _under(fix, yaw), vague_m, yaw_sigma)
        for each in self._headings:
            each.follow_move(fix.time, turn if is_found else None)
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
            self._headings[0].expect_compass()
        covariance = fusion.belief_at(fix.time)[1]
        miss = fix.point - point_on(self._context.fusion.pose, fix.arm)
        change, elapsed_s = miss - self._miss, abs(fix.time - self._miss_time)
        self._miss, self._miss_time = miss, fix.time
        if elapsed_s < MAX_COAST_S:
            noise.note_change(change / fix.sigma_m)
        sigma_m = noise.sigma_m(fix.sigma_m)
        seen = Innovation(miss, self._slopes(fix)[:, :3], covariance[:3, :3], sigma_m**2)
        if seen.squared_sigmas > DROPPED_SIGMAS**2:
            alike = abs(change) < DROPPED_SIGMAS * sigma_m + SLIP_M_S * elapsed_s + 0.2 * abs(miss)
            if self._gate.overrules(fix.time, fix.sigma_m, like_the_last=alike):
                self._give_way(fix, math.sqrt(covariance[at.YAW, at.YAW]))
            return
        if REACQUIRED_S < elapsed_s < math.inf:
            noise.note_gap()
        self._fuse(fix)
        self._miss = fix.point - point_on(self._context.fusion.pose, fix.arm)
        self._lasting_variance = noise.lasting * fix.sigma_m**2
        self._vouched_m = noise.usual_sigma_m(fix.sigma_m)
        self._gate.agreed(fix.time, self._vouched_m)

    def _give_way(self, fix: _Reading, yaw_sigma: float) -> None:
        """Moves the pose to the fixes that overruled it.

        If that happens again soon, the heading is sought anew, unless a proven heading sensor holds it.
        """
        again, self._jumped_at = fix.time - self._jumped_at < AGAIN_S, fix.time
        is_held = self._course.is_confirmed and self._has_heading(fix.time)
        if again and self._has_odometry(fix.time) and not is_held:
            self._distrust_heading(fix)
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
        value, variance = 0.0, wander
        if last and 1 / NEW_SOLUTION < fix.sigma_m / last.sigma_m < NEW_SOLUTION:
            value, variance = self._follow_error(fix, max(fix.time - last.time, 0.0), wander, jitter)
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

    def _follow_error(
        self, fix: _Reading, elapsed_s: float, wander: float, jitter: float
    ) -> tuple[float, float]:
        """Learns from a fix. Returns NaN and the variance that the error gains, or else its new start.

        After a step or a gap, other satellites may be in use, and the error is then a new draw about zero.
        That tells something about the position. The likelier of the two explanations is taken.
        """
        fusion, used = self._context.fusion, [at.X, at.Y, at.YAW, self._error, self._error + 1]
        (state, covariance), slopes = fusion.belief_at(fix.time), self._slopes(fix)
        renewed = -math.expm1(-2 * elapsed_s / self._settings.wander_s)
        grown, error = renewed * wander, complex(state[used[3]], state[used[4]])
        covariance = covariance[used][:, used]
        kept = Innovation(self._miss - error, slopes, covariance, grown + jitter)
        moves = math.hypot(state[at.VX], state[at.VY]) > MOVING_SPEED
        self._noise.note_innovation(
            fix.time, kept.without_step, kept.variance, grown / kept.variance, moves=moves
        )
        if fix.sigma_m < RTK_M:
            own = min(grown + kept.step_variance, renewed * fix.sigma_m**2)
            if wheels := grown + kept.step_variance - own:  # The rest is the wheels' error.
                for index in (at.X, at.Y):
                    fusion.reset(fix.time, index, math.nan, wheels)
            return math.nan, own
        if not kept.step_variance and elapsed_s <= GAP_S:
            return math.nan, grown
        if kept.step_variance:
            self._noise.note_step((self._miss - error) / fix.sigma_m)
        grown, fresh = grown + kept.step_variance, self._noise.fresh * fix.sigma_m**2
        moved = Innovation(self._miss - error, slopes, covariance, grown + jitter)
        anew = Innovation(self._miss, slopes[:, :3], covariance[:3, :3], fresh + jitter)
        if anew.log_likelihood > moved.log_likelihood:
            return 0.0, fresh + anew.step_variance
        return math.nan, grown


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
