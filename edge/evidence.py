"""What a sensor says about a pose, in terms that every sensor shares."""

import math
from enum import Enum, auto
from typing import NamedTuple

from fleet.geometry import Pose, wrap


class Evidence(Enum):
    AGREES = auto()
    SILENT = auto()  # Too little of the map is in view to tell.
    CONTRADICTS = auto()


class Region(NamedTuple):
    """Where to look for the vehicle."""

    centre: Pose
    radius_m: float
    turn_rad: float = math.pi  # to either side of the centre's heading

    def holds(self, pose: Pose) -> bool:
        turn_rad = abs(wrap(pose.yaw - self.centre.yaw))
        return pose.distance(self.centre) <= self.radius_m and turn_rad <= self.turn_rad
