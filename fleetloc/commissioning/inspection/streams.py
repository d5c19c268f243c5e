"""Measures one sensor's rate and gaps, and finds readings that cannot be right."""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from edge.measurements import Imu, Measurement, OdometryPose, OdometryTwist, Scan
from fleet.geometry import wrap

MIN_GAP_S = 0.5  # The filter bridges less without harm.
GAP_PERIODS = 5  # A slow sensor has a gap only after missing this many samples.
MAX_SPEED_M_S = 15.0  # No guided vehicle is faster.
MAX_TURN_RAD_S = 10.0  # No vehicle turns faster, but a turn given in degrees seems to.
SPEED_SPAN_S = 0.5  # Over less, the jitter of stamps looks like speed.
GRAVITY_M_S2 = (8.5, 11.0)  # What an accelerometer may read on average.
MIN_RETURN_SHARE = 0.1  # Even an open yard gives more.
# Two sensors are compared only if the squares of their turns in each second add up to this.
MIN_TURN_RAD2 = 0.5
TURN_RATIOS = (0.6, 1.6)  # Skid steering stays within these; a wrong sign, axis or unit does not.


class Stream:
    """A stream gathers the statistics of one sensor's measurements."""

    def __init__(self, first: Measurement) -> None:
        self.first = first
        self.turns_rad: defaultdict[int, float] = defaultdict(float)  # in each whole second
        self._times = array("d")
        self._last, self._anchor = first, first
        self._beams = self._returns = self._accels = 0
        self._accel_sum = self._top_speed_m_s = 0.0
        self._swings_rad: defaultdict[int, float] = defaultdict(float)  # The turns without their signs.

    def add(self, each: Measurement) -> None:
        self._times.append(each.time)
        step_s, turn_rad = each.time - self._last.time, math.nan
        if isinstance(each, Scan):
            self._beams += len(each.ranges)
            self._returns += int(np.isfinite(each.ranges).sum())
        elif isinstance(each, Imu):
            turn_rad = each.gyro[2] * step_s
            if math.isfinite(size := math.hypot(*each.accel)) and size:
                self._accels, self._accel_sum = self._accels + 1, self._accel_sum + size
        elif isinstance(each, OdometryTwist):
            turn_rad, self._top_speed_m_s = each.wz * step_s, max(self._top_speed_m_s, abs(each.vx))
        elif isinstance(each, OdometryPose) and isinstance(self._last, OdometryPose):
            turn_rad = wrap(each.pose.yaw - self._last.pose.yaw)
            span_s = each.time - self._anchor.time
            if span_s >= SPEED_SPAN_S and isinstance(self._anchor, OdometryPose):
                self._top_speed_m_s = max(self._top_speed_m_s, each.pose.distance(self._anchor.pose) / span_s)
                self._anchor = each
        if math.isfinite(turn_rad) and step_s < MIN_GAP_S:
            self.turns_rad[math.floor(each.time)] += turn_rad
            self._swings_rad[math.floor(each.time)] += abs(turn_rad)
        self._last = each

    def timing(self, start: float) -> dict[str, float | None]:
        """Returns the count, rate and gaps. Times count from `start`, and the rate leaves out the gaps."""
        times = np.unique(self._times)
        steps_s = np.diff(times)
        is_gap = steps_s > max(MIN_GAP_S, GAP_PERIODS * float(np.median(steps_s)) if len(steps_s) else 0)
        return {
            "count": len(self._times),
            "rate_hz": round(1 / float(steps_s[~is_gap].mean()), 3) if len(steps_s) else None,
            "from_s": round(times.item(0) - start, 3),
            "to_s": round(times.item(-1) - start, 3),
            "gaps": int(is_gap.sum()),
            "longest_gap_s": round(float(steps_s.max()), 3) if is_gap.any() else None,
            "longest_gap_at_s": round(times.item(steps_s.argmax()) - start, 3) if is_gap.any() else None,
        }

    def problems_found(self) -> Iterator[str]:
        if self._returns < MIN_RETURN_SHARE * self._beams:
            share = self._returns / self._beams
            yield f"only {share:.0%} of its beams return; check its window, its limits and its unit"
        if self._top_speed_m_s > MAX_SPEED_M_S:
            yield f"it reaches {self._top_speed_m_s:,.0f} m/s; check its unit, and whether it was reset"
        if (top_rad_s := max(self._swings_rad.values(), default=0.0)) > MAX_TURN_RAD_S:
            yield f"it turns by {top_rad_s:,.0f} rad in a second; check that it gives radians, not degrees"
        if self._accels and not GRAVITY_M_S2[0] < (mean := self._accel_sum / self._accels) < GRAVITY_M_S2[1]:
            yield f"it feels {mean:.2f} m/s2 on average, where gravity is 9.81; check its unit"


def turn_problems(imu: Stream, odometry: Stream) -> Iterator[str]:
    pairs = [(turn, odometry.turns_rad[at]) for at, turn in imu.turns_rad.items() if at in odometry.turns_rad]
    squares = sum(wheels**2 for _, wheels in pairs)
    if squares > MIN_TURN_RAD2:
        ratio = sum(gyro * wheels for gyro, wheels in pairs) / squares
        if not TURN_RATIOS[0] < ratio < TURN_RATIOS[1]:
            yield f"imu: it turns {ratio:.2f} times as far as the odometry; check imu.mount and both units"
