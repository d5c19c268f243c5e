"""The reported covariance: the filter's, plus the errors that no filter can see.

A Kalman filter averages its measurements' errors away. An error of the map is the same in every scan, so it
has to be added afterwards.
"""

import math

from edge.filter.filter import Filter
from edge.maps.field import Field
from edge.matching.matcher import Match
from edge.matching.quality import LEVER_M
from fleet.geometry import Pose

DRIFT_VARIANCE = 0.005**2  # m2 in one metre, on the dynamic map alone
SHARED = 0.15  # Of a surface's variance, what a view of several surfaces does not average out.
# A grid puts a straight wall anywhere within its pixels. That shifts a whole view, and leaves no residual.
GRID_SHARE = 0.5  # Of the variance across such a wall, what two of them do not average out.
LASTING_RATE = 0.2  # The filter's pose takes on the error of about its last five fixes.
SWEEP_SHARE = 1 / 3  # The variance of a random walk's mean, as a share of that of its end.
ANCHORED_M = 0.05  # The static map pins a direction that it knows better than this from one scan.


class ReportedCovariance:
    """Keeps what is known of the maps' errors, and makes the covariance of each estimate."""

    def __init__(self) -> None:
        self.variance = 0.0  # m2 on each axis, from the static map
        self._least_variance = 0.0
        self._lasting_m = 0.0  # The standard deviation that the things in view give the latest fixes.
        # Where only the dynamic map pins a direction, the pose is as wrong as when that was learned.
        self.adrift = 0.0  # m2
        self._direction = (1.0, 0.0)

    def set_map(self, field: Field) -> None:
        self._least_variance = GRID_SHARE * field.thickness_m**2 if field.from_pixels else 0.0

    def update(self, found: Match, map_variance: float, step: Pose, predicted: list[float]) -> None:
        """`predicted` is the covariance before the match: xx, xy, x-yaw, yy and the rest."""
        self._lasting_m += LASTING_RATE * (math.sqrt(found.lasting_variance) - self._lasting_m)
        self.variance = max(SHARED * map_variance, self._least_variance, self._lasting_m**2)
        x, y, information = found.weakest
        if information > ANCHORED_M**-2:
            self.adrift /= 1.0 + self.adrift * information
            return
        self._direction = (x, y)
        self.adrift = max(self.adrift + DRIFT_VARIANCE * step.distance(Pose()), self._along(predicted))

    def make(self, fusion: Filter, survey_variance: float, sweep_travel: Pose | None) -> tuple[float, ...]:
        """The covariance of the filter's present pose: xx, xy, x-yaw, yy, y-yaw and yaw-yaw.

        `sweep_travel` is the motion during a scan, if this is the pose at its first beam. A match places
        the sweep's middle, and the wheels lead back from there.
        """
        xx, xy, x_yaw, yy, y_yaw, yaw_yaw = fusion.pose_covariance
        xx, yy = xx + survey_variance, yy + survey_variance
        if sweep_travel is not None:
            # The map's error is learned from scans that the wheels' noise has bent, so it holds some of it.
            wheels = fusion.travel_variances(sweep_travel)
            ahead, left = (max(SWEEP_SHARE * each - self.variance, 0.0) for each in wheels)
            c, s = math.cos(fusion.pose.yaw), math.sin(fusion.pose.yaw)
            xx += c * c * ahead + s * s * left
            xy += c * s * (ahead - left)
            yy += s * s * ahead + c * c * left
        if self.adrift > self.variance:
            (x, y), extra = self._direction, max(self.adrift - self._along([xx, xy, x_yaw, yy]), 0.0)
            xx, xy, yy = xx + extra * x * x, xy + extra * x * y, yy + extra * y * y
        floor = self.variance
        return xx + floor, xy, x_yaw, yy + floor, y_yaw, yaw_yaw + floor / LEVER_M**2

    def _along(self, covariance: list[float]) -> float:
        x, y = self._direction
        return x * x * covariance[0] + 2 * x * y * covariance[1] + y * y * covariance[3]
