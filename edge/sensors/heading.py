"""Fuses a compass, the yaw of an attitude sensor, or the heading of a receiver with two antennas.

The offset is the sensor's reading when the yaw on the map is zero. Many IMUs count from wherever they were
switched on, so unless it is stated, it is estimated: it is taken from the present heading, and improves with
it. A dispute is a spell in which the sensor and the filter disagree.
"""

import logging
import math
from collections import deque

from edge.estimate import Jumped
from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.motion import MAX_COAST_S
from edge.filter.observations import HEADING, STATE, Observation
from edge.measurements import Imu
from edge.sensors.heading_bias import HeadingBias
from edge.sensors.heading_drift import HeadingDrift
from fleet.geometry import wrap
from fleet.vehicle.fixes import HeadingSettings

logger = logging.getLogger(__name__)

MIN_PERIOD_S = 0.09  # Readings closer together than this share their error, so only one is fused.
KNOWN_BIAS_SIGMA = 0.1  # A configured offset is taken to be right to this many rad.
# An unknown offset has this sigma. With more, a UKF's sigma points would pass half a turn.
UNKNOWN_BIAS_SIGMA = 1.5
UNKNOWN_YAW_SIGMA = 1.0  # rad. A heading this unsure cannot give the offset.
# The turn between two readings is taken to be about this at most. Otherwise a whole extra revolution would
# fit them as well.
STEP_RAD = 0.5
DROPPED_SIGMAS = 4.0
NOISE_RATE, MAX_NOISE_RAD = 0.02, 0.2  # The noise is learned over about 50 readings.
DISPUTE_S = 1.5  # After readings have been dropped for this long, either the bias or the heading is reset.
CORROBORATED_S = 2.0  # A gyro sample or a scan's fix this recent supports the filter's heading.
SUSPENDED_S = 60.0  # A sensor that drifted is left out until it agrees with the gyro, at most this long.
# A drift may have put these errors into the heading, the gyro's bias and the odometry's turn bias.
DRIFT_RAD, DRIFT_RAD_S, DRIFT_RAD_M = 0.1, 0.005, 0.03
# A sensor that loses this many disputes within this time is no longer used.
FAULT_DISPUTES, FAULT_WITHIN_S = 3, 180.0


