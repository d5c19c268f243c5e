"""What a scan does to the filter, to the trust in its pose, and to the dynamic map."""

import math
from collections import Counter, defaultdict

import numpy as np

from edge.evidence import Evidence
from edge.fusion.filter import Filter
from edge.integrity import Integrity
from edge.laser.dynamic_map import DynamicMap
from edge.laser.frontier import Frontier
from edge.laser.map_error import MapError
from edge.laser.matcher import Doubt, Match, tempered, unskewed
from edge.laser.points import PATH_KNOTS, count_beyond, deskew, sweep_s
from edge.laser.range_gauge import RangeGauge
from edge.laser.tracker import Tracker, is_fine
from edge.measurements import Scan
from edge.particles.cloud import Cloud, Mode
from edge.places import WARY_MERIT, Places, same_place
from edge.prepared_map import PreparedMap
from edge.recovery import FOUND_COVARIANCE, Recovery
from edge.reflectors.tracker import ReflectorTracker
from edge.rivals import Rivals
from edge.settings import VehicleSettings
from edge.suspicion import JOLT_MEMORY_S, Suspicion
from edge.view import View
from fleet.arrays import Floats
from fleet.geometry import Pose
from fleet.states import State

MIN_POINTS = 10  # A scan with fewer returns is empty,
COVERED_M = 0.5  # and those nearer than this do not count: the scanner may be covered.
LEARN_EVERY_S = 0.19  # The dynamic map takes at most five scans a second from each scanner,
LEARN_SIGMA_M = 0.15  # and only from a pose this sure.
SWEEP_SHARE = 1 / 3  # The variance of a random walk's mean, as a share of that of its end.
PROBATION_S = 0.5  # Scans must agree with a place that a search found for this long.


