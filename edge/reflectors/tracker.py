"""The localizer's interface to reflectors: it detects, associates, fuses and counts them."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from edge.estimate import DECISIVE_NATS, Likelihood
from edge.filter import layout as at
from edge.filter.filter import LASER_FRESH_S, Filter
from edge.filter.observations import BEARING, RANGE, Observation
from edge.filter.robust import Outliers
from edge.maps.reflector_index import RADIUS, ReflectorIndex
from edge.measurements import Scan
from edge.reflectors import constellation, fit
from edge.reflectors import detection as dt
from edge.reflectors.association import associate
from edge.reflectors.counts import ReflectorCount, Tally
from edge.reflectors.likelihood import spot_likelihood
from edge.reflectors.scanner import MIN_SIGMA_M, NOTHING, Detections, Scanner
from fleet.arrays import Floats, Ints
from fleet.geometry import Pose
from fleet.vehicle import VehicleSettings

# These variances widen the association's gate, since real errors have longer tails than a Gaussian.
GATE_SLACK = np.array([0.012**2, 0.012**2, 0, 0])
POSE_SLACK = np.diag([0.003, 0.003, 0.001]) ** 2
POSITION = np.diag([1.0, 1.0, 0.0])
DRIFT = np.diag([0.3, 0.3, 0.08]) ** 2  # Slipping wheels may add this much error without the filter knowing.
# While walls are matched too, the covariance is multiplied by this instead, because only the directions that
# they leave unconstrained can drift.
DRIFT_FACTOR = 25.0
LONE_SIGMA_M = 0.25  # With a less certain pose, a single match may be a safety vest, and is ignored.
# With such a pose, two matches may be the wrong two. They are fused only if they give the position to within
# this.
WEAK_SIGMA_M = 0.05
MAX_SIGMA_M = 2.0  # With a less certain pose, nothing is associated and `locate` has to find the pose.
# While walls are matched too, the survey's variance is multiplied by this. Its error is the same in every
# scan, and would otherwise outweigh the walls.
REPEATS = 300.0
# This is the side slip after one metre that the filter does not model. It is allowed for here, because one
# reflector cannot tell it from a turn.
SLIP_SIGMA_M = 0.05
MAX_UNAIDED_S = 10.0
DECORRELATED_M = 0.003  # After this much motion, the beams fall differently on the reflectors.
SAMENESS_RATE = 0.2
LONE_OUTLIERS = Outliers(weighted_sigmas=4.0)  # The association has gated the sighting already.


class Sighting(NamedTuple):
    """What the reflectors in one scan show about the pose."""

    likelihood: Likelihood
    explained: float  # The share of the detections that are mapped reflectors.
    matches: int = 0
    # The m2 to add to each axis of the reported covariance while only reflectors are fused.
    map_variance: float = 0.0


class _Prior(NamedTuple):
    """The filter's prediction for one scan, as association and fusion need it."""

    pose: Floats
    spread: Floats  # The pose's covariance, with the slip.
    sigma_m: float
    moved_m: float  # The motion since the last fix of any kind.
    slip_variance: float
    beside_laser: bool  # True if matches to the walls are being fused too.


