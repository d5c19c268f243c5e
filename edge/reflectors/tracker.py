"""Reflectors as the localizer sees them: detect, associate, fuse, and count."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from edge.evidence import Evidence, Region
from edge.fusion.filter import Filter
from edge.fusion.landmarks import Landmark
from edge.measurements import Scan
from edge.reflectors import constellation, fit
from edge.reflectors import detection as dt
from edge.reflectors.association import associate
from edge.reflectors.counts import ReflectorCount, Tally, nearest_spots
from edge.reflectors.index import RADIUS, ReflectorIndex
from edge.reflectors.scanner import NOTHING, Detections, Scanner
from edge.reflectors.threshold import MIN_CONTRAST
from edge.reflectors.visibility import ABSENT
from edge.reflectors.witness import Witness
from edge.settings import VehicleSettings
from fleet.arrays import Floats, Ints
from fleet.geometry import Pose

GATE_SLACK = np.array([0.012**2, 0.012**2, 0, 0])  # m2. Errors have longer tails than a Gaussian's.
POSE_SLACK = np.diag([0.003, 0.003, 0.001]) ** 2
DRIFT = np.diag([0.3, 0.3, 0.08]) ** 2  # What slipping wheels may add without the filter knowing.
DRIFT_FACTOR = 25.0  # The same beside a laser match, which leaves only some directions open.
LONE_SIGMA_M = 0.25  # A pose less sure than this cannot tell one reflector from a vest.
MAX_SIGMA_M = 2.0  # Less sure than this, it takes the constellation.
LASER_FRESH_S = 1.0
REPEATS = 300.0  # A survey's error is the same in every scan, so beside the laser match it counts once in this many.
SUPPORT_M = 0.2
LASTING_SHARE = 0.1  # Of one scan's variance, what averaging over many scans does not remove.


class Sighting(NamedTuple):
    evidence: Evidence
    explained: float  # The share of the detections that are mapped reflectors.
    matches: int = 0
    map_variance: float = (
        0.0  # m2 on each axis that no number of scans removes, if reflectors alone hold the pose.
    )


class ReflectorTracker:
    def __init__(self, settings: VehicleSettings, counters: Counter[str]) -> None:
        self._settings = settings.reflectors
        self._counters = counters
        self._scanners: dict[str, Scanner] = {}
        self._index = ReflectorIndex(())
        self._tally = Tally(self._index)
        self._earlier_counts: list[ReflectorCount] = []
        self._witness = Witness()
        self._own_fix_at = self._laser_fix_at = -math.inf
        self._map_variance = 0.0

    def set_map(self, index: ReflectorIndex) -> None:
        if index is not self._index:
            self._earlier_counts = self._tally.take() or self._earlier_counts
            if index.ids != self._index.ids:
                self._witness = Witness()
            self._index, self._tally = index, Tally(index)

    def detect(self, scan: Scan, points: Floats) -> Detections:
        """`points` are the scan's, de-skewed."""
        scanner = self._scanners.get(scan.sensor)
        if not (self._index.ids and self._settings.enabled) or (scanner is None and scan.intensities is None):
            return NOTHING
        if scanner is None:
            scanner = self._scanners[scan.sensor] = Scanner(scan.sensor, self._settings)
        return scanner.detect(scan, points, self._index.largest_radius_m)

    def track(self, detections: Detections, fusion: Filter, *, fuse: bool = True) -> Sighting:
        """Associate at the filter's pose at the scan's time, and fuse. Call it after fusing the laser match."""
        scanner, time = detections.scanner, detections.time
        if scanner is None or not len(detections):
            return Sighting(Evidence.SILENT, 0.0)
        if fusion.fix_time > self._own_fix_at:
            self._laser_fix_at = fusion.fix_time
        beside_laser = time - self._laser_fix_at < LASER_FRESH_S
        fusion.look_at(time)
        x, y, yaw, xx, xy, xt, yy, yt, tt = fusion.summary[:9].tolist()
        if not xx + yy < MAX_SIGMA_M**2:
            return Sighting(Evidence.SILENT, 0.0)
        prior, spread = np.array([x, y, yaw]), np.array([[xx, xy, xt], [xy, yy, yt], [xt, yt, tt]])
        nearby = self._index.near(x, y, detections.extent_m + 3 * math.sqrt(xx + yy))
        pairs, pose, spread = self._associate(detections, scanner, nearby, prior, spread, beside_laser)
        matched = [number for number in pairs.tolist() if number >= 0]
        if len(matched) == 1 and xx + yy > LONE_SIGMA_M**2:
            matched, pose = [], prior
        strays = len(detections) - len(matched)
        absent = self._absent(detections, scanner, nearby, pose, matched) if strays > 1 else 0
        evidence = self._witness.weigh(time, matched, strays, absent)
        scanner.proven |= evidence is Evidence.AGREES
        if strays:
            self._counters["unmatched_reflection"] += strays
        if fuse and matched and (evidence is Evidence.AGREES or strays <= len(matched)):
            self._fuse(detections, scanner, fusion, pairs, (prior, spread, pose), beside_laser)
        return Sighting(evidence, len(matched) / len(detections), len(matched), self._map_variance)

    def locate(self, detections: Detections, near: Region | None = None) -> list[Pose]:
        """Every distinct pose that fits about as well as the best, which is first. Exactly one means sure."""
        return constellation.locate(self._index, detections, near)

    def support(self, detections: Detections, pose: Pose) -> int:
        """How many detections lie on mapped reflectors from this pose."""
        if detections.scanner is None or not len(detections):
            return 0
        return self._count_within(detections, detections.scanner, np.array(pose, np.float64), SUPPORT_M)

    def count(self, detections: Detections, pose: Pose) -> None:
        """Only for a pose that is trusted."""
        self._tally.add(detections, pose)

    def take_counts(self) -> list[ReflectorCount]:
        """Since the last call. Across a change of map, a reflector may be listed once for each."""
        earlier, self._earlier_counts = self._earlier_counts, []
        return earlier + self._tally.take()

    def _count_within(self, detections: Detections, scanner: Scanner, pose: Floats, radius_m: float) -> int:
        nearby = self._index.near(pose[0], pose[1], detections.extent_m)
        offsets = nearest_spots(detections.spots, self._index.marks, nearby, pose, scanner.model)
        return int(np.count_nonzero(np.hypot(*offsets.T) < radius_m))

    def _associate(
        self,
        detections: Detections,
        scanner: Scanner,
        nearby: Ints,
        prior: Floats,
        spread: Floats,
        beside_laser: bool,
    ) -> tuple[Ints, Floats, Floats]:
        """The pairs, their pose, and the prior's covariance, which is widened if the spots show a drift."""
        spots, marks, model = detections.spots, self._index.marks, scanner.model + GATE_SLACK
        pairs, pose, count = associate(spots, marks, nearby, prior, spread + POSE_SLACK, model)
        if len(spots) - count >= 2:
            wide = DRIFT_FACTOR * spread + POSE_SLACK if beside_laser else spread + DRIFT
            others, other_pose, size = associate(spots, marks, nearby, prior, wide, model)
            if size >= count + 2 and (size >= constellation.MIN_MATCHES or size == len(spots)):
                return others, other_pose, wide
        return pairs, pose, spread

    def _absent(
        self, detections: Detections, scanner: Scanner, nearby: Ints, pose: Floats, matched: list[int]
    ) -> int:
        """Mapped reflectors through whose place the beams pass."""
        if not scanner.proven and 1.0 < scanner.threshold.contrast < 1.2 * MIN_CONTRAST:
            return 0  # This scanner may show no reflectors at all, and its spots be mere glints.
        gone = nearby[detections.look(self._index.marks, nearby, pose) == ABSENT]
        return len(set(gone.tolist()).difference(matched))

    def _fuse(
        self,
        detections: Detections,
        scanner: Scanner,
        fusion: Filter,
        pairs: Ints,
        belief: tuple[Floats, Floats, Floats],
        beside_laser: bool,
    ) -> None:
        """Several ranges and bearings go in as one event, since each event replays all that came later."""
        spots, marks, (prior, spread, pose) = detections.spots, self._index.marks, belief
        model = scanner.model * (REPEATS, REPEATS, 1, 1) if beside_laser else scanner.model
        information, covariance = np.empty((3, 3)), np.empty((3, 3))
        fit.invert(spread + 1e-6 * POSE_SLACK, information)
        for _ in range(2):
            linearized = pose.copy()
            system = fit.normal_equations(spots, marks, pairs, linearized, model, True)
            fit.step(system, prior, information, pose, covariance)
        paired = np.flatnonzero(pairs >= 0)
        if len(paired) == 1:
            fusion.add_landmark(detections.time, _landmark(spots[paired[0]], marks[pairs[paired[0]]], model))
        else:
            fusion.add_fix(detections.time, fit.as_fix(system, linearized))
            self._own_fix_at = max(self._own_fix_at, detections.time)
        self._map_variance = 0.0 if beside_laser else _lasting_variance(spots[paired], model)
        scanner.learn(spots, marks, pairs, pose, covariance)


def _lasting_variance(spots: Floats, model: Floats) -> float:
    """The survey's errors last; so does a part of the beams' own, which fall alike from scan to scan."""
    own = 2 / float((1 / spots[:, dt.ALONG : dt.ACROSS + 1]).sum())
    return LASTING_SHARE * own + float(model[fit.EXTRA_ALONG] + model[fit.EXTRA_ACROSS]) / (2 * len(spots))


def _landmark(spot: Floats, mark: Floats, model: Floats) -> Landmark:
    range_m = spot[dt.RANGE] + fit.depth_m(spot, mark[RADIUS], model)
    return Landmark(
        x=mark[0],
        y=mark[1],
        sensor_x=spot[dt.OX],
        sensor_y=spot[dt.OY],
        range_m=range_m,
        range_variance=spot[dt.ALONG] + model[fit.EXTRA_ALONG],
        bearing_rad=math.atan2(spot[dt.UY], spot[dt.UX]),
        bearing_variance=(spot[dt.ACROSS] + model[fit.EXTRA_ACROSS]) / range_m**2,
    )
