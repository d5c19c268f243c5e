"""A sweep: one scan after de-skewing, together with the filter's prediction for it."""

from typing import NamedTuple

from fleet.arrays import Floats
from fleet.geometry import Pose

# The error of one step is taken as the prediction's, up to these limits: the prediction's holds more steps.
MAX_STEP_SIGMA_M, MAX_STEP_SIGMA_RAD = 0.1, 0.05


class Sigmas(NamedTuple):
    """The standard deviations of a guessed pose, and of the twist with which its scan was de-skewed."""

    position_m: float = 0.15
    yaw_rad: float = 0.04
    forward_m_s: float = 0.0
    left_m_s: float = 0.0
    turn_rate_rad_s: float = 0.0


class Sweep(NamedTuple):
    time: float  # of the first beam
    sensor: str
    points: Floats  # in the vehicle frame at `time`
    predicted: Pose  # in the map frame
    step: Pose  # The predicted motion since the scan before, in the vehicle frame.
    sigmas: Sigmas  # of `predicted`

    @property
    def step_sigmas(self) -> tuple[float, float]:
        """The standard deviations of the position and the heading of `step`."""
        return min(self.sigmas.position_m, MAX_STEP_SIGMA_M), min(self.sigmas.yaw_rad, MAX_STEP_SIGMA_RAD)
