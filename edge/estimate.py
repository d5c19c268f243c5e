"""What the localizer answers."""

from typing import NamedTuple

from fleet.geometry import Pose
from fleet.states import State


class Estimate(NamedTuple):
    """The vehicle in the map frame."""

    time: float
    x: float
    y: float
    yaw: float
    covariance: tuple[float, ...]  # xx, xy, x-yaw, yy, y-yaw, yaw-yaw
    twist: tuple[float, ...]  # vx, vy and wz in the vehicle frame
    state: State
    match: float  # 0 to 1: how much of the last scan the static map explains
    epoch: int  # Rises whenever the pose is not continuous with the one before.
    reason: str  # Why the state is not `localized`; otherwise empty.

    @property
    def pose(self) -> Pose:
        return Pose(self.x, self.y, self.yaw)