class HeadingSensor:
    """Fuses heading readings, and stops using a sensor that keeps contradicting the others."""

    def __init__(self, context: SensorContext, receiver: HeadingSettings | None = None) -> None:
        """Makes the sensor of the IMU's yaw, or with `receiver` that of a receiver's heading."""
        self._context, self._settings = context, receiver or context.settings.heading
        self._is_receiver, settings = receiver is not None, self._settings
        self._is_stated = settings.offset_rad is not None  # The stated offset has not been refuted.
        self._in_use, self._is_sought = settings.enabled, False
        self._may_be_compass = False
        self._drift, self._suspended_until = HeadingDrift(context.settings), -math.inf
        # The gyro's bias at the last checks that passed. The oldest is from before any drift began.
        self._gyro_biases: deque[float] = deque(maxlen=3)
        self._bias: HeadingBias | None = None
        self._epoch = 0
        self._variance = settings.sigma_rad**2
        self._last_time = self._agreed_at = -math.inf
        self._last_error = self._last_change = 0.0
        self._disputes: deque[float] = deque(maxlen=FAULT_DISPUTES)

    def add(self, imu: Imu) -> None:
        self.add_reading(imu.time, imu.attitude[2], imu.gyro[2])

    def add_reading(self, time: float, reading: float, rate: float = math.nan) -> None:
        """`rate` is the turn rate of the sensor's own gyro."""
        if not self._in_use:
            return
        if not math.isfinite(reading):
            self._context.counters["invalid_heading"] += 1
            return
        agrees = self._drift.agrees(time, reading, rate, self._variance)
        if agrees is False:
            self._suspend(time)
        elif agrees or not self._gyro_biases:
            self._suspended_until = -math.inf
            self._gyro_biases.append(self._context.fusion.state.item(at.BIAS_GZ))
        is_due = abs(time - self._last_time) >= MIN_PERIOD_S and time > self._suspended_until
        is_tracking = self._context.integrity.is_tracking
        self._is_sought &= not is_tracking
        if is_due and (is_tracking or self._is_sought):
            self._use(time, reading, self._bias or self._begin(time, reading))

    def expect_compass(self) -> None:
        """Outdoors, a sensor is taken to wander until it proves steady, unless a gyro would show that."""
        self._may_be_compass = not self._settings.wander_rad

    def is_heard(self, time: float) -> bool:
        """Whether its readings are being fused."""
        return self._in_use and time - self._agreed_at < MAX_COAST_S

    def gives_heading(self, time: float) -> bool:
        """Whether its readings give the heading on the map, and not only the turns."""
        return self._is_stated and self.is_heard(time)

    def seek(self, time: float, *, is_refuted: bool = False) -> None:
        """Follows the turns while fixes search for the heading. An offset that is not stated is forgotten."""
        if is_refuted and self._is_stated:
            self._is_stated = False
            logger.warning(
                "heading: the fixes show that the vehicle travels another way, so the offset is estimated; "
                "check %s",
                "gnss.mount.yaw and gnss.datum.yaw" if self._is_receiver else "heading.offset_rad",
            )
        if self._bias and not self._is_stated:
            self._bias.restart(time, self._bias.at(time), UNKNOWN_BIAS_SIGMA)
        self._is_sought, self._epoch = True, self._context.integrity.epoch

    def follow_move(self, time: float, turn: float | None) -> None:
        """Keeps the offset over a move by fixes, unless they have found the yaw to be off by `turn`."""
        if self._bias and turn is not None:
            self._bias.restart(time, self._bias.at(time) - turn, UNKNOWN_BIAS_SIGMA)
        self._epoch = self._context.integrity.epoch

    def _suspend(self, time: float) -> None:
        """Sets a drifting sensor aside, and widens the states that the filter has learned from it."""
        if self._bias and time > self._suspended_until:
            self._context.fusion.reset(time, at.BIAS_GZ, self._gyro_biases[0], DRIFT_RAD_S**2)
            self._context.fusion.reset(time, at.YAW, math.nan, DRIFT_RAD**2)
            self._bias.restart(time, self._bias.at(time), UNKNOWN_BIAS_SIGMA)
            if self._context.settings.odometry.self_calibrate:
                self._context.fusion.reset(time, at.TURN_BIAS, math.nan, DRIFT_RAD_M**2)
        self._suspended_until = time + SUSPENDED_S
        self._note_dispute(time)

    def _begin(self, time: float, reading: float) -> HeadingBias:
        settings, fusion, datum = self._settings, self._context.fusion, self._context.settings.gnss.datum
        name = "gnss.heading" if self._is_receiver else "heading"
        self._bias = bias = HeadingBias(fusion, name, settings.wander_rad, settings.wander_s)
        self._agreed_at, self._epoch = time, self._context.integrity.epoch
        state, covariance = fusion.belief_at(time)
        yaw, variance = state.item(at.YAW), covariance.item(at.YAW, at.YAW)
        if settings.offset_rad is not None:
            bias.restart(time, settings.offset_rad, KNOWN_BIAS_SIGMA)
            return bias
        if variance > UNKNOWN_YAW_SIGMA**2:  # The best guess, for want of any other, is a compass.
            yaw = wrap(reading - (datum.yaw if datum else 0.0))
            fusion.reset(time, at.YAW, yaw, variance)
        bias.restart(time, wrap(reading - yaw), UNKNOWN_BIAS_SIGMA)
        return bias

    def _use(self, time: float, reading: float, bias: HeadingBias) -> None:
        """Fuses a reading that passes the gate, and settles a dispute that has lasted too long."""
        fusion, epoch, index = self._context.fusion, self._context.integrity.epoch, bias.index
        elapsed_s, self._last_time = abs(time - self._last_time), time
        if self._may_be_compass and time - fusion.memory[at.GYRO_TIME] > CORROBORATED_S:
            bias.loosen(time, keeps_offset=self._is_stated)
        self._may_be_compass = False
        bias.age(time)
        state, covariance = fusion.belief_at(time)
        if elapsed_s < MAX_COAST_S and covariance[at.WZ, at.WZ] * elapsed_s**2 > STEP_RAD**2:
            fusion.observe(time, Observation(STATE, 0.0, (STEP_RAD / elapsed_s) ** 2, at.WZ))
            state, covariance = fusion.belief_at(time)
        if self._epoch != epoch and not self._is_stated:  # The offset came from a heading that was wrong.
            self._epoch = epoch
            self._seat(time, reading, bias)
            return
        error = wrap(reading - state.item(at.YAW) - state.item(index))
        spread = covariance[at.YAW, at.YAW] + 2 * covariance[at.YAW, index] + covariance[index, index]
        self._learn_noise(error)
        if error**2 < DROPPED_SIGMAS**2 * (spread + self._variance):
            self._fuse(time, reading, bias)
            # This much of the innovation remains after the update.
            self._last_error *= self._variance / (spread + self._variance)
        else:
            self._context.counters["heading_outlier"] += 1
            if time - self._agreed_at > DISPUTE_S + min(elapsed_s, DISPUTE_S):
                self._settle(time, reading, error, bias)

    def _seat(self, time: float, reading: float, bias: HeadingBias) -> None:
        """Takes the offset from the present heading, with whose error it is then correlated."""
        self._context.fusion.look_at(time)
        bias.restart(time, wrap(reading - self._context.fusion.pose.yaw), UNKNOWN_BIAS_SIGMA)
        self._fuse(time, reading, bias)

    def _fuse(self, time: float, reading: float, bias: HeadingBias) -> None:
        self._context.fusion.observe(time, Observation(HEADING, reading, self._variance, bias=bias.index))
        self._agreed_at = time

    def _learn_noise(self, error: float) -> None:
        """Learns the white noise from the part of each change that the next change takes back.

        A drift is not taken back, so that fault is not mistaken for noise.
        """
        limit = DROPPED_SIGMAS * math.sqrt(self._variance)
        change = min(max(wrap(error - self._last_error), -limit), limit)
        variance = self._variance + NOISE_RATE * (-change * self._last_change - self._variance)
        self._variance = min(
            max(variance, self._settings.sigma_rad**2), max(MAX_NOISE_RAD**2, self._variance)
        )
        self._last_error, self._last_change = error, change

    def _settle(self, time: float, reading: float, error: float, bias: HeadingBias) -> None:
        """Ends a dispute by resetting the heading or the sensor's bias.

        If only the wheels support the heading, they may have slipped. If a gyro or a scan does, the sensor is
        wrong.
        """
        fusion = self._context.fusion
        if time - max(fusion.memory[at.GYRO_TIME], fusion.fix_time) > CORROBORATED_S:
            fusion.reset(time, at.YAW, math.nan, error**2)
            self._context.integrity.report(Jumped())
            self._epoch = self._context.integrity.epoch
            self._fuse(time, reading, bias)
        else:
            self._is_stated = False
            self._seat(time, reading, bias)
            self._note_dispute(time)

    def _note_dispute(self, time: float) -> None:
        self._disputes.append(time)
        if len(self._disputes) == FAULT_DISPUTES and time - self._disputes[0] < FAULT_WITHIN_S:
            self._in_use = False
            self._context.counters["heading_faulty"] += 1
            logger.warning(
                "heading: the sensor keeps contradicting the gyro or the laser and is no longer used; "
                "calibrate it, or set heading.enabled to false"
            )
