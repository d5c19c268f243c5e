"""Fuses a landmark sensor's ranges to surveyed landmarks, with or without bearings and ids."""

import math
from collections import deque

import numpy as np

from edge.estimate import Distrusted, Judged, Jumped, Placed
from edge.filter import layout as at
from edge.filter.context import SensorContext
from edge.filter.filter import LASER_FRESH_S, NewState
from edge.filter.observations import BEARING, RANGE, Observation
from edge.filter.reading_noise import Prior, ReadingNoise
from edge.measurements import LandmarkReading, Landmarks
from edge.reflectors.detection import MAX_SPOTS
from edge.reflectors.landmark_consistency import LandmarkConsistency
from edge.reflectors.resection import Sight, resect
from edge.reflectors.survey import Survey, spot
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.states import State

MIN_RANGE_M, MAX_RANGE_M = 0.05, 1e4  # Outside these a reading is a sensor's code for "none".
SCALE = NewState("landmarks.scale", 0.05, walk_in_s=5e-5)  # Temperature moves it slowly.
# The filter estimates the lasting errors of this many landmarks at once, with two states each.
MAX_IN_VIEW = 10
RANGE_BIAS_M = 0.03  # The standard deviation of the ranges' bias before calibration.
# The same for bearings. It is small because a turned sensor cannot be told from a vehicle that crabs, so the
# configured mount has to be believed.
BEARING_BIAS_RAD = 0.002
LEAST_M, LEAST_RAD = 0.002, 3e-4  # The learned noise stays above these, since no survey is better.
GROSS_SIGMAS = 5.0  # A reading further off is dropped.
WINDOW_S, WINDOW_SIGHTS = 15.0, 80  # A search combines the readings of this long, up to this many.
DRIFT_SHARE = 0.03  # Odometry links those readings to within this share of the distance driven since.
SEARCH_EVERY_S = 0.5
# The covariance of a pose that the search finds is multiplied by this, since its readings are fused again.
PLACED_SLACK = 4.0


