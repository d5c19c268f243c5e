"""Detects reflectors in one scanner's scans, and learns that scanner's threshold, noise and reach.

It also learns the radius of reflectors for which the survey gives none.
"""

import math
from dataclasses import dataclass

import numpy as np

from edge.maps import reflector_index as ix
from edge.measurements import Scan, ScanGeometry
from edge.reflectors import detection as dt
from edge.reflectors import fit
from edge.reflectors.threshold import MIN_CONTRAST, Threshold
from edge.reflectors.visibility import ABSENT, look
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel
from fleet.vehicle import Reflectors

NO_SPOTS = np.zeros((0, dt.COLUMNS))
WIDEST_M = 0.25  # Unless the survey or the settings say more, anything wider is a vest or a sign.
# These are the initial value and the bounds of the noise that survey and scanner add to a spot's own.
FIRST_SIGMA_M, MIN_SIGMA_M, MAX_SIGMA_M = 0.02, 0.001, 0.1
NOISE_RATE = 0.06  # The noise is learned over some tens of sightings.
# Squared, normalized residuals are clipped, so that one moved reflector does not pass for noise.
CLIP, CLIPPED_MEAN = 2.0, 0.742  # The second is the mean of Gaussian residuals after that clipping.
FIRST_REACH_M = 8.0  # Any scanner detects a reflector this far off. A longer reach is learned from sightings.
# The sigma of the radius that the spots' widths suggest. It is small, since it competes with residuals that
# repeat the same error many times.
SHAPE_SIGMA_M = 0.001
RADIUS_FADE = 0.999  # The sums for the radius are multiplied by this at each scan.

# These are the entries of `Scanner._sizes`: a weighted sum for the reflectors' mean width, one for the radius
# that the residuals suggest, and the range up to which reflectors are expected to be seen.
_WIDTH, _WIDTH_WEIGHT, _RADIUS, _RADIUS_WEIGHT, _REACH = range(5)


class Scanner:
    """What has been learned about how one scanner sees reflectors. `fit` describes `model`."""

    def __init__(self, name: str, settings: Reflectors) -> None:
        self.name = name
        self.threshold = Threshold(settings.min_intensity)
        diameter_m = settings.diameter_m
        self.model = np.array([FIRST_SIGMA_M**2, FIRST_SIGMA_M**2, (diameter_m or 0) / 2, diameter_m is None])
        # True once its spots have confirmed a pose, which shows that they are reflectors.
        self.proven = False
        self._sizes = np.array([0.05, 1.0, 0.0, 0.0, FIRST_REACH_M])
        self._geometry: ScanGeometry | None = None
        self._step_rad = 0.0

    @property
    def _is_sure(self) -> bool:
        return self.proven or not 1.0 < self.threshold.contrast < 1.2 * MIN_CONTRAST

    def detect(self, scan: Scan, points: Floats, largest_radius_m: float) -> "Detections":
        """Finds the spots in a scan whose de-skewed points are given, and updates the threshold."""
        if scan.geometry is not self._geometry:
            self._geometry, self._step_rad = scan.geometry, _step_rad(scan.geometry)
        intensities, step_rad, spots = scan.intensities, abs(self._step_rad), NO_SPOTS
        if step_rad == 0.0 or not len(points):
            return NOTHING
        if intensities is not None and len(intensities) == len(scan.ranges):
            widest_m = max(WIDEST_M, 2.4 * max(largest_radius_m, self.model[fit.RADIUS]))
            threshold = self.threshold
            threshold.learn(points, intensities, step_rad)
            ceilings, contrast = threshold.ceilings, threshold.contrast
            spots = dt.find_spots(points, intensities, ceilings, contrast, step_rad, widest_m)
        reach_m = min(self._sizes[_REACH], 0.95 * scan.geometry.range_max_m)
        optics = len(scan.ranges), self._step_rad, reach_m, self._sizes[_WIDTH] / self._sizes[_WIDTH_WEIGHT]
        return Detections(spots, points, scan.time, self, optics, self.model.copy(), self._is_sure)

    def learn(self, spots: Floats, marks: Floats, pairs: Ints, pose: Floats, covariance: Floats) -> None:
        """Updates the noise and the reflectors' size from pairs, given their pose and its covariance."""
        _learn_size(spots, marks, pairs, pose, covariance, self.model, self._sizes)
        _learn_noise(spots, marks, pairs, pose, covariance, self.model)


