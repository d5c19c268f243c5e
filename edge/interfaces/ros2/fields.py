"""Reads and writes the stamps and planar poses of ROS messages."""

import math
from typing import Any

from edge.inputs.frames import quaternion_angles
from fleet.geometry import Pose


def stamp_ns_of(message: Any) -> int:
    """Returns a message's exact stamp, so that other nodes can match our answer to its scan."""
    return int(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec)


def set_header(message: Any, stamp_ns: int, frame: str) -> None:
    header = message.header
    header.stamp.sec, header.stamp.nanosec = divmod(stamp_ns, 10**9)
    header.frame_id = frame


def planar_pose(place: Any, turn: Any) -> Pose:
    """Converts a position and a quaternion to a pose. The yaw is NaN if the quaternion is not filled in."""
    parts = turn.x, turn.y, turn.z, turn.w
    usable = any(parts) and math.isfinite(sum(parts))
    return Pose(place.x, place.y, quaternion_angles(*parts)[2] if usable else math.nan)


def set_planar_pose(place: Any, turn: Any, pose: Pose) -> None:
    place.x, place.y = float(pose.x), float(pose.y)
    turn.z, turn.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