class ReflectorTracker:
    """Tracks one vehicle on the mapped reflectors, with all its scanners."""

    def __init__(self, settings: VehicleSettings, counters: Counter[str]) -> None:
        self._settings = settings.reflectors
        self._counters = counters
        self._scanners: dict[str, Scanner] = {}
        self._index = ReflectorIndex(())
        self._tally = Tally(self._index)
        self._earlier_counts: list[ReflectorCount] = []
        self._own_fix_at = self._laser_fix_at = self._fused_at = -math.inf
        self._sameness = 1.0  # From 0 to 1: how alike the spots' errors are from one scan to the next.
        self.map_variance = 0.0  # As in the last sighting that was fused.

    def set_map(self, index: ReflectorIndex) -> None:
        if index is not self._index:
            self._earlier_counts = self._tally.take() or self._earlier_counts
            self._index, self._tally = index, Tally(index)

    def detect(self, scan: Scan, points: Floats) -> Detections:
        """Finds the spots in a scan. `points` are its de-skewed points."""
        scanner = self._scanners.get(scan.sensor)
        if not (self._index.ids and self._settings.enabled) or (scanner is None and scan.intensities is None):
            return NOTHING
        if scanner is None:
            scanner = self._scanners[scan.sensor] = Scanner(scan.sensor, self._settings)
        return scanner.detect(scan, points, self._index.largest_radius_m)

    def track(self, detections: Detections, fusion: Filter) -> Sighting:
        """Associates the spots from the filter's pose at the scan's time, and fuses them.

        Call it after the same scan's match to the walls has been fused.
        """
        scanner = detections.scanner
        if scanner is None or not len(detections):
            return Sighting(Likelihood(), 0.0)
        prior = self._prior(detections.time, fusion)
        if not prior.sigma_m < MAX_SIGMA_M:
            return Sighting(Likelihood(), 0.0)
        nearby = self._index.near(prior.pose[0], prior.pose[1], detections.extent_m + 3 * prior.sigma_m)
        pairs, pose, prior = self._associate(detections, scanner, nearby, prior)
        if np.count_nonzero(pairs >= 0) == 1 and prior.sigma_m > LONE_SIGMA_M:
            pairs, pose = np.full_like(pairs, -1), prior.pose
        marks, matches = self._index.marks, int(np.count_nonzero(pairs >= 0))
        strays = len(detections) - matches
        absent = (
            detections.count_absent(marks, nearby, pose, pairs) if strays > 1 and detections.is_sure else 0
        )
        per_m2 = len(nearby) / (math.pi * (detections.extent_m + 3 * prior.sigma_m) ** 2)
        is_free = prior.sigma_m > LONE_SIGMA_M
        found = spot_likelihood(
            detections.spots, marks, pairs, pose, scanner.model, per_m2, absent, free=is_free
        )
        if strays:
            self._counters["stray_reflection"] += strays
        scanner.proven |= found.total > 2 * DECISIVE_NATS
        if found.total > 0:
            self._fuse(detections, scanner, fusion, pairs, prior, pose)
        return Sighting(found, matches / len(detections), matches, self.map_variance)

    def count(self, detections: Detections, pose: Pose) -> None:
        """Adds a scan to the reflector counts. Call it only with a trusted pose."""
        self._tally.add(detections, pose)

    def take_counts(self) -> list[ReflectorCount]:
        """Returns the counts since the last call. After a change of map, a reflector may be listed twice."""
        earlier, self._earlier_counts = self._earlier_counts, []
        return earlier + self._tally.take()

    def _prior(self, time: float, fusion: Filter) -> _Prior:
        if fusion.fix_time > self._own_fix_at:
            self._laser_fix_at = fusion.fix_time
        beside_laser = time - self._laser_fix_at < LASER_FRESH_S
        fusion.look_at(time)
        x, y, yaw, xx, xy, xt, yy, yt, tt, vx, vy, wz = fusion.summary[:12].tolist()
        unaided_s = min(max(time - max(self._fused_at, self._laser_fix_at), 0.0), MAX_UNAIDED_S)
        moved_m = (math.hypot(vx, vy) + abs(wz)) * unaided_s  # A radian moves things like a metre.
        slip = 0.0 if beside_laser else SLIP_SIGMA_M**2 * moved_m
        spread = np.array([[xx + slip, xy, xt], [xy, yy + slip, yt], [xt, yt, tt]])
        return _Prior(np.array([x, y, yaw]), spread, math.sqrt(xx + yy), moved_m, slip, beside_laser)

    def _associate(
        self, detections: Detections, scanner: Scanner, nearby: Ints, prior: _Prior
    ) -> tuple[Ints, Floats, _Prior]:
        """Returns the pairs, their pose, and the prior, which is widened if the spots show that it has
        drifted.
        """
        spots, marks, model = detections.spots, self._index.marks, scanner.model + GATE_SLACK
        pairs, pose, count = associate(spots, marks, nearby, prior.pose, prior.spread + POSE_SLACK, model)
        if len(spots) - count >= 2:
            wide = DRIFT_FACTOR * prior.spread + POSE_SLACK if prior.beside_laser else prior.spread + DRIFT
            others, other_pose, size = associate(spots, marks, nearby, prior.pose, wide, model)
            if size >= count + 2 and (size >= constellation.MIN_MATCHES or size == len(spots)):
                return others, other_pose, prior._replace(spread=wide)
        return pairs, pose, prior

    def _fuse(
        self,
        detections: Detections,
        scanner: Scanner,
        fusion: Filter,
        pairs: Ints,
        prior: _Prior,
        pose: Floats,
    ) -> None:
        """Fuses one paired spot as a range and a bearing, or several as one fix.

        Several become a single event because each late event makes the filter replay all that came after it.
        """
        spots, marks, time = detections.spots, self._index.marks, detections.time
        model = scanner.model * (REPEATS, REPEATS, 1, 1) if prior.beside_laser else scanner.model
        information, covariance = np.empty((3, 3)), np.empty((3, 3))
        paired = np.flatnonzero(pairs >= 0)
        unused_slip = prior.slip_variance * (len(paired) > 1) * POSITION
        fit.invert(prior.spread - unused_slip + 1e-6 * POSE_SLACK, information)
        for _ in range(2):
            linearized = pose.copy()
            system = fit.normal_equations(spots, marks, pairs, linearized, model, True)
            fit.step(system, prior.pose, information, pose, covariance)
        weak = (
            len(paired) < constellation.MIN_MATCHES and covariance[0, 0] + covariance[1, 1] > WEAK_SIGMA_M**2
        )
        if weak and prior.sigma_m > LONE_SIGMA_M:
            return
        if len(paired) == 1:
            if prior.slip_variance:
                for axis in (at.X, at.Y):
                    fusion.reset(time, axis, math.nan, prior.slip_variance)
            sighting = _observations(spots[paired[0]], marks[pairs[paired[0]]], model)
            fusion.observe(time, *sighting, outliers=LONE_OUTLIERS)
        else:
            fusion.add_fix(time, fit.as_fix(system, linearized))
            self._own_fix_at = max(self._own_fix_at, time)
        self._fused_at = max(self._fused_at, time)
        # While the vehicle stands, the beams fall alike in every scan, and their errors do not average out.
        self._sameness += (math.exp(-prior.moved_m / DECORRELATED_M) - self._sameness) * SAMENESS_RATE
        self.map_variance = 0.0 if prior.beside_laser else _lasting(spots[paired], model, self._sameness)
        scanner.learn(spots, marks, pairs, pose, covariance)


