"""Where the vehicle is likely to be before a scan is looked at."""

import math
from typing import NamedTuple

from edge.estimate import DECISIVE_NATS, PLACE_M, PLACE_RAD, log_places
from edge.integrity.hypotheses import Hypothesis
from fleet.geometry import Pose, Region, wrap


class Reach(NamedTuple):
    """The ellipse around the tracked pose that the vehicle can have reached by driving and slipping."""

    centre: Pose
    direction: tuple[float, float]
    along_m: float
    across_m: float
    turn_rad: float

    @property
    def region(self) -> Region:
        return Region(self.centre, self.along_m + PLACE_M, min(self.turn_rad + PLACE_RAD, math.pi))

    def nats_at(self, pose: Pose) -> float:
        """The log-probability of the place at this pose. The ellipse leaves the integrity risk outside."""
        (x, y), dx, dy = self.direction, pose.x - self.centre.x, pose.y - self.centre.y
        along_m, across_m, turn_rad = (
            self.along_m + PLACE_M / 2,
            self.across_m + PLACE_M / 2,
            self.region.turn_rad,
        )
        squared = ((x * dx + y * dy) / along_m) ** 2 + ((x * dy - y * dx) / across_m) ** 2
        squared += (wrap(pose.yaw - self.centre.yaw) / turn_rad) ** 2
        return -log_places(math.pi * along_m * across_m, turn_rad) - DECISIVE_NATS * squared


def hypothesis_at(pose: Pose, reach: Reach | None, places_nats: float) -> Hypothesis:
    """A new hypothesis with its prior. `places_nats` is the logarithm of the number of places searched.

    Without a reach, all places are alike. With one, the places outside it share the integrity risk.
    """
    if reach is None:
        return Hypothesis(pose, -places_nats)
    near, far = reach.nats_at(pose), -places_nats - DECISIVE_NATS
    return Hypothesis(pose, max(near, far), is_far=far > near)
