"""Decides which surveyed landmark a reading belongs to, by its id or by its position."""

import math

import numpy as np

from edge.estimate import DECISIVE_NATS, log_places
from edge.maps.reflector_index import ReflectorIndex
from edge.reflectors import constellation, fit
from edge.reflectors import detection as dt
from edge.reflectors.association import GATE, associate
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.maps.site_map import SiteMap

_NO_EXTRAS = np.zeros(fit.MODEL)
# This is added to the pose's covariance, since real errors have longer tails than a Gaussian.
POSE_SLACK = np.diag([0.02, 0.02, 0.01]) ** 2
DRIFT = np.diag([0.4, 0.4, 0.2]) ** 2  # Slipping wheels may add this much error without the filter knowing.
LONE_SIGMA_M = 0.5  # With a less certain pose, a single match may well be a false reading.
MAX_SIGMA_M = 2.0  # With a less certain pose, nothing is matched and `locate` has to find the pose.


def spot(
    origin: tuple[float, float], range_m: float, bearing_rad: float, along: float, across: float
) -> Floats:
    """Returns a reading as a spot, with the given variances along and across the line of sight."""
    row = np.zeros(dt.COLUMNS)
    row[dt.OX : dt.RANGE + 1] = *origin, math.cos(bearing_rad), math.sin(bearing_rad), range_m
    row[dt.ALONG], row[dt.ACROSS] = along, across
    return row


class Survey:
    """The landmarks of one map.

    `numbers` gives the number for an id, and `places` the position for a number.
    """

    def __init__(self, site_map: SiteMap) -> None:
        self.site_map = site_map
        # A landmark sensor reports centres, so diameters play no part.
        self.index = ReflectorIndex([it.model_copy(update={"diameter": 0.0}) for it in site_map.reflectors])
        self.numbers = {name: number for number, name in enumerate(self.index.ids)}
        self.places: list[list[float]] = self.index.marks[:, :2].tolist()

    def match(self, spots: Floats, pose: Floats, covariance: Floats) -> list[int]:
        """Returns each spot's landmark or -1, from the largest set that one pose near `pose` explains."""
        sigma_m = math.sqrt(covariance[0, 0] + covariance[1, 1])
        if not sigma_m < MAX_SIGMA_M:
            return [-1] * len(spots)
        marks, nearby = self.index.marks, self.index.near(pose[0], pose[1], _extent_m(spots) + 3 * sigma_m)
        pairs, _, count = associate(spots, marks, nearby, pose, covariance + POSE_SLACK, _NO_EXTRAS)
        if len(spots) - count >= 2:
            others, _, size = associate(spots, marks, nearby, pose, covariance + DRIFT, _NO_EXTRAS)
            if size >= count + 2 and size >= constellation.MIN_MATCHES:
                pairs, count = others, size
        # From a wrong pose, one or two of many spots fall on some landmark by chance.
        chance = count < constellation.MIN_MATCHES and 2 * count < len(spots)
        return [-1] * len(spots) if chance or (count == 1 and sigma_m > LONE_SIGMA_M) else pairs.tolist()

    def match_range(self, x: float, y: float, range_m: float, variance: float) -> int:
        """Returns the landmark that lies at `range_m` from (x, y), or -1 unless there is exactly one."""
        slack_m = math.sqrt(GATE * variance)
        nearby = self.index.near(x, y, range_m + slack_m)
        fitting = nearby[np.hypot(*(self.index.marks[nearby, :2] - (x, y)).T) > range_m - slack_m]
        return int(fitting[0]) if len(fitting) == 1 and slack_m < MAX_SIGMA_M else -1

    def locate(self, spots: Floats) -> list[Pose]:
        """Returns every pose from which the spots look like the survey.

        Exactly one pose means a sure result.
        """
        found = constellation.search(self.index, spots, _NO_EXTRAS, _extent_m(spots), None)
        best = found[0].likelihood.total if found else 0.0
        if best < log_places(self.index.area_m2) + DECISIVE_NATS:
            return []
        return [each.pose for each in found if each.likelihood.total > best - DECISIVE_NATS]


def _extent_m(spots: Floats) -> float:
    return float(spots[:, dt.RANGE].max()) + math.hypot(spots[0, dt.OX], spots[0, dt.OY]) + 1.0