def _lasting(spots: Floats, model: Floats, sameness: float) -> float:
    """Returns the variance that averaging over scans leaves: the survey's, and a share of the spots' own."""
    own = 2 / float((1 / spots[:, dt.ALONG : dt.ACROSS + 1]).sum())
    # A survey errs in every direction. What shows along the beams alone is noise, which averages out.
    survey = float(min(model[fit.EXTRA_ALONG], model[fit.EXTRA_ACROSS])) - MIN_SIGMA_M**2
    return sameness * own + 2 * survey / len(spots)


def _observations(spot: Floats, mark: Floats, model: Floats) -> tuple[Observation, Observation]:
    """Returns the range and the bearing of one spot as observations for the filter."""
    range_m = spot[dt.RANGE] + fit.depth_m(spot, mark[RADIUS], model)
    along, across = spot[dt.ALONG] + model[fit.EXTRA_ALONG], spot[dt.ACROSS] + model[fit.EXTRA_ACROSS]
    ranged = Observation(RANGE, range_m, along, mark[0], mark[1], sensor_x=spot[dt.OX], sensor_y=spot[dt.OY])
    bearing_rad = math.atan2(spot[dt.UY], spot[dt.UX])
    return ranged, ranged._replace(model=BEARING, value=bearing_rad, variance=across / range_m**2)
