"""One scan, made ready for everything that judges a pose by it."""

from typing import NamedTuple

from edge.laser.matcher import Doubt, Fit
from edge.reflectors.scanner import Detections
from fleet.arrays import Floats
from fleet.geometry import Pose


class View(NamedTuple):
    time: float
    points: Floats  # de-skewed
    detections: Detections
    fit: Fit
    predicted: Pose
    step: Pose  # The predicted motion since the scan before, in the vehicle frame.
    doubt: Doubt  # of `predicted`
