"""Converts between sensor frames in 3D, and holds the tree of frames that tf describes."""

import math
from dataclasses import dataclass, field

import numpy as np

from edge.measurements import Vector
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.vehicle import Mount


def mount_matrix(mount: Mount) -> Floats:
    """Returns the 4 x 4 transform vehicle_from_sensor."""
    matrix = np.eye(4)
    for angle, (i, j) in ((mount.yaw, (0, 1)), (mount.pitch, (2, 0)), (mount.roll, (1, 2))):
        turn = np.eye(4)
        turn[i, i] = turn[j, j] = math.cos(angle)
        turn[j, i], turn[i, j] = math.sin(angle), -math.sin(angle)
        matrix = matrix @ turn
    matrix[:3, 3] = mount.x, mount.y, mount.z
    return matrix


def position_of(mount: Floats) -> Vector:
    return mount.item(0, 3), mount.item(1, 3), mount.item(2, 3)


def planar(mount: Floats) -> Pose:
    """Returns a mount as seen from above."""
    return Pose(mount.item(0, 3), mount.item(1, 3), math.atan2(mount.item(1, 0), mount.item(0, 0)))


def vehicle_twist(mount: Pose, vx: float, vy: float, wz: float) -> Vector:
    """Converts the speeds of a frame on the vehicle to the vehicle's own."""
    if not any(mount):
        return vx, vy, wz
    turned = Pose(yaw=mount.yaw).compose(Pose(vx, vy if math.isfinite(vy) else 0.0))
    rate = wz if math.isfinite(wz) else 0.0
    return turned.x + rate * mount.y, turned.y - rate * mount.x, wz


def quaternion_angles(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """Returns roll, pitch and yaw. The quaternion need not have unit length."""
    roll_plus_yaw = 2 * math.atan2(z + x, w - y)
    yaw_less_roll = 2 * math.atan2(z - x, w + y)
    pitch = 2 * math.atan2(math.hypot(w + y, z - x), math.hypot(w - y, z + x)) - math.pi / 2
    roll, yaw = (roll_plus_yaw - yaw_less_roll) / 2, (roll_plus_yaw + yaw_less_roll) / 2
    return math.remainder(roll, math.tau), pitch, math.remainder(yaw, math.tau)


@dataclass
class FrameTree:
    """The tree holds the first transform seen between each two frames. A frame may have several parents."""

    _links: dict[str, dict[str, Floats]] = field(default_factory=dict)
    _parents: dict[str, list[str]] = field(default_factory=dict)

    def __contains__(self, frame: str) -> bool:
        return frame in self._links

    @property
    def names(self) -> list[str]:
        return list(self._links)

    def linked(self, parent: str, child: str) -> bool:
        return child in self._links.get(parent, ())

    def add_parent(self, parent: str, child: str) -> None:
        if parent not in (parents := self._parents.setdefault(child, [])):
            parents.append(parent)

    def links_above(self, frame: str) -> list[tuple[str, str]]:
        """Returns the parent and child of each link that carries a frame, nearest first."""
        frames, links = [frame], []
        for child in frames:
            parents = [each for each in self._parents.get(child, ()) if each not in frames]
            frames += parents
            links += [(each, child) for each in parents]
        return links

    def add(self, parent: str, child: str, parent_from_child: Floats) -> None:
        self._links.setdefault(parent, {}).setdefault(child, parent_from_child)
        self._links.setdefault(child, {}).setdefault(parent, np.linalg.inv(parent_from_child).astype(float))

    def find(self, base: str, frame: str) -> Floats | None:
        """Returns base_from_frame along the shortest chain, or None if there is none."""
        reached, queue = {base: np.eye(4)}, [base]
        for near in queue:
            for far, near_from_far in self._links.get(near, {}).items():
                if far not in reached:
                    reached[far] = reached[near] @ near_from_far
                    queue.append(far)
        return reached.get(frame)
