"""One scan, made ready for everything that judges a pose by it."""

from typing import NamedTuple

from edge.laser.matcher import Doubt, Fit
from edge.reflectors.scanner import Detections
from fleet.arrays import Floats
from fleet.geometry import Pose

MAX_STEP_SIGMA_M, MAX_STEP_SIGMA_RAD = 0.1, 0.05  # The filter's doubt holds more than the last step's error.


class View(NamedTuple):
    time: float
    points: Floats  # de-skewed
    detections: Detections
    fit: Fit
    predicted: Pose
    step: Pose  # The predicted motion since the scan before, in the vehicle frame.
    doubt: Doubt  # of `predicted`

    @property
    def step_sigmas(self) -> tuple[float, float]:
        """Of the position and the heading of `step`."""
        return min(self.doubt.position_m, MAX_STEP_SIGMA_M), min(self.doubt.yaw_rad, MAX_STEP_SIGMA_RAD)