@dataclass(slots=True, eq=False)
class Detections:
    """The spots of one scan, with what is needed to tell which reflectors are missing."""

    spots: Floats
    points: Floats
    time: float
    scanner: Scanner | None  # None if this scan cannot show reflectors.
    optics: tuple[int, float, float, float]  # See `visibility.look`.
    model: Floats  # The scanner's at this scan. It is a copy, as a search may read it later.
    is_sure: bool  # False while the scanner may show no reflectors at all, and its spots be mere glints.

    def __len__(self) -> int:
        return len(self.spots)

    @property
    def extent_m(self) -> float:
        """The distance from the vehicle within which all detected and all expected reflectors lie."""
        furthest_m = max(self.optics[2], *self.spots[:, dt.RANGE].tolist(), 0.0)
        return furthest_m + math.hypot(*self.points[0, 2:4].tolist()) + 1.0

    def look(self, marks: Floats, numbers: Ints, pose: Floats) -> Ints:
        """Returns HIDDEN, PRESENT or ABSENT for each of the numbered reflectors, as seen from `pose`."""
        return look(self.points, marks, numbers, pose, self.optics)

    def count_absent(self, marks: Floats, nearby: Ints, pose: Floats, pairs: Ints) -> int:
        """How many unpaired reflectors the beams pass through. A covered one still stops them."""
        gone = nearby[self.look(marks, nearby, pose) == ABSENT]
        return len(set(gone.tolist()).difference(pairs.tolist()))


NOTHING = Detections(NO_SPOTS, NO_SPOTS, math.nan, None, (0, 0.0, 0.0, 0.0), np.zeros(fit.MODEL), False)


def _step_rad(geometry: ScanGeometry) -> float:
    """Returns the angle from one beam to the next, which is negative if the scanner turns clockwise."""
    if len(geometry.directions) < 2:
        return 0.0
    angles = np.unwrap(np.arctan2(geometry.directions[:, 1], geometry.directions[:, 0]))
    step_rad = float(angles[-1] - angles[0]) / (len(angles) - 1)
    return step_rad if abs(step_rad) > 1e-6 else 0.0


@kernel
def _learn_noise(
    spots: Floats, marks: Floats, pairs: Ints, pose: Floats, covariance: Floats, model: Floats
) -> None:
    """Adapts the model's two extra variances so that the residuals are as large as expected."""
    rows = np.empty((2, 5))
    for n in range(len(spots)):
        if pairs[n] < 0:
            continue
        fit.compare(spots[n], marks[pairs[n]], pose, model, rows)
        for k in range(2):
            variance, extra = rows[k, fit.VARIANCE], model[fit.EXTRA_ALONG + k]
            # Only this share of the variance remains in the residual, since the pose was fitted to it.
            left = max(1.0 - fit.between(rows, k, k, covariance) / variance, 0.0)
            surprise = min(rows[k, fit.MISS] ** 2 / variance, CLIP * left) / CLIPPED_MEAN - left
            extra *= 1.0 + NOISE_RATE * surprise * math.sqrt(extra / variance)
            model[fit.EXTRA_ALONG + k] = min(max(extra, MIN_SIGMA_M**2), MAX_SIGMA_M**2)


@kernel
def _learn_size(
    spots: Floats, marks: Floats, pairs: Ints, pose: Floats, covariance: Floats, model: Floats, sizes: Floats
) -> None:
    """Updates the scanner's reach, and the radius of reflectors that have no surveyed one.

    The spots' widths suggest a radius. The range residuals correct it, as far as a shift of the pose cannot
    explain them.
    """
    rows, coupling, weight, pull = np.empty((2, 5)), np.zeros((1, 3)), 0.0, 0.0
    for n in range(len(spots)):
        if pairs[n] < 0:
            continue
        spot = spots[n]
        sizes[_REACH] = max(sizes[_REACH], 0.8 * spot[dt.RANGE])
        if marks[pairs[n], ix.RADIUS] > 0.0 or spot[dt.CUT]:
            continue
        share = 1e-4 / (spot[dt.ACROSS] + 1e-4)
        sizes[_WIDTH] += share * spot[dt.WIDTH]
        sizes[_WIDTH_WEIGHT] += share
        if math.isnan(marks[pairs[n], ix.RADIUS]) and spot[dt.ROUND]:
            fit.compare(spot, marks[pairs[n]], pose, model, rows)
            weight += fit.MEAN_DEPTH**2 / rows[0, fit.VARIANCE]
            pull += fit.MEAN_DEPTH * rows[0, fit.MISS] / rows[0, fit.VARIANCE]
            for i in range(3):
                coupling[0, i] += fit.MEAN_DEPTH * rows[0, i] / rows[0, fit.VARIANCE]
    if model[fit.BY_SHAPE] and weight > 0.0:
        weight = max(weight - fit.between(coupling, 0, 0, covariance), 0.0)
        sizes[_RADIUS] = RADIUS_FADE * sizes[_RADIUS] + weight * model[fit.RADIUS] + pull
        sizes[_RADIUS_WEIGHT] = RADIUS_FADE * sizes[_RADIUS_WEIGHT] + weight
        suggested_m, trust = 0.5 * sizes[_WIDTH] / sizes[_WIDTH_WEIGHT], SHAPE_SIGMA_M**-2
        radius_m = (trust * suggested_m + sizes[_RADIUS]) / (trust + sizes[_RADIUS_WEIGHT])
        model[fit.RADIUS] = min(max(radius_m, 0.0), 2 * suggested_m)