class LandmarkSensor:
    """Identifies and fuses landmark readings, reports whether they agree, and searches when lost."""

    def __init__(self, context: SensorContext) -> None:
        self._context, settings = context, context.settings.landmarks
        # The survey's error in m2 on each axis, which no number of readings removes.
        self.lasting_variance = 0.0
        self._survey: Survey | None = None
        biased = settings.self_calibrate
        priors = (
            Prior("landmarks.range", settings.range_sigma, LEAST_M, 2, biased * RANGE_BIAS_M, MAX_IN_VIEW),
            Prior(
                "landmarks.bearing",
                settings.bearing_sigma,
                LEAST_RAD,
                -2,
                biased * BEARING_BIAS_RAD,
                MAX_IN_VIEW,
            ),
        )
        self._noises = [ReadingNoise(context.fusion, prior) for prior in priors]
        self._scale = -1  # The index of the ranges' scale error in the filter, or -1.
        self._consistency = LandmarkConsistency()
        self._sights: deque[Sight] = deque(maxlen=WINDOW_SIGHTS)
        self._reckoned = Pose()  # The vehicle's dead-reckoned pose, in the frame of the stored sights.
        self._left_at = Pose()  # Its pose on the map after the last readings.
        self._epoch = 0
        self._searched_at = -math.inf

    def add(self, seen: Landmarks) -> None:
        context, fusion = self._context, self._context.fusion
        readings = [it for it in seen.readings if _is_valid(it)]
        self._count("invalid_landmark", len(seen.readings) - len(readings))
        if readings and context.site_map and context.site_map.reflectors:
            if self._survey is None or self._survey.site_map is not context.site_map:
                self._survey, self._consistency = Survey(context.site_map), LandmarkConsistency()
                self._sights.clear()
            if self._scale < 0 and context.settings.landmarks.self_calibrate:
                self._scale = fusion.add_states([SCALE])
            known = [it for it in readings if not it.id or it.id in self._survey.numbers]
            self._count("unknown_landmark", len(readings) - len(known))
            if known:
                self._use(self._survey, seen, sorted(known, key=lambda it: it.range_m)[:MAX_SPOTS])
        fusion.look_at(seen.time)

    def _use(self, survey: Survey, seen: Landmarks, readings: list[LandmarkReading]) -> None:
        fusion, integrity = self._context.fusion, self._context.integrity
        self._remember(survey, seen, readings)
        if integrity.needs_search and abs(seen.time - self._searched_at) >= SEARCH_EVERY_S:
            self._searched_at = seen.time
            self._search(survey, seen, readings)
        if integrity.has_pose:
            numbers = self._identify(survey, seen, readings)
            fitting: list[int] = []
            refused: list[int] = []
            for reading, number in zip(readings, numbers, strict=True):
                if len(fitting) == MAX_IN_VIEW:
                    break
                fits = number >= 0 and self._fuse(seen, reading, number, survey.places[number])
                (fitting if fits else refused).append(number)
            self._count("landmark_outlier", len(refused))
            self._judge(seen.time, fitting, refused, named=all(it.id for it in readings))
        fusion.look_at(seen.time)
        self._left_at, self._epoch = fusion.pose, integrity.epoch

    def _corrected(self, reading: LandmarkReading) -> tuple[float, float]:
        """Returns the reading's range and bearing without the learned scale and biases."""
        scale = self._context.fusion.state.item(self._scale) if self._scale >= 0 else 0.0
        range_m = (reading.range_m - self._noises[0].bias) / (1 + scale)
        return max(range_m, MIN_RANGE_M), reading.bearing_rad - self._noises[1].bias

    def _scale_variance(self) -> float:
        return float(self._context.fusion.covariance[self._scale, self._scale]) if self._scale >= 0 else 1e-10

    def _spots(self, seen: Landmarks, readings: list[LandmarkReading]) -> Floats:
        """Converts readings into the spots that association takes."""
        rows, unscaled = [], self._scale_variance()
        for range_m, bearing_rad in map(self._corrected, readings):
            along, turn = (noise.variance(range_m) for noise in self._noises)
            along += unscaled * range_m**2
            rows.append(spot(seen.position[:2], range_m, bearing_rad, 2 * along, 2 * turn * range_m**2))
        return np.array(rows)

    def _identify(self, survey: Survey, seen: Landmarks, readings: list[LandmarkReading]) -> list[int]:
        """Returns the number of each reading's landmark, or -1. Readings without an id are associated."""
        numbers = [survey.numbers.get(it.id, -1) for it in readings]
        integrity = self._context.integrity
        if min(numbers) >= 0 or not integrity.is_tracking:
            return numbers
        state, covariance = self._context.fusion.belief_at(seen.time)
        pose, spread = state[:3].copy(), covariance[:3, :3].copy()
        aimed = [k for k, it in enumerate(readings) if not it.id and math.isfinite(it.bearing_rad)]
        if aimed:
            matches = survey.match(self._spots(seen, [readings[k] for k in aimed]), pose, spread)
            for k, number in zip(aimed, matches, strict=True):
                numbers[k] = number
        for k, reading in enumerate(readings):
            if not reading.id and k not in aimed:
                sensor = Pose(*pose.tolist()).compose(Pose(*seen.position[:2]))
                range_m = self._corrected(reading)[0]
                variance = self._noises[0].variance(range_m) + self._scale_variance() * range_m**2
                numbers[k] = survey.match_range(*sensor[:2], range_m, variance + spread[0, 0] + spread[1, 1])
        return numbers

    def _fuse(self, seen: Landmarks, reading: LandmarkReading, number: int, place: list[float]) -> bool:
        """Fuses one reading of the landmark at `place`. Returns False if it is dropped as a gross outlier."""
        fusion, time, range_m = self._context.fusion, seen.time, reading.range_m
        where = (place[0], place[1], 0.0, seen.position[0], seen.position[1], 0.0)
        parts = [Observation(RANGE, range_m, 0.0, *where, scale=self._scale)]
        if math.isfinite(reading.bearing_rad):
            parts.append(Observation(BEARING, reading.bearing_rad, 0.0, *where))
        belief = fusion.belief_at(time)
        misses = [
            noise.compare(time, number, range_m, part, belief)
            for noise, part in zip(self._noises, parts, strict=False)
        ]
        # Without an id, the association has done the gating.
        if reading.id and not sum(it.squared for it in misses) < GROSS_SIGMAS**2:
            return False
        fusion.observe(
            time, *(noise.accept(time, it) for noise, it in zip(self._noises, misses, strict=False))
        )
        return True

    def _judge(self, time: float, fitting: list[int], refused: list[int], *, named: bool) -> None:
        """Reports the readings' nats to the integrity state. `named` means that all of them had ids."""
        fusion, integrity = self._context.fusion, self._context.integrity
        nats = self._consistency.weigh(time, fitting, refused)
        beside_laser = time - fusion.fix_time < LASER_FRESH_S
        self.lasting_variance = 0.0 if beside_laser else self._context.settings.landmarks.survey_sigma**2
        if beside_laser:
            return  # While scans are being fused, they decide the integrity state.
        if self._consistency.locked_out:
            # The prediction is more likely wrong than all these readings, so its variance is doubled each
            # time until they fit.
            fusion.look_at(time)
            xx, _, _, yy, _, turn = fusion.pose_covariance
            if named and xx + yy < 1.0:
                for index, variance in (
                    (at.X, (xx + yy) / 2),
                    (at.Y, (xx + yy) / 2),
                    (at.YAW, min(turn, 0.1)),
                ):
                    fusion.reset(time, index, math.nan, variance)
        if integrity.needs_search and integrity.reckoned and named and self._consistency.confirmed:
            integrity.report(Placed("landmarks are in view again"))
        integrity.report(Judged(time, nats, "the landmarks in view are not where the survey has them"))

    def _remember(self, survey: Survey, seen: Landmarks, readings: list[LandmarkReading]) -> None:
        """Stores the readings that have ids as sights for `_search`, while the pose is missing or
        contradicted.
        """
        fusion = self._context.fusion
        fusion.look_at(seen.time)
        if self._epoch != self._context.integrity.epoch:
            self._sights.clear()
        self._reckoned = self._reckoned.compose(self._left_at.between(fusion.pose))
        if not self._context.integrity.needs_search and not self._consistency.locked_out:
            self._sights.clear()  # Sights from a tracked pose would mislead a search after a jump.
            return
        sensor = self._reckoned.compose(Pose(*seen.position[:2]))
        for reading in (it for it in readings if it.id):
            range_m, bearing_rad = self._corrected(reading)
            x, y = survey.places[survey.numbers[reading.id]]
            along, turn = (noise.variance(range_m) for noise in self._noises)
            self._sights.append(
                Sight(seen.time, x, y, *sensor[:2], range_m, sensor.yaw + bearing_rad, along, turn)
            )

    def _search(self, survey: Survey, seen: Landmarks, readings: list[LandmarkReading]) -> None:
        """Looks for the pose by resection or else by constellation, and puts the filter there if it is
        unique.
        """
        fusion, integrity = self._context.fusion, self._context.integrity
        sights = [self._aged(it) for it in self._sights if abs(seen.time - it.time) < WINDOW_S]
        found = resect(sights, self._reckoned, math.sqrt(self._scale_variance())) if sights else None
        aimed = [it for it in readings if not it.id and math.isfinite(it.bearing_rad)]
        if found is None and aimed:
            poses = survey.locate(self._spots(seen, aimed))
            if len(poses) > 1 and not integrity.reckoned:
                integrity.report(Distrusted(State.AMBIGUOUS, "the landmarks in view fit several places"))
            found = (poses[0], np.diag([0.1, 0.1, 0.03]) ** 2) if len(poses) == 1 else None
        if found:
            fusion.place(seen.time, found[0], PLACED_SLACK * found[1])
            integrity.report(Jumped())
            integrity.report(Placed("the pose found from landmarks is not confirmed yet"))
            self._consistency = LandmarkConsistency()
            self._sights.clear()

    def _aged(self, sight: Sight) -> Sight:
        """Returns the sight with the odometry's drift since then added to its variances."""
        drift = (DRIFT_SHARE * self._reckoned.distance(Pose(sight.sensor_x, sight.sensor_y))) ** 2
        return sight._replace(
            range_variance=sight.range_variance + drift,
            bearing_variance=sight.bearing_variance + drift / sight.range_m**2,
        )

    def _count(self, name: str, count: int) -> None:
        if count:
            self._context.counters[name] += count


def _is_valid(reading: LandmarkReading) -> bool:
    return MIN_RANGE_M <= reading.range_m <= MAX_RANGE_M and not math.isinf(reading.bearing_rad)
