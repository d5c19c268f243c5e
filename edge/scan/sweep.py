"""A sweep is one scan after de-skewing, together with the filter's prediction for it."""

from typing import NamedTuple

from fleet.arrays import Floats
from fleet.geometry import Pose

# The uncertainty of the motion between two scans is taken from that of the predicted pose. It is capped at
# these values, because the pose's uncertainty may have built up over many steps.
MAX_STEP_SIGMA_M, MAX_STEP_SIGMA_RAD = 0.1, 0.05


class Sigmas(NamedTuple):
    """The standard deviations of a guessed pose, and of the twist with which its scan was de-skewed."""

    position_m: float = 0.15
    yaw_rad: float = 0.04
    forward_m_s: float = 0.0
    left_m_s: float = 0.0
    turn_rate_rad_s: float = 0.0


class Sweep(NamedTuple):
    """The points of one scan, and where the filter expects that they were seen from."""

    time: float  # The time of the first beam.
    sensor: str
    points: Floats  # In the vehicle frame at `time`.
    pieces: Floats  # One of the points for each piece of surface.
    predicted: Pose  # The filter's pose at `time`, in the map frame.
    step: Pose  # The predicted motion since the scan before, in the vehicle frame.
    sigmas: Sigmas  # The uncertainty of `predicted` and of the de-skewing.

    @property
    def step_sigmas(self) -> tuple[float, float]:
        """The standard deviations of the position and the heading of `step`."""
        return min(self.sigmas.position_m, MAX_STEP_SIGMA_M), min(self.sigmas.yaw_rad, MAX_STEP_SIGMA_RAD)
