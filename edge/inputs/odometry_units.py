"""Notices odometry in millimetres or degrees, by speeds that no vehicle reaches."""

import math

from edge.measurements import Measurement, OdometryPose, OdometryTwist

MAX_SPEED_M_S = 50.0  # Faster than a car. In millimetres, it is a crawl of 5 cm/s.
MAX_TURN_RAD_S = 10.0  # No vehicle turns faster. In degrees, it is a gentle bend.
SPAN_S = 0.1  # Over less, the jitter of stamps looks like speed.
MIN_SPANS = 3  # A reset, a bad sample or a burst after a stall makes only one or two in a row too fast.
CLEARED_S = 10.0  # After this much plausible driving the driver has been mended.
MOVING_M_S = 0.05  # Standing still looks alike in any unit.


class _Excess:
    """This follows whether one rate keeps passing its limit."""

    def __init__(self, limit: float) -> None:
        self._limit, self._spans, self._plausible_s = limit, 0, 0.0
        self.rate = 0.0  # The rate that showed the wrong unit, or 0 while the unit seems right.

    def add(self, amount: float, span_s: float) -> None:
        rate = amount / span_s
        self._spans = self._spans + 1 if rate > self._limit else 0
        if self._spans:
            self._plausible_s = 0.0
        elif rate > MOVING_M_S:
            self._plausible_s += min(span_s, 1.0)
        if self._spans >= MIN_SPANS:
            self.rate = self.rate or rate
        elif self._plausible_s >= CLEARED_S:
            self.rate = 0.0


class OdometryUnits:
    """This watches one odometry's measurements. `problem` says what is wrong with their unit, or is empty."""

    def __init__(self) -> None:
        self.problem = ""
        self._speed, self._turn = _Excess(MAX_SPEED_M_S), _Excess(MAX_TURN_RAD_S)
        self._last: OdometryPose | OdometryTwist | None = None
        self._span_s = self._travel_m = self._turned_rad = 0.0

    def add(self, each: Measurement) -> None:
        if not isinstance(each, OdometryPose | OdometryTwist):
            return
        last, self._last = self._last, each
        if last is None or (step_s := each.time - last.time) <= 0:
            return
        self._span_s += step_s
        if isinstance(each, OdometryTwist):
            self._travel_m += abs(each.vx) * step_s
            self._turned_rad += 0.0 if math.isnan(each.wz) else abs(each.wz) * step_s
        elif isinstance(last, OdometryPose):
            self._travel_m += each.pose.distance(last.pose)
            self._turned_rad += abs(math.remainder(each.pose.yaw - last.pose.yaw, math.tau))
        if self._span_s >= SPAN_S:
            self._speed.add(self._travel_m, self._span_s)
            self._turn.add(self._turned_rad, self._span_s)
            self._span_s = self._travel_m = self._turned_rad = 0.0
            self.problem = self._problem()

    def _problem(self) -> str:
        if rate := self._speed.rate:
            return f"it drives at {rate:,.0f} m/s; give metres, or for millimetres set odometry.scale: 0.001"
        if rate := self._turn.rate:
            return f"it turns at {rate:,.0f} rad/s; give radians, not degrees"
        return ""
