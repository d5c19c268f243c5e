"""How far the vehicle may have slipped without any scan showing it.

A covariance describes wheels that roll. Wheels that spin or skid are off by metres, and along a plain aisle
or during an outage nothing corrects them. So the bound holds an allowance that grows with the travel, faster
after the wheels did something that no vehicle can, and ends when the pose is pinned again.
"""

import math

from edge.estimate import BOUND_SIGMAS, PLACE_M
from edge.filter.reckoning import MAX_ACCEL_M_S2

SLIP_SHARE = 0.1  # Wheels may be wrong by this share of their travel with no sign of it.
SLIP_S = 10.0  # Wheels that have lost their grip may go on slipping for this long.
_WINDOW_S = 0.1  # Speeds are means over at least this long, which evens out the jitter of stamps.


class SlipAllowance:
    """The allowance along the direction that scans pin least, and across it. Both are in metres."""

    def __init__(self) -> None:
        self.along_m = self.across_m = 0.0
        self.direction = (1.0, 0.0)  # in the map frame
        self._time, self._odometer_m, self._speed = math.nan, 0.0, math.nan
        self._slip_m_s, self._slips_until, self._surprise_m = 0.0, -math.inf, 0.0
        self._checked_at = self._missed_m = 0.0
        self._roughness = 0.0  # The usual change of speed from one window to the next. Poor stamps raise it.

    @property
    def bent_m(self) -> float:
        """How far wheels that are slipping now bend a scan, which they de-skew. No match ends this."""
        return abs(self._slip_m_s) * _WINDOW_S + self._surprise_m

    @property
    def speed_m_s(self) -> float:
        """By about how much the wheels' speed is wrong."""
        return abs(self._slip_m_s)

    @property
    def is_spinning(self) -> bool:
        return self._slip_m_s * self._speed > 0

    def roll(self, time: float, odometer_m: float) -> None:
        """`odometer_m` is the forward travel that the wheels have reported until `time`."""
        elapsed_s, travel_m = time - self._time, odometer_m - self._odometer_m
        if elapsed_s < _WINDOW_S:  # Too soon to call it a slip, but the pose may be off by the surprise.
            surprise_m = abs(travel_m - self._speed * elapsed_s) - self._roughness * _WINDOW_S
            self._surprise_m = surprise_m if surprise_m > 0 else 0.0
            return
        self._surprise_m = 0.0
        self._time, self._odometer_m = time, odometer_m
        if math.isnan(elapsed_s):
            return
        change, self._speed = travel_m / elapsed_s - self._speed, travel_m / elapsed_s
        slip, unnoticed = self._slip_m_s * (time < self._slips_until), MAX_ACCEL_M_S2 * _WINDOW_S
        self._slip_m_s = slip
        limit = MAX_ACCEL_M_S2 * elapsed_s + BOUND_SIGMAS * self._roughness
        if math.isfinite(change):
            self._roughness += min(elapsed_s / SLIP_S, 1.0) * (abs(change) - self._roughness)
        if abs(change) > limit:
            has_gripped = abs(slip + change) < abs(slip) / 2
            self._slip_m_s, self._slips_until = 0.0 if has_gripped else slip + change, time + SLIP_S
        rate = max(abs(slip), abs(self._slip_m_s))
        self.widen(SLIP_SHARE * abs(travel_m) + (rate + unnoticed) * elapsed_s * (rate > 0))

    def check_grip(self, time: float, miss_m: float) -> None:
        """A scan has pinned the pose this far from the prediction. Without such misses, a slip ends."""
        self._missed_m += miss_m
        slipped_m = abs(self._slip_m_s) * (time - self._checked_at)
        if slipped_m > PLACE_M and self._missed_m < slipped_m / 3:
            self._slip_m_s = 0.0
        if slipped_m > PLACE_M or not self._slip_m_s:
            self._checked_at, self._missed_m = time, 0.0

    def widen(self, distance_m: float) -> None:
        self.along_m, self.across_m = self.along_m + distance_m, self.across_m + distance_m

    def pin_across(self, direction: tuple[float, float]) -> None:
        self.direction, self.across_m = direction, 0.0

    def clear(self) -> None:
        self.along_m = self.across_m = 0.0
