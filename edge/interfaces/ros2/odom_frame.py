"""Tracks the drifting `odom` frame: where the vehicle is in that frame, and where the frame lies
on the map.
"""

import bisect
import math
from collections import deque
from typing import NamedTuple

from edge.estimate import Estimate
from edge.inputs.clock import MAX_LAG_S
from edge.measurements import Measurement, OdometryPose
from fleet.geometry import Pose, wrap

MAX_GAP_S = 0.5  # Between samples further apart, a straight line no longer says where the vehicle was.
_KEPT = 500  # Covers MAX_LAG_S at any usual rate of odometry.


class Stamped(NamedTuple):
    """This is a pose with its exact ROS stamp."""

    stamp_ns: int
    pose: Pose


class OdomOnMap:
    """This computes map_from_odom, by pairing a pose on the map with the odometry pose of the same instant.

    Other nodes chain map_from_odom to the odom_from_base on /tf, interpolated as here. A pose on the map
    waits until odometry has reached its stamp, so nothing is extrapolated, and either may arrive first.
    """

    def __init__(self) -> None:
        self._in_odom: deque[Stamped] = deque(maxlen=_KEPT)
        self._waiting: deque[Stamped] = deque(maxlen=_KEPT)
        self._newest_ns = -1  # of the poses on the map
        self._fixed: Pose | None = None

    def add_on_map(self, stamp_ns: int, map_from_base: Pose) -> None:
        if _has_restarted(self._newest_ns, stamp_ns):
            self._waiting.clear()
        elif stamp_ns <= self._newest_ns:  # tf2 complains of a transform that is no newer than the last.
            return
        self._newest_ns = stamp_ns
        self._waiting.append(Stamped(stamp_ns, map_from_base))

    def add_in_odom(self, stamp_ns: int, odom_from_base: Pose) -> None:
        if self._in_odom and _has_restarted(self._in_odom[-1].stamp_ns, stamp_ns):
            self._in_odom.clear()
        if not self._in_odom or stamp_ns > self._in_odom[-1].stamp_ns:
            self._in_odom.append(Stamped(stamp_ns, odom_from_base))

    def fix_in_odom(self, odom_from_base: Pose) -> None:
        """Sets a constant odom_from_base, which a vehicle without odometry may give as a static transform."""
        self._fixed = odom_from_base

    def forget_waiting(self) -> None:
        self._waiting.clear()

    def take(self) -> list[Stamped]:
        """Returns map_from_odom at each waiting stamp that odometry has reached."""
        found = []
        while self._waiting and self._has_reached(self._waiting[0].stamp_ns):
            stamp_ns, map_from_base = self._waiting.popleft()
            if odom_from_base := self._fixed or self._in_odom_at(stamp_ns):
                found.append(Stamped(stamp_ns, map_from_base.compose(odom_from_base.inverse())))
        return found

    def _has_reached(self, stamp_ns: int) -> bool:
        return bool(self._fixed or (self._in_odom and self._in_odom[-1].stamp_ns >= stamp_ns))

    def _in_odom_at(self, stamp_ns: int) -> Pose | None:
        index = bisect.bisect_left(self._in_odom, stamp_ns, key=lambda each: each.stamp_ns)
        after_ns, after = self._in_odom[index]
        if after_ns == stamp_ns:
            return after
        before_ns, before = self._in_odom[index - 1]
        if index == 0 or after_ns - before_ns > MAX_GAP_S * 1e9:
            return None
        share = (stamp_ns - before_ns) / (after_ns - before_ns)
        step = after.x - before.x, after.y - before.y, wrap(after.yaw - before.yaw)
        return Pose(*(start + share * change for start, change in zip(before, step, strict=True)))


class OwnOdometry:
    """This computes odom_from_base, for a vehicle whose driver does not put it on /tf."""

    def __init__(self) -> None:
        self._pose, self._time = Pose(), math.nan

    def follow(self, odometry: Measurement, estimate: Estimate) -> Pose:
        """Returns the odometry's own pose. If the odometry has none, it integrates the filter's speeds."""
        step_s, self._time = odometry.time - self._time, odometry.time
        if isinstance(odometry, OdometryPose):
            self._pose = odometry.pose
        elif step_s <= MAX_GAP_S:
            forward_m, left_m, turn_rad = (each * step_s for each in estimate.twist)
            half_turn = Pose(yaw=turn_rad / 2)
            self._pose = self._pose.compose(half_turn).compose(Pose(forward_m, left_m)).compose(half_turn)
        return self._pose


def _has_restarted(before_ns: int, stamp_ns: int) -> bool:
    """Tells whether time has jumped back, as when a bag loops or a simulation is reset."""
    return before_ns - stamp_ns > MAX_LAG_S * 1e9
