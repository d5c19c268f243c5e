"""The last seconds of dead reckoning, as the odometry alone reports them.

The filter's own motion has been corrected by scans, so it cannot show how a scanner differs from the wheels.
"""

import math
from bisect import bisect_left

from fleet.geometry import Pose, wrap

MAX_ACCEL_M_S2 = 3.0  # No vehicle changes its speed faster. Wheels that do have lost their grip.
KEPT_S = 5.0
MAX_GAP_S = 0.5  # The path across a longer silence is unknown.


class DeadReckoning:
    """Odometry poses in a frame that drifts, which can be asked for at any time between them."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._poses: list[Pose] = []
        self._twist = (0.0, 0.0, 0.0)

    @property
    def newest_time(self) -> float:
        return self._times[-1] if self._times else -math.inf

    def add_pose(self, time: float, pose: Pose) -> None:
        times = self._times
        if times and time <= times[-1]:
            return
        if times and (time - times[-1] > MAX_GAP_S or time - times[0] > 2 * KEPT_S):
            first = len(times) if time - times[-1] > MAX_GAP_S else bisect_left(times, time - KEPT_S)
            del times[:first], self._poses[:first]
        times.append(time)
        self._poses.append(pose)

    def add_arc(self, time: float, forward: float, left: float, turn: float) -> None:
        """The motion since the call before. Wheels that do not measure the turn give no path."""
        if math.isfinite(forward + turn):
            x, y, yaw = self._poses[-1] if self._poses else Pose()
            c, s, left = math.cos(yaw + turn / 2), math.sin(yaw + turn / 2), 0.0 if math.isnan(left) else left
            self.add_pose(time, Pose(x + c * forward - s * left, y + s * forward + c * left, yaw + turn))

    def add_twist(self, time: float, twist: tuple[float, float, float]) -> None:
        half_s, last, self._twist = min(time - self.newest_time, MAX_GAP_S) / 2, self._twist, twist
        self.add_arc(time, *(half_s * (a + b) for a, b in zip(last, twist, strict=True)))

    def pose_at(self, time: float) -> Pose | None:
        """None outside of the time that is kept."""
        k = bisect_left(self._times, time)
        if not 0 < k < len(self._times):
            return None
        a, b = self._poses[k - 1], self._poses[k]
        share = (time - self._times[k - 1]) / (self._times[k] - self._times[k - 1])
        return Pose(a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), a.yaw + share * wrap(b.yaw - a.yaw))
