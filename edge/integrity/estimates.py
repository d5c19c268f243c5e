"""Puts an estimate together: the pose at a measurement's stamp, with its state, covariance and bound."""

import math
from collections.abc import Callable

from edge.calibration.mounts import Mounts
from edge.estimate import PLACE_M, Estimate
from edge.filter.filter import Filter
from edge.filter.reckoning import MAX_ACCEL_M_S2
from edge.integrity.covariance import ReportedCovariance
from edge.integrity.monitor import IntegrityMonitor
from edge.integrity.state import Aged
from edge.measurements import Measurement, Mistimed
from edge.sensors.delays import StatedDelays
from fleet.geometry import Pose
from fleet.states import State
from fleet.vehicle import VehicleSettings

MATCH_HOLD_S = 3.0  # After this long without a scan, `match` is zero.


class Estimates:
    """`lasting_variance` gives, for a time, the error of landmarks and GNSS that no filter averages away."""

    def __init__(
        self,
        settings: VehicleSettings,
        fusion: Filter,
        monitor: IntegrityMonitor,
        mounts: Mounts,
        lasting_variance: Callable[[float], float],
    ) -> None:
        self.covariance, self.area_m2 = ReportedCovariance(), 0.0  # The area is the map's.
        self.was_over_limit = False  # The bound has passed `max_bound_m` since this was last cleared.
        self._filter, self._monitor, self._mounts = fusion, monitor, mounts
        self._lasting_variance, self._limit_m = lasting_variance, settings.max_bound_m
        self._delays = StatedDelays(settings)
        self._epoch, self._jumped_at = 0, -math.inf
        self._matched_at, self._explained, self._sweep_travel = -math.inf, 0.0, Pose()

    def note_scan(self, time: float, explained: float, sweep_travel: Pose) -> None:
        """Takes the share of a scan that the map explains, and the vehicle's motion during that scan."""
        self._matched_at, self._explained, self._sweep_travel = time, explained, sweep_travel

    def at_stamp(self, measurement: Measurement) -> Estimate:
        """The estimate for the time that a measurement states, which is its sensor's delay after its own."""
        if self._monitor.integrity.epoch != self._epoch:
            self._epoch, self._jumped_at = self._monitor.integrity.epoch, self._filter.newest_time
        if delay_s := self._delays.of(measurement):
            stamped = measurement.time + delay_s
            # An early stamp may lie before a jump, where the filter still holds the pose that was given up.
            time = max(stamped, min(self._jumped_at, measurement.time))
            self._filter.look_at(time)
            estimate = with_time_in_doubt(self.at(time)._replace(time=stamped), time - stamped, self._limit_m)
        else:
            estimate = self.at(measurement.time)
        if isinstance(measurement, Mistimed):
            return with_time_in_doubt(estimate, measurement.doubt_s, self._limit_m)
        return estimate

    def at(self, time: float) -> Estimate:
        """The filter must have just fused or looked at this time."""
        x, y, yaw, xx, _, _, yy, _, _, vx, vy, wz = self._filter.summary[:12].tolist()
        integrity = self._monitor.integrity
        integrity.report(Aged(time, xx + yy))
        sweep_travel = self._sweep_travel if time == self._matched_at else None
        covariance = self.covariance.make(self._filter, self._lasting_variance(time), sweep_travel)
        mounts_m = self._mounts.radius_m(math.hypot(vx, vy))
        covariance, bound_m = self._monitor.bounded(covariance, self.area_m2, mounts_m)
        state, reason = integrity.state, integrity.reason
        if self._limit_m and bound_m > self._limit_m and state.is_drivable:
            state, reason = State.LOST, f"the error bound is over max_bound_m, which is {self._limit_m:g} m"
            self.was_over_limit = True
        explained = self._explained if time - self._matched_at < MATCH_HOLD_S else 0.0
        return Estimate(
            time, x, y, yaw, covariance, (vx, vy, wz), state, explained, integrity.epoch, reason, bound_m
        )


def with_time_in_doubt(estimate: Estimate, doubt_s: float, max_bound_m: float | None) -> Estimate:
    """Widens the bound by how far the vehicle can drive in `doubt_s`, so that it holds at the stamp too.

    If that may be another place, or is past the vehicle's limit, this one pose is `ambiguous`.
    """
    travel_m = (math.hypot(*estimate.twist[:2]) + MAX_ACCEL_M_S2 * doubt_s / 2) * doubt_s
    estimate = estimate._replace(bound=estimate.bound + travel_m)
    if estimate.state.is_drivable and (travel_m > PLACE_M or estimate.bound > (max_bound_m or math.inf)):
        return estimate._replace(state=State.AMBIGUOUS, reason="the stamp of this measurement is in doubt")
    return estimate
