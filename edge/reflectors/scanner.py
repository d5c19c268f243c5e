"""What is learned about one scanner's view of reflectors: threshold, noise, reach, and their size."""

import math
from dataclasses import dataclass

import numpy as np

from edge.maps import reflector_index as ix
from edge.measurements import Scan, ScanGeometry
from edge.reflectors import detection as dt
from edge.reflectors import fit
from edge.reflectors.threshold import Threshold
from edge.reflectors.visibility import look
from fleet.arrays import Floats, Ints
from fleet.kernel import kernel
from fleet.vehicle import Reflectors

NO_SPOTS = np.zeros((0, dt.COLUMNS))
WIDEST_M = 0.25  # Unless the survey or the settings say more, anything wider is a vest or a sign.
FIRST_SIGMA_M, MIN_SIGMA_M, MAX_SIGMA_M = 0.02, 0.001, 0.1  # of survey and scanner, beyond a spot's own
NOISE_RATE = 0.06  # The noise is learned over some tens of sightings.
# Squared, normalized residuals are clipped, so that one moved reflector does not pass for noise.
CLIP, CLIPPED_MEAN = 2.0, 0.742  # The mean is that of a Gaussian's.
FIRST_REACH_M = 8.0  # Any scanner detects a reflector this far off; more has to be shown.
SHAPE_SIGMA_M = 0.001  # Weighs the radius that widths suggest, against residuals that repeat many times.
RADIUS_FADE = 0.999  # at each scan

# What is kept about the size of reflectors: sums for their mean width and for the radius that residuals
# suggest, each with its weight; and the longest range of any sighting.
_WIDTH, _WIDTH_WEIGHT, _RADIUS, _RADIUS_WEIGHT, _REACH = range(5)


class Scanner:
    def __init__(self, name: str, settings: Reflectors) -> None:
        self.name = name
        self.threshold = Threshold(settings.min_intensity)
        diameter_m = settings.diameter_m
        self.model = np.array([FIRST_SIGMA_M**2, FIRST_SIGMA_M**2, (diameter_m or 0) / 2, diameter_m is None])
        self.proven = False  # It has confirmed a pose, so what it finds bright are reflectors.
        self._sizes = np.array([0.05, 1.0, 0.0, 0.0, FIRST_REACH_M])
        self._geometry: ScanGeometry | None = None
        self._step_rad = 0.0

    def detect(self, scan: Scan, points: Floats, largest_radius_m: float) -> "Detections":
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
        view = (len(scan.ranges), self._step_rad, reach_m, self._sizes[_WIDTH] / self._sizes[_WIDTH_WEIGHT])
        return Detections(spots, points, scan.time, self, view)

    def learn(self, spots: Floats, marks: Floats, pairs: Ints, pose: Floats, covariance: Floats) -> None:
        """From pairs at the pose that they were fitted to, whose covariance is given."""
        _learn_size(spots, marks, pairs, pose, covariance, self.model, self._sizes)
        _learn_noise(spots, marks, pairs, pose, covariance, self.model)


@dataclass(slots=True, eq=False)
class Detections:
    """The reflector-like spots of one scan, with what it takes to tell which ones are missing."""

    spots: Floats
    points: Floats
    time: float
    scanner: Scanner | None  # None: this scan can say nothing about reflectors.
    view: tuple[int, float, float, float]  # See `visibility.look`.

    def __len__(self) -> int:
        return len(self.spots)

    @property
    def extent_m(self) -> float:
        """No reflector that was detected, or should have been, is further from the vehicle."""
        furthest_m = max(self.view[2], *self.spots[:, dt.RANGE].tolist(), 0.0)
        return furthest_m + math.hypot(*self.points[0, 2:4].tolist()) + 1.0

    def look(self, marks: Floats, numbers: Ints, pose: Floats) -> Ints:
        return look(self.points, marks, numbers, pose, self.view)


NOTHING = Detections(NO_SPOTS, NO_SPOTS, math.nan, None, (0, 0.0, 0.0, 0.0))


def _step_rad(geometry: ScanGeometry) -> float:
    """The angle from one beam to the next; negative if the scanner turns clockwise."""
    if len(geometry.directions) < 2:
        return 0.0
    angles = np.unwrap(np.arctan2(geometry.directions[:, 1], geometry.directions[:, 0]))
    step_rad = float(angles[-1] - angles[0]) / (len(angles) - 1)
    return step_rad if abs(step_rad) > 1e-6 else 0.0


@kernel
def _learn_noise(
    spots: Floats, marks: Floats, pairs: Ints, pose: Floats, covariance: Floats, model: Floats
) -> None:
    rows = np.empty((2, 5))
    for n in range(len(spots)):
        if pairs[n] < 0:
            continue
        fit.compare(spots[n], marks[pairs[n]], pose, model, rows)
        for k in range(2):
            variance, extra = rows[k, fit.VARIANCE], model[fit.EXTRA_ALONG + k]
            left = max(1.0 - fit.between(rows, k, k, covariance) / variance, 0.0)  # The fit took the rest.
            surprise = min(rows[k, fit.MISS] ** 2 / variance, CLIP * left) / CLIPPED_MEAN - left
            extra *= 1.0 + NOISE_RATE * surprise * math.sqrt(extra / variance)
            model[fit.EXTRA_ALONG + k] = min(max(extra, MIN_SIGMA_M**2), MAX_SIGMA_M**2)


@kernel
def _learn_size(
    spots: Floats, marks: Floats, pairs: Ints, pose: Floats, covariance: Floats, model: Floats, sizes: Floats
) -> None:
    """Widths suggest a radius. Range residuals correct it, as far as a shift of the pose cannot mimic it."""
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
