"""Poses in the plane. Metres and radians; x forward, y left, yaw counter-clockwise."""

import math
from typing import NamedTuple

import numpy as np

from fleet.arrays import Floats


def wrap(angle: float) -> float:
    """The same direction within [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose(NamedTuple):
    """A frame seen from its parent. `a_from_b.compose(b_from_c)` is `a_from_c`."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0

    def compose(self, other: "Pose") -> "Pose":
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        return Pose(
            self.x + c * other.x - s * other.y, self.y + s * other.x + c * other.y, wrap(self.yaw + other.yaw)
        )

    def inverse(self) -> "Pose":
        return self.between(Pose())

    def between(self, other: "Pose") -> "Pose":
        """`other` seen from this pose."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        dx, dy = other.x - self.x, other.y - self.y
        return Pose(c * dx + s * dy, c * dy - s * dx, wrap(other.yaw - self.yaw))

    def distance(self, other: "Pose") -> float:
        return math.hypot(other.x - self.x, other.y - self.y)

    def transform(self, points: Floats) -> Floats:
        """Points (n, 2) of this frame, in the parent frame."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        moved: Floats = points @ np.array([[c, s], [-s, c]]) + np.array([self.x, self.y])
        return moved


class Region(NamedTuple):
    """The poses within a distance of a centre, and within a turn to either side of its heading."""

    centre: Pose
    radius_m: float
    turn_rad: float = math.pi

    def holds(self, pose: Pose) -> bool:
        turn_rad = abs(wrap(pose.yaw - self.centre.yaw))
        return pose.distance(self.centre) <= self.radius_m and turn_rad <= self.turn_rad