class ScanPath:
    def __init__(
        self,
        prepared: PreparedMap,
        fusion: Filter,
        integrity: Integrity,
        settings: VehicleSettings,
        rng: np.random.Generator,
        counters: Counter[str],
        gauges: defaultdict[str, RangeGauge],
    ) -> None:
        self.maps = DynamicMap(prepared.field)
        self.reflectors = ReflectorTracker(settings, counters)
        self.map_error = MapError()
        self.match, self.matched_at = 0.0, -math.inf
        self.rival_variance = 0.0  # m2: how far the other places are that the vehicle may be in.
        self._filter, self._integrity, self._settings, self._rng = fusion, integrity, settings, rng
        self._counters, self._gauges = counters, gauges
        self._trackers: defaultdict[str, Tracker] = defaultdict(lambda: Tracker(self.maps.field))
        self._cloud = Cloud(settings.particles, rng) if settings.tracker == "particles" else None
        self._suspicion, self._rivals = Suspicion(), Rivals()
        self._recovery: Recovery | None = None
        self._last: Pose | None = None  # at the scan before
        self._learned_at: defaultdict[str, float] = defaultdict(lambda: -math.inf)
        self._lesson: tuple[View, Match, Pose] | None = None
        self._frontier = Frontier()
        self._path = np.zeros((PATH_KNOTS, 3))
        self.set_map(prepared)

    def set_map(self, prepared: PreparedMap) -> None:
        if is_fine(prepared.field) != is_fine(self.maps.field):
            self._trackers.clear()  # What they learned of the old map's error does not hold.
        self.maps.move_to(prepared.field)
        self.map_error.set_map(prepared.field)
        self.reflectors.set_map(prepared.reflectors)
        self._places = Places(prepared, self.reflectors)

    def restart(self) -> None:
        """After the filter was put somewhere else."""
        self._recovery = None
        self._follow_anew()

    def on_scan(self, scan: Scan) -> None:
        """The filter's summary is at the scan's time, before and after."""
        view = self._view(scan)
        if view is None:
            return
        was_in_doubt = self._integrity.in_doubt
        found, evidence = None, Evidence.SILENT
        if self._integrity.has_pose:
            found, evidence = self._track(scan.sensor, view)
        if found and not self._integrity.in_doubt:
            if self._regauged(scan.sensor, view, found):
                return
            self._challenge(scan.sensor, view, found, evidence)
        if self._integrity.in_doubt:
            if was_in_doubt:  # Else this scan reports the loss, however soon a search ends it.
                self._recover(view, self._filter.pose if evidence is Evidence.AGREES else None)
        elif evidence is Evidence.AGREES and self._integrity.state is State.LOCALIZED:
            self.reflectors.count(view.detections, self._filter.pose)
            self._keep_to_learn(scan.sensor, view, found)
        elif self._frontier.past and evidence is not Evidence.CONTRADICTS:
            self._keep_to_learn(scan.sensor, view, found)
        self._last = self._filter.pose

    def learn(self) -> None:
        """Adds the last scan to the dynamic map, if it was fit for that. The pose need not wait for it."""
        if self._lesson:
            (view, found, pose), self._lesson = self._lesson, None
            self.maps.learn(unskewed(view.points, found), pose, view.time, view.fit.sigma_m)

    def add_sweep_error(self, covariance: list[float], yaw: float) -> None:
        """For the pose at the last scan's first beam. A match places the sweep's middle, and the wheels
        lead back from there. The filter must not count this, as the wheels' next reports undo it.
        """
        wheels = self._filter.travel_variances(Pose(*self._path[-1].tolist()))
        # The map's error is learned from scans that this noise has bent, so it holds some of it.
        ahead, left = (max(SWEEP_SHARE * each - self.map_error.variance, 0.0) for each in wheels)
        c, s = math.cos(yaw), math.sin(yaw)
        covariance[0] += c * c * ahead + s * s * left
        covariance[1] += c * s * (ahead - left)
        covariance[3] += s * s * ahead + c * c * left

    def _view(self, scan: Scan) -> View | None:
        """None for an empty scan."""
        predicted, (xx, _, _, yy, _, yaw_variance) = self._filter.pose, self._filter.pose_covariance
        duration_s = sweep_s(scan)
        if duration_s > 0:
            skew = self._filter.sweep(scan.time, duration_s, self._path)
            points = deskew(scan, self._path)
        else:
            skew, points, self._path[-1] = (0.0, 0.0, 0.0), deskew(scan), 0.0
        points = self._gauges[scan.sensor].corrected(points)
        if count_beyond(points, COVERED_M) < (MIN_POINTS if self._places.prepared.has_walls else 1):
            self._counters["empty_scan"] += 1
            return None
        doubt = Doubt(math.sqrt(xx + yy + self.map_error.adrift), math.sqrt(yaw_variance), *skew)
        step = self._last.between(predicted) if self._last else Pose()
        detections = self.reflectors.detect(scan, points)
        return View(scan.time, points, detections, self._trackers[scan.sensor].fit, predicted, step, doubt)

    def _track(self, sensor: str, view: View) -> tuple[Match | None, Evidence]:
        """Matches walls and reflectors, fuses what agrees, and has the pose judged."""
        found, evidence, objection = None, Evidence.SILENT, "the laser sees through mapped walls"
        if self._places.prepared.has_walls:
            found = self._match(self._trackers[sensor], view)
            unbroken = self._integrity.state.is_drivable and not self._suspicion.jolted
            evidence, self.match = self._frontier.weigh(found, view.step, unbroken=unbroken), found.explained
            if evidence is Evidence.AGREES:
                predicted = self._filter.pose_covariance
                self.map_error.update(found, self._trackers[sensor].map_variance, view.step, predicted)
                self._filter.add_fix(view.time, tempered(found))
        if self._places.prepared.site_map.reflectors:
            sighting = self.reflectors.track(view.detections, self._filter)
            if found is None:
                self.match = sighting.explained
            if sighting.matches and evidence is not Evidence.AGREES:
                self.map_error.variance = sighting.map_variance
            if sighting.evidence is Evidence.AGREES or evidence is Evidence.SILENT:
                evidence, objection = sighting.evidence, "the reflectors in view are not those of the map"
        self.matched_at = view.time
        self._integrity.judge(view.time, evidence, objection)
        if not same_place(view.predicted, self._filter.pose):
            self._integrity.epoch += 1
            self.maps.drop_passes()
        return found, evidence

    def _match(self, tracker: Tracker, view: View) -> Match:
        cloud, doubt = self._cloud, view.doubt
        if cloud is None:
            return tracker.track(self.maps, view.points, view.predicted, view.step, doubt)
        if cloud.count:
            cloud.move(view.step, *view.step_sigmas)
        else:
            cloud.seed(
                [Mode(view.predicted, np.diag([doubt.position_m, doubt.position_m, doubt.yaw_rad]) ** 2, 1.0)]
            )
        cloud.weigh(self.maps, view.points, view.fit, use_dynamic=True)
        return tracker.assess(self.maps, view.points, *cloud.modes()[0][:2])

    def _regauged(self, sensor: str, view: View, found: Match) -> bool:
        """Whether the scanner's ranges have proved so wrong that tracking starts over."""
        fit = self._trackers[sensor].beam_fit
        pose = self._gauges[sensor].watch(view.time, self.maps.field, view.points, found, fit)
        if pose is None:
            return False
        del self._trackers[sensor]
        self.maps.forget_since(-math.inf)
        self._put(view.time, pose, FOUND_COVARIANCE)
        return True

    def _challenge(self, sensor: str, view: View, found: Match, evidence: Evidence) -> None:
        """Gets a second opinion from the search, if the tracked pose has come under suspicion."""
        integrity, suspicion = self._integrity, self._suspicion
        suspicion.note(view.time, sensor, view.points, found, self._filter.pose)
        self._rivals.move(view.step)
        # Any mapped room fits better than an unmapped one.
        if not (suspicion.is_due or self._rivals.are_due) or (self._frontier.past and not suspicion.jolted):
            return
        self._counters["pose_check"] += 1
        far = evidence is not Evidence.SILENT or integrity.state is State.STARTING
        better = self._places.better(view, found.pose, jolted=suspicion.jolted, far=far)
        if self._rivals.prevail(better, jolted=suspicion.jolted):
            integrity.doubt(State.LOST, "another place fits the scan better")
        else:
            suspicion.cleared()

    def _recover(self, view: View, agreeing: Pose | None) -> None:
        """One step of the search for a pose in doubt. `agreeing` is that pose, if the scan agrees with it."""
        integrity = self._integrity
        if self._recovery is None:
            last_known = view.predicted if integrity.has_pose else None
            self._recovery = Recovery(self._settings, self._rng, last_known, reckoned=integrity.reckoned)
            self.maps.forget_since(view.time - JOLT_MEMORY_S)
        finding = self._recovery.advance(view, self._places, self.maps, agreeing)
        if finding is None:
            return
        if not finding.modes:
            if integrity.has_pose:
                integrity.doubt(State.LOST, "no place on the map fits the scan")
            return
        leader = finding.modes[0].pose
        elsewhere = not same_place(leader, self._filter.pose)
        if elsewhere and integrity.has_pose and not finding.sure:  # Dead reckoning beats a poor guess.
            elsewhere = self._places.convinces(view, leader, WARY_MERIT)
        if elsewhere or not integrity.has_pose:
            self._put(view.time, *finding.modes[0][:2])
        if finding.sure:
            self._recovery, self._suspicion, self._rivals = None, Suspicion(), Rivals()
            integrity.placed("the place that was found is not confirmed yet", PROBATION_S)
        else:
            self.rival_variance = max(finding.spread + leader.distance(self._filter.pose) ** 2, 1.0)
            count = len(finding.modes)
            reason = f"{count} places fit the scan" if count > 1 else "the scan does not pin the place down"
            integrity.doubt(State.AMBIGUOUS, reason)

    def _put(self, time: float, pose: Pose, covariance: Floats) -> None:
        self._filter.place(time, pose, covariance)
        self._integrity.jumped()
        self._follow_anew()

    def _follow_anew(self) -> None:
        self._last, self._suspicion, self.map_error.adrift = None, Suspicion(), 0.0
        self._frontier, self._rivals = Frontier(), Rivals()
        self.maps.drop_passes()
        for tracker in self._trackers.values():
            tracker.restart()
        if self._cloud:
            self._cloud.seed([])

    def _keep_to_learn(self, sensor: str, view: View, found: Match | None) -> None:
        due = view.time - self._learned_at[sensor] >= LEARN_EVERY_S
        if found and due and view.doubt.position_m < LEARN_SIGMA_M and not self._suspicion.jolted:
            self._learned_at[sensor] = view.time
            self._lesson = view, found, self._filter.pose
