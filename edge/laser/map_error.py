"""The part of the pose's error that comes from the maps. It stays from scan to scan, so no filter sees it."""

from edge.laser.field import Field
from edge.laser.matcher import Match
from edge.laser.quality import LEVER_M
from fleet.geometry import Pose

DRIFT_VARIANCE = 0.005**2  # m2 in one metre, on the dynamic map alone
SHARED = 0.15  # Of a surface's variance, what a view of several surfaces does not average out.
# A grid puts a straight wall anywhere within its pixels. That shifts a whole view, and leaves no residual.
GRID_SHARE = 0.5  # Of the variance across such a wall, what two of them do not average out.
ANCHORED_M = 0.05  # The static map pins a direction that it knows better than this from one scan.


class MapError:
    def __init__(self) -> None:
        self.variance = 0.0  # m2 on each axis, from the static map
        self._least_variance = 0.0
        # Where only the dynamic map pins a direction, the pose is as wrong as when that was learned.
        self.adrift = 0.0  # m2
        self._direction = (1.0, 0.0)

    def set_map(self, field: Field) -> None:
        self._least_variance = GRID_SHARE * field.thickness_m**2 if field.from_pixels else 0.0

    def update(self, found: Match, map_variance: float, step: Pose, predicted: list[float]) -> None:
        """`predicted` is the covariance before the match: xx, xy, x-yaw, yy and the rest."""
        self.variance = max(SHARED * map_variance, self._least_variance)
        x, y, information = found.weakest
        if information > ANCHORED_M**-2:
            self.adrift /= 1.0 + self.adrift * information
            return
        self._direction = (x, y)
        self.adrift = max(self.adrift + DRIFT_VARIANCE * step.distance(Pose()), self._along(predicted))

    def added_to(self, covariance: list[float]) -> tuple[float, ...]:
        xx, xy, x_yaw, yy, y_yaw, yaw_yaw = covariance
        if self.adrift > self.variance:
            (x, y), extra = self._direction, max(self.adrift - self._along(covariance), 0.0)
            xx, xy, yy = xx + extra * x * x, xy + extra * x * y, yy + extra * y * y
        floor = self.variance
        return xx + floor, xy, x_yaw, yy + floor, y_yaw, yaw_yaw + floor / LEVER_M**2

    def _along(self, covariance: list[float]) -> float:
        x, y = self._direction
        return x * x * covariance[0] + 2 * x * y * covariance[1] + y * y * covariance[3]
