"""Provides geometry in the plane: poses, the rigid fit of two sets of points, and the error ellipse.

Lengths are in metres and angles in radians. x points forward, y left, and yaw turns counter-clockwise.
"""

import math
from typing import NamedTuple

import numpy as np

from fleet.arrays import Bools, Floats


def wrap(angle: float) -> float:
    """Returns the same direction within [-pi, pi)."""
    return (angle + math.pi) % math.tau - math.pi


class Pose(NamedTuple):
    """A pose is the position and heading of a frame in its parent frame.

    Variables are named for both frames, so that `a_from_b.compose(b_from_c)` is `a_from_c`.
    """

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
        """Returns `other` as seen from this pose."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        dx, dy = other.x - self.x, other.y - self.y
        return Pose(c * dx + s * dy, c * dy - s * dx, wrap(other.yaw - self.yaw))

    def distance(self, other: "Pose") -> float:
        return math.hypot(other.x - self.x, other.y - self.y)

    def transform(self, points: Floats) -> Floats:
        """Converts points (n, 2) from this frame to the parent frame."""
        c, s = math.cos(self.yaw), math.sin(self.yaw)
        moved: Floats = points @ np.array([[c, s], [-s, c]]) + np.array([self.x, self.y])
        return moved


class Region(NamedTuple):
    """A region holds the poses within a distance of its centre and within a turn of the centre's heading."""

    centre: Pose
    radius_m: float
    turn_rad: float = math.pi

    def holds(self, pose: Pose) -> bool:
        turn_rad = abs(wrap(pose.yaw - self.centre.yaw))
        return pose.distance(self.centre) <= self.radius_m and turn_rad <= self.turn_rad


def rigid_fit(source: Floats, target: Floats, weights: Floats | None = None) -> Pose:
    """Finds the rotation and shift that lay points (n, 2) on their partners with the least squared error.

    The result is `target_from_source`. It never scales or mirrors. Its yaw means nothing if all the points
    of either set coincide, so a caller that may meet such points must check their spread.
    """
    source_mean, target_mean = (np.average(each, axis=0, weights=weights) for each in (source, target))
    centred = source - source_mean if weights is None else (source - source_mean) * weights[:, None]
    (xx, xy), (yx, yy) = centred.T @ (target - target_mean)
    yaw = math.atan2(xy - yx, xx + yy)
    x, y = (target_mean - Pose(yaw=yaw).transform(source_mean)).tolist()
    return Pose(x, y, yaw)


def inside_polygon(polygon: Floats, points: Floats) -> Bools:
    """Tells which points (n, 2) lie inside the polygon with these corners, by the even-odd rule."""
    inside, (x, y) = np.zeros(len(points), np.bool_), points.T
    if len(points) and (points.max(0) >= polygon.min(0)).all() and (points.min(0) <= polygon.max(0)).all():
        for (ax, ay), (bx, by) in zip(polygon, np.roll(polygon, -1, axis=0), strict=True):
            if ay != by:
                inside ^= ((ay > y) != (by > y)) & (x < ax + (y - ay) * (bx - ax) / (by - ay))
    return inside


class Ellipse(NamedTuple):
    """An error ellipse is given by the principal axes of a 2x2 covariance. The fields may be arrays."""

    major_variance: Floats
    minor_variance: Floats  # Rounding can leave this a little below zero.
    angle_rad: Floats  # The direction of the major axis, within [-pi/2, pi/2].


def error_ellipse(covariances: Floats) -> Ellipse:
    """Finds the principal axes of one covariance (xx, xy, yy), or of an array (n, 3) of them."""
    xx, xy, yy = covariances.T
    mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
    return Ellipse(mean + spread, mean - spread, np.arctan2(2 * xy, xx - yy) / 2)
