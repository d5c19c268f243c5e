"""The localizer: measurements in, poses out. `Localizer._follow_scan` shows the whole path of a scan.

It does no I/O and reads no clock, so a replay repeats a live run exactly.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from edge import measurements as measured
from edge.calibration.mounts import Mounts
from edge.calibration.stored import Calibration, gauged, learned, restore, restored_gauges
from edge.estimate import PLACE_M, Estimate, Jumped, same_place
from edge.filter.context import SensorContext
from edge.filter.filter import Filter
from edge.integrity.estimates import Estimates
from edge.integrity.health.vitals import Symptoms, Vitals
from edge.integrity.monitor import IntegrityMonitor
from edge.maps.deltas import take_delta
from edge.maps.dynamic_map import DynamicMap
from edge.maps.prepared import Maps, PreparedMap
from edge.matching.matcher import Match, tempered, unskewed
from edge.matching.ranking import Ranking
from edge.matching.tracker import Tracker, is_fine
from edge.measurements import Measurement, Scan
from edge.reflectors.counts import ReflectorCount
from edge.reflectors.landmarks import LandmarkSensor
from edge.reflectors.tracker import ReflectorTracker, Sighting
from edge.relocalization.particles.tracker import ParticleTracker
from edge.relocalization.places import Query, Request, Result, answer
from edge.relocalization.searches import DELAY_S, DelayedSearches, Searches
from edge.scan.points import PATH_KNOTS, count_beyond, deskew, pieces, sweep_s
from edge.scan.sweep import Sigmas, Sweep
from edge.sensors.gnss import GnssSensor
from edge.sensors.heading import HeadingSensor
from edge.sensors.motion_watch import MotionWatch
from edge.sensors.pose import PoseSensor
from edge.sensors.rangefinder import Rangefinder
from edge.sensors.wheels import WheelSensor
from fleet.arrays import Floats
from fleet.geometry import Pose, wrap
from fleet.maps.delta import MapDelta
from fleet.maps.site_map import SiteMap
from fleet.states import State
from fleet.vehicle import VehicleSettings

# Whoever gives the localizer its `searches` decides where and when a request is answered, and needs these.
__all__ = ["DELAY_S", "DelayedSearches", "Localizer", "Request", "Result", "Searches", "answer"]

GIVEN_COVARIANCE = np.diag([0.35, 0.35, 0.1]) ** 2  # of a pose that a person gave, or that was saved
HELD_COVARIANCE = np.diag([0.05, 0.05, 0.05]) ** 2  # of the same, once scans are matched from it
FOUND_COVARIANCE = np.diag([0.08, 0.08, 0.025]) ** 2  # of a pose that a search found
UNKNOWN_COVARIANCE = np.diag([100.0, 100.0, math.pi]) ** 2
MIN_POINTS = 10  # A scan with fewer returns is empty.
COVERED_M = 0.5  # Nearer returns do not count towards that, since the scanner may be covered.
RECALIBRATED_M = 0.01  # A correction that moves scans this far voids what was learned from the earlier ones.
LEARN_EVERY_S = 0.19  # The dynamic map takes at most five scans a second from each scanner.


class _Trusted(NamedTuple):
    """A scan to learn from, once its pose has been given out."""

    sweep: Sweep
    match: Match
    pose: Pose  # The filter's, after the match.
    sigma_m: float
    is_fix: bool  # The match was fused.


class Localizer:
    """Estimates one vehicle's pose.

    A `start` pose is believed as far as scans agree. A `saved` one is only a hint, because the vehicle may
    have been moved while it was off.
    """

    def __init__(
        self,
        site_map: SiteMap | None,
        settings: VehicleSettings,
        *,
        start: Pose | None = None,
        saved: Pose | None = None,
        calibration: Calibration | None = None,
        rng: np.random.Generator,
        searches: Searches | None = None,
    ) -> None:
        self.counters: Counter[str] = Counter()
        self._start, self._saved, self._begun = start, saved, False
        self._is_given = start is not None  # No scan has been matched from the given pose yet.
        self._filter = Filter(settings, self.counters)
        self._maps: Maps | None = None
        self._trackers: dict[str, Tracker] = {}  # by scanner
        self._ranking = Ranking()
        self._particles = (
            ParticleTracker(settings.particles, rng) if settings.tracker == "particles" else None
        )
        self._reflectors = ReflectorTracker(settings, self.counters)
        self._monitor = IntegrityMonitor(settings, searches or DelayedSearches(), self.counters)
        self._integrity, self._vitals = self._monitor.integrity, Vitals()
        self._path = np.zeros((PATH_KNOTS, 3))  # The motion during the last sweep.
        self._scanned_from: Pose | None = None  # The pose at the last scan.
        self._trusted: _Trusted | None = None  # A scan that is yet to be learned from.
        self._learned_at: defaultdict[str, float] = defaultdict(lambda: -math.inf)
        self._context = context = SensorContext(settings, self._filter, self._integrity, self.counters)
        self._watch, self._heading = MotionWatch(context), HeadingSensor(context)
        self._gnss = GnssSensor(context, self._heading)
        self._handlers: dict[type, Callable[[Any], None]] = {
            Scan: self._on_scan,
            measured.Imu: self._on_imu,
            measured.OdometryPose: lambda odometry: self._on_odometry_pose(odometry.time, odometry.pose),
            measured.OdometryTwist: self._on_odometry_twist,
            measured.CommandedTwist: self._filter.add_command,
            measured.Wheels: WheelSensor(context).add,
            measured.GnssFix: self._gnss.add,
            measured.PoseFix: PoseSensor(context).add,
            measured.Landmarks: lambda seen: self._landmarks.add(seen),
            measured.Range: lambda it: self._rangefinder.add(
                it, self._maps.static.field if self._maps else None
            ),
        }
        self._landmarks, self._rangefinder = LandmarkSensor(context), Rangefinder(context)
        restore(self._filter, calibration or {})
        self._gauges = restored_gauges(calibration or {})
        self._mounts = Mounts(settings, self._filter.reckoning, calibration or {})
        self._estimates = Estimates(
            settings, self._filter, self._monitor, self._mounts, self._lasting_variance
        )
        self._covariance = self._estimates.covariance
        if site_map is not None:
            self.set_map(PreparedMap(site_map))

    def process(
        self, measurement: Measurement, on_estimate: Callable[[Estimate], None] | None = None
    ) -> Estimate | None:
        """The pose at the measurement's stamp, from all that has arrived. None for the IMU and commands.

        `on_estimate` gets the pose first, ahead of the map update, which does not change it.
        """
        if not self._begun:
            self._begin(measurement.time)
        if isinstance(measurement, measured.Mistimed):  # It is answered, and never fused.
            self._filter.look_at(measurement.time)
        else:
            self._take(measurement)
        if isinstance(measured.as_sent(measurement), measured.Imu | measured.CommandedTwist):
            return None
        self._monitor.roll(*self._filter.odometer)
        estimate = self._estimates.at_stamp(measurement)
        if on_estimate:
            on_estimate(estimate)
        if self._trusted and self._maps:
            trusted, self._trusted = self._trusted, None
            self._learn(trusted, estimate.bound, self._maps.dynamic)
        if not isinstance(measurement, measured.Mistimed):
            self._vitals.add_estimate(estimate)
        return estimate

    def _take(self, measurement: Measurement) -> None:
        if self._filter.reaches_back_to(measurement.time):
            self._handlers[type(measurement)](measurement)
        else:  # What the filter cannot fuse must not confirm the pose either.
            self.counters["too_late"] += 1
            self._filter.look_at(measurement.time)
        self._watch.look(measurement.time)

    def _follow_scan(self, scan: Scan, maps: Maps) -> None:
        """The path of a scan: de-skew, match, calibrate, weigh, fuse, judge, relocalize, learn."""
        sweep = self._deskew(scan, maps)
        if sweep is None:
            return
        tracker = self._tracker(scan.sensor, maps)
        query = Query(maps.static, sweep.points, self._reflectors.detect(scan, sweep.points), tracker.fit)
        match = self._match(sweep, tracker, maps)
        if match and not self._ranges_are_right(sweep, match, maps):
            return
        walls_agree = self._monitor.weigh(sweep, match, maps)
        is_fix = bool(match and walls_agree and self._ranking.admits(scan.sensor, scan.time, match))
        sighting = self._fuse(sweep, query, match if is_fix else None, maps)
        self._monitor.judge(sweep, match, sighting, self._filter.pose)
        if source := match or sighting:
            self._estimates.note_scan(scan.time, source.explained, Pose(*self._path[-1].tolist()))
        if found := self._monitor.review(sweep, query, self._filter, maps):
            self._move_to(sweep.time, found, FOUND_COVARIANCE)
            self._monitor.begin_track()
        elif self._monitor.may_learn():
            self._reflectors.count(query.detections, self._filter.pose)
            self._trusted = match and _Trusted(sweep, match, self._filter.pose, query.fit.sigma_m, is_fix)
        self._scanned_from = self._filter.pose

    def _deskew(self, scan: Scan, maps: Maps) -> Sweep | None:
        """The scan's points and the pose that is predicted for them. None if the scan is empty."""
        if self._is_given and maps.static.has_walls:
            self._hold_given_pose(scan.time)
        if spin_m_s := self._monitor.spin_m_s:  # The filter must not hold on to what such wheels have said.
            self._filter.widen_position(scan.time, spin_m_s * min(scan.time - self._filter.fix_time, 1.0))
        predicted, (xx, _, _, yy, _, yaw_variance) = self._filter.pose, self._filter.pose_covariance
        duration_s = sweep_s(scan)
        if duration_s > 0:
            twist_sigmas = self._filter.sweep(scan.time, duration_s, self._path)
            points = deskew(scan, self._path)
        else:
            twist_sigmas, points, self._path[-1] = (0.0, 0.0, 0.0), deskew(scan), 0.0
        points = self._gauges[scan.sensor].corrected(points)
        if count_beyond(points, COVERED_M) < (MIN_POINTS if maps.static.has_walls else 1):
            self.counters["empty_scan"] += 1
            return None
        yaw_rad = math.sqrt(yaw_variance + self._mounts.yaw_sigma_rad**2)
        sigmas = Sigmas(math.sqrt(xx + yy + self._covariance.adrift), yaw_rad, *twist_sigmas)
        if self._monitor.is_slipping:
            sigmas = self._monitor.with_slip(sigmas)
            self._mounts.pause(scan.time)
        step = self._scanned_from.between(predicted) if self._scanned_from else Pose()
        return Sweep(scan.time, scan.sensor, points, pieces(points), predicted, step, sigmas)

    def _hold_given_pose(self, time: float) -> None:
        """Moves a given position's uncertainty from the filter to the reported covariance.

        In the filter, it would let clutter pull the pose along a corridor before any wall has pinned it.
        """
        self._is_given = False
        if not self._integrity.state.is_drivable:
            self._covariance.adrift = self._filter.pose_covariance[0]
            self._filter.place(time, self._filter.pose, HELD_COVARIANCE)

    def _tracker(self, scanner: str, maps: Maps) -> Tracker:
        if scanner not in self._trackers:
            self._trackers[scanner] = Tracker(maps.static.field)
        return self._trackers[scanner]

    def _match(self, sweep: Sweep, tracker: Tracker, maps: Maps) -> Match | None:
        """The pose near the prediction that fits the walls best. None without a pose or without walls."""
        if not (self._integrity.has_pose and maps.static.has_walls):
            return None
        if self._particles:
            swarm = self._particles.follow(maps.dynamic, sweep, tracker.fit)
            return tracker.assess(maps.dynamic, sweep.points, swarm.pose, swarm.covariance)
        return tracker.track(maps.dynamic, sweep)

    def _fuse(self, sweep: Sweep, query: Query, match: Match | None, maps: Maps) -> Sighting | None:
        """Corrects the filter by a match that agrees, then by the reflectors. Returns what those say."""
        if not self._integrity.has_pose:
            return None
        sighting = None
        if match:
            map_variance = self._trackers[sweep.sensor].map_variance
            self._covariance.update(match, map_variance, sweep.step, self._filter.pose_covariance)
            self._filter.add_fix(sweep.time, tempered(match))
        if maps.static.site_map.reflectors:
            sighting = self._reflectors.track(query.detections, self._filter)
            if sighting.matches and not match:
                self._covariance.variance = sighting.map_variance
        if not same_place(sweep.predicted, self._filter.pose):
            self._integrity.report(Jumped())
            maps.dynamic.drop_passes()
        return sighting

    def _ranges_are_right(self, sweep: Sweep, match: Match, maps: Maps) -> bool:
        """Learns the scanner's range error. A scan that shows a large one must not move or judge the pose."""
        if not self._monitor.may_calibrate():
            return True
        gauge, fit = self._gauges[sweep.sensor], self._trackers[sweep.sensor].beam_fit
        pose = gauge.watch(maps.static.field, sweep.points, match, fit)
        if pose:  # All that was learned from this scanner is wrong.
            del self._trackers[sweep.sensor]
            maps.dynamic.forget_since(-math.inf)
            self._monitor.forget_scans()
            self._move_to(sweep.time, pose, FOUND_COVARIANCE)
        return not (pose or gauge.suspects_scale)

    def _learn(self, trusted: _Trusted, bound_m: float, dynamic: DynamicMap) -> None:
        """Adds a trusted scan to the mounts' calibration and to the dynamic map."""
        sweep, match, pose, sigma_m, is_fix = trusted
        if is_fix and self._mounts.learn(sweep.sensor, sweep.time, match) > RECALIBRATED_M:
            self.counters["mount_corrected"] += 1
            dynamic.forget_since(-math.inf)
            self._monitor.forget_scans()
            self._filter.reopen_calibration()
        elif sweep.time - self._learned_at[sweep.sensor] >= LEARN_EVERY_S:
            self._learned_at[sweep.sensor] = sweep.time
            dynamic.learn(unskewed(sweep.points, match), pose, sweep.time, sigma_m)
            if bound_m > PLACE_M:  # That is good enough for the vehicle's own use, but not for the fleet's.
                dynamic.drop_passes()

    def _move_to(self, time: float, pose: Pose, covariance: Floats) -> None:
        self._filter.place(time, pose, covariance)
        self._integrity.report(Jumped())
        self._restart_matching()

    def _restart_matching(self) -> None:
        """Forgets what held only for the track that the vehicle was on."""
        self._scanned_from, self._covariance.adrift = None, 0.0
        for tracker in self._trackers.values():
            tracker.restart()
        if self._maps:
            self._maps.dynamic.drop_passes()
        if self._particles:
            self._particles.restart()

    def latest(self) -> Estimate | None:
        """The pose at the newest measurement, which is ahead of a scan that took time to arrive."""
        if not self._begun:
            return None
        self._filter.look_at(self._filter.newest_time)
        return self._estimates.at(self._filter.newest_time)

    def as_measured(self, estimate: Estimate, measurement: Measurement) -> Estimate:
        """The latest answer, with the pose and the speeds of when its measurement was made, not stamped."""
        if estimate.time == measurement.time:
            return estimate
        self._filter.look_at(measurement.time)
        (x, y, yaw), twist = self._filter.pose, tuple(self._filter.summary[9:12].tolist())
        return estimate._replace(time=measurement.time, x=x, y=y, yaw=yaw, twist=twist)

    def set_map(self, prepared: PreparedMap) -> None:
        dynamic = self._maps.dynamic if self._maps else DynamicMap(prepared.field)
        if is_fine(prepared.field) != is_fine(dynamic.field):
            self._trackers.clear()  # What they learned of the old map's error does not hold.
        dynamic.move_to(prepared.field)
        self._maps, self._context.site_map = Maps(prepared, dynamic), prepared.site_map
        self._covariance.set_map(prepared.field)
        self._estimates.area_m2 = prepared.area_m2
        self._reflectors.set_map(prepared.reflectors)

    def set_pose(self, pose: Pose) -> None:
        self._start, self._is_given = pose, True
        if self._begun:
            self._move_to(self._filter.newest_time, pose, GIVEN_COVARIANCE)
            self._monitor.start(given=True)

    def relocalize(self) -> None:
        """Distrusts the pose, so that the map is searched."""
        # If nothing has arrived yet, a start pose becomes a mere hint.
        self._start, self._saved = None, self._start or self._saved
        self._monitor.relocalize()
        self._restart_matching()

    def take_delta(self, *, final: bool = False) -> MapDelta | None:
        """What was learned since the last call and is not on the static map. `final` ends every pass."""
        if self._maps is None or self._integrity.state is not State.LOCALIZED:
            return None
        if self._estimates.was_over_limit:  # The fleet's map must not learn from such unsure poses.
            self._estimates.was_over_limit = False
            self._maps.dynamic.drop_passes()
            return None
        if not all(each.is_sound for each in self._gauges.values()):
            self._maps.dynamic.drop_passes()  # What is wrong with such a scanner may be more than its ranges.
            return None
        return take_delta(self._maps.dynamic, self._filter.newest_time, final=final)

    def calibration(self) -> Calibration:
        return learned(self._filter) | gauged(self._gauges) | self._mounts.learned()

    def take_reflector_counts(self) -> list[ReflectorCount]:
        return self._reflectors.take_counts()

    @property
    def has_urgent_symptom(self) -> bool:
        return self._vitals.is_urgent

    def take_symptoms(self) -> Symptoms:
        """The symptoms since the last call. They include the reflector counts, which this call takes."""
        return self._vitals.take(self.take_reflector_counts())

    def _begin(self, time: float) -> None:
        self._begun, pose = True, self._start or self._saved
        self._filter.begin(time, pose or Pose(), GIVEN_COVARIANCE if pose else UNKNOWN_COVARIANCE)
        if pose:
            self._monitor.start(given=self._start is not None)

    def _lasting_variance(self, time: float) -> float:
        return self._landmarks.lasting_variance + self._gnss.lasting_variance(time)

    def _on_odometry_pose(self, time: float, pose: Pose) -> None:
        self._filter.add_odometry_pose(time, pose)
        self._vitals.add_odometry_pose(time, pose)

    def _on_odometry_twist(self, twist: measured.OdometryTwist) -> None:
        self._filter.add_odometry_twist(twist)
        self._vitals.add_odometry_twist(twist)

    def _on_imu(self, imu: measured.Imu) -> None:
        if self._watch.admits(imu.gyro[2]):
            self._filter.add_imu(imu)
        if not math.isnan(imu.attitude[2]):
            self._heading.add(imu)

    def _on_scan(self, given: Scan) -> None:
        """Brings the filter to the scan's time, follows the scan, and notes how much it corrected."""
        scan, epoch = self._mounts.corrected(given), self._integrity.epoch
        if not self._filter.reaches_back_to(scan.time):
            self.counters["too_late"] += 1
            self._filter.look_at(given.time)
            return
        if scan.odometry is None:
            self._filter.look_at(scan.time)
        else:
            self._on_odometry_pose(scan.time, scan.odometry)
        if not self._vitals.is_fresh(scan):
            self.counters["frozen_scan"] += 1
        elif self._maps:
            predicted = self._filter.summary.tolist()
            self._follow_scan(scan, self._maps)
            self._vitals.add_correction(scan.time, predicted, self._filter.summary)
            self._watch.add_correction(scan.time, wrap(self._filter.pose.yaw - predicted[2]))
        # Before a jump, the filter still holds the pose that was given up.
        if given.time > scan.time or (given.time < scan.time and epoch == self._integrity.epoch):
            self._filter.look_at(given.time)
