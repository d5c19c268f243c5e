"""Fuses a compass, or the yaw of an attitude sensor, whose bias the filter estimates as a state.

The offset is the sensor's reading when the yaw on the map is zero. It comes from the vehicle file or is taken
from the present heading. A dispute is a spell in which the sensor and the filter disagree.
"""

import logging
import math
from collections import deque

from edge.estimate import Jumped
from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.filter import NewState
from edge.filter.motion import MAX_COAST_S
from edge.filter.observations import HEADING, STATE, Observation
from edge.measurements import Imu
from edge.sensors.heading_drift import HeadingDrift
from fleet.geometry import wrap

logger = logging.getLogger(__name__)

MIN_PERIOD_S = 0.09  # Readings closer together than this share their error, so only one is fused.
KNOWN_BIAS_SIGMA = 0.1  # A configured offset is taken to be right to this many rad.
BIAS_WALK = 1e-4  # The bias walks by this many rad in one second.
MEAN_S = 1000.0  # The mean of a wandering error is learned over about this long.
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

    def __init__(self, context: SensorContext) -> None:
        self._context, self._settings = context, context.settings.heading
        settings, datum = self._settings, context.settings.gnss.datum
        self._offset = settings.offset_rad
        if self._offset is None and datum:
            self._offset = datum.yaw
        self._is_absolute = self._offset is not None
        self._in_use = settings.enabled
        self._drift, self._suspended_until = HeadingDrift(context.settings), -math.inf
        # The gyro's bias at the last checks that passed. The oldest is from before any drift began.
        self._gyro_biases: deque[float] = deque(maxlen=3)
        self._bias = -1
        self._epoch = 0
        self._variance = settings.sigma_rad**2
        self._last_time = self._agreed_at = -math.inf
        self._last_error = self._last_change = 0.0
        self._disputes: deque[float] = deque(maxlen=FAULT_DISPUTES)

    def add(self, imu: Imu) -> None:
        time, reading = imu.time, imu.attitude[2]
        if not self._in_use:
            return
        if not math.isfinite(reading):
            self._context.counters["invalid_heading"] += 1
            return
        agrees = self._drift.agrees(time, reading, imu.gyro[2], self._variance)
        if agrees is False:
            self._suspend(time)
        elif agrees or not self._gyro_biases:
            self._suspended_until = -math.inf
            self._gyro_biases.append(self._context.fusion.state.item(at.BIAS_GZ))
        is_due = abs(time - self._last_time) >= MIN_PERIOD_S and time > self._suspended_until
        integrity = self._context.integrity
        is_sought = (
            integrity.has_pose and self._context.fusion.covariance[at.YAW, at.YAW] > UNKNOWN_YAW_SIGMA**2
        )
        if is_due and (integrity.is_tracking or (self._is_absolute and is_sought)):
            self._use(time, reading)

    def _suspend(self, time: float) -> None:
        """Sets a drifting sensor aside, and widens the states that the filter has learned from it."""
        if self._bias >= 0 and time > self._suspended_until:
            self._context.fusion.reset(time, at.BIAS_GZ, self._gyro_biases[0], DRIFT_RAD_S**2)
            for index, sigma in ((at.YAW, DRIFT_RAD), (self._bias, math.pi)):
                self._context.fusion.reset(time, index, math.nan, sigma**2)
            if self._context.settings.odometry.self_calibrate:
                self._context.fusion.reset(time, at.TURN_BIAS, math.nan, DRIFT_RAD_M**2)
        self._suspended_until = time + SUSPENDED_S
        self._note_dispute(time)

    def _use(self, time: float, reading: float) -> None:
        """Fuses a reading that passes the gate, and settles a dispute that has lasted too long."""
        settings, fusion = self._settings, self._context.fusion
        elapsed_s, self._last_time = abs(time - self._last_time), time
        if self._bias < 0:
            self._begin(time)
        state, covariance = fusion.belief_at(time)
        if elapsed_s < MAX_COAST_S and covariance[at.WZ, at.WZ] * elapsed_s**2 > STEP_RAD**2:
            fusion.observe(time, Observation(STATE, 0.0, (STEP_RAD / elapsed_s) ** 2, at.WZ))
            state, covariance = fusion.belief_at(time)
        yaw, bias, yaw_variance = state.item(at.YAW), state.item(self._bias), covariance.item(at.YAW, at.YAW)
        if self._offset is None and yaw_variance > UNKNOWN_YAW_SIGMA**2:
            self._offset, self._is_absolute = 0.0, True
        if self._offset is None or (self._epoch != self._context.integrity.epoch and not self._is_absolute):
            self._seat(time, reading, yaw)
            return
        self._offset += bias * min(elapsed_s, 1.0) / MEAN_S * (settings.wander_rad > 0)
        error = wrap(reading - self._offset - yaw - bias)
        spread = yaw_variance + 2 * covariance[at.YAW, self._bias] + covariance[self._bias, self._bias]
        self._learn_noise(error)
        if error**2 < DROPPED_SIGMAS**2 * (spread + self._variance):
            self._fuse(time, reading - self._offset)
            # This much of the innovation remains after the update.
            self._last_error *= self._variance / (spread + self._variance)
        else:
            self._context.counters["heading_outlier"] += 1
            if time - self._agreed_at > DISPUTE_S + min(elapsed_s, DISPUTE_S):
                self._settle(time, reading - self._offset, error)

    def _begin(self, time: float) -> None:
        settings, fusion = self._settings, self._context.fusion
        lasts_s = settings.wander_s if settings.wander_rad else math.inf
        self._bias = fusion.add_states(
            [NewState("heading.bias", settings.wander_rad, BIAS_WALK, 0.0, lasts_s)]
        )
        fusion.reset(time, self._bias, math.nan, KNOWN_BIAS_SIGMA**2)
        self._agreed_at = time

    def _seat(self, time: float, reading: float, yaw: float) -> None:
        """Takes the offset from the present heading.

        The bias is then correlated with that heading's error.
        """
        self._offset, self._epoch = wrap(reading - yaw), self._context.integrity.epoch
        self._context.fusion.reset(time, self._bias, 0.0, math.pi**2)
        self._fuse(time, yaw)

    def _fuse(self, time: float, yaw: float) -> None:
        self._context.fusion.observe(time, Observation(HEADING, wrap(yaw), self._variance, bias=self._bias))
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

    def _settle(self, time: float, yaw: float, error: float) -> None:
        """Ends a dispute by resetting the heading or the sensor's bias.

        If only the wheels support the heading, they may have slipped. If a gyro or a scan does, the sensor is
        wrong.
        """
        fusion = self._context.fusion
        if time - max(fusion.memory[at.GYRO_TIME], fusion.fix_time) > CORROBORATED_S:
            fusion.reset(time, at.YAW, math.nan, error**2)
            self._context.integrity.report(Jumped())
            self._epoch = self._context.integrity.epoch
        else:
            fusion.reset(time, self._bias, math.nan, math.pi**2)
            self._note_dispute(time)
        self._fuse(time, yaw)

    def _note_dispute(self, time: float) -> None:
        self._disputes.append(time)
        if len(self._disputes) == FAULT_DISPUTES and time - self._disputes[0] < FAULT_WITHIN_S:
            self._in_use = False
            self._context.counters["heading_faulty"] += 1
            logger.warning(
                "heading: the sensor keeps contradicting the gyro or the laser and is no longer used; "
                "calibrate it, or set heading.enabled to false"
            )
