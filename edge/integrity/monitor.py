"""The integrity monitor: every decision on whether scans bear the pose out.

The localizer shows it each scan in three steps. `weigh` says whether the match may be fused, `judge` turns
walls and reflectors into one verdict, and `review` searches the map if the pose needs a second opinion.
"""

from collections import Counter

import numpy as np

from edge.estimate import Distrusted, Judged, Placed, Verdict
from edge.integrity.challengers import Challengers
from edge.integrity.check_schedule import JUMP_MEMORY_S, CheckSchedule
from edge.integrity.state import Integrity
from edge.integrity.unmapped import UnmappedDrive
from edge.maps.prepared import Maps
from edge.matching.matcher import Match
from edge.reflectors.tracker import ReflectorTracker, Sighting
from edge.relocalization.particles.cloud import Mode
from edge.relocalization.places import WARY_MERIT, Places, Query, same_place
from edge.relocalization.relocalizer import Relocalizer
from edge.scan.sweep import Sweep
from fleet.geometry import Pose
from fleet.states import State
from fleet.vehicle import VehicleSettings

PROBATION_S = 0.5  # Scans must agree with a place that a search found for this long.
LOST_VARIANCE = 25.0  # m2: a pose that may be anywhere is reported as at least this unsure.
LEARN_SIGMA_M = 0.15  # The dynamic map learns only from a pose this sure.


class IntegrityMonitor:
    def __init__(
        self,
        settings: VehicleSettings,
        reflectors: ReflectorTracker,
        rng: np.random.Generator,
        counters: Counter[str],
    ) -> None:
        self.integrity = Integrity()
        self._settings, self._reflectors, self._rng, self._counters = settings, reflectors, rng, counters
        self._relocalizer: Relocalizer | None = None
        self._needed_search = True  # before the present scan
        self._spread = 0.0  # m2: how far the other places are that the vehicle may be in.
        self.begin_track()

    @property
    def least_variance(self) -> float | None:
        """The variance, in m2, that covers the places where the vehicle may be. None if there is only one."""
        if not self.integrity.needs_search:
            return None
        return self._spread if self.integrity.state is State.AMBIGUOUS else LOST_VARIANCE

    def begin_track(self) -> None:
        """Forget the history of the tracked pose, because the filter was put somewhere else."""
        self._schedule, self._challengers, self._unmapped = CheckSchedule(), Challengers(), UnmappedDrive()

    def end_search(self) -> None:
        self._relocalizer = None

    def weigh(self, sweep: Sweep, match: Match | None) -> Verdict:
        """What the walls say about the matched pose."""
        self._needed_search = self.integrity.needs_search
        if not self._needed_search:  # Another sensor may have ended the search.
            self.end_search()
        if match is None:
            return Verdict.SILENT
        unbroken = self.integrity.state.is_drivable and not self._schedule.scene_jumped
        return self._unmapped.weigh(match, sweep.step, unbroken=unbroken)

    def judge(self, sweep: Sweep, walls: Verdict, sighting: Sighting | None) -> Verdict:
        """What walls and reflectors say together. This verdict counts towards the state."""
        verdict, objection = walls, "the laser sees through mapped walls"
        if sighting and (sighting.verdict is Verdict.AGREES or walls is Verdict.SILENT):
            verdict, objection = sighting.verdict, "the reflectors in view are not those of the map"
        if self.integrity.has_pose:
            self.integrity.report(Judged(sweep.time, verdict, objection))
        return verdict

    def review(
        self, maps: Maps, query: Query, match: Match | None, verdict: Verdict, pose: Pose
    ) -> Mode | None:
        """Checks a trusted pose against other places, or searches for a lost one. Returns where to move."""
        places = Places(maps.static, self._reflectors)
        if match and not self.integrity.needs_search:
            self._challenge(places, query, match, verdict, pose)
        # The scan that loses the pose reports the loss, however soon a search could end it.
        if self.integrity.needs_search and self._needed_search:
            return self._relocalize(places, maps, query, verdict, pose)
        return None

    def confirms(self, verdict: Verdict) -> bool:
        return verdict is Verdict.AGREES and self.integrity.state is State.LOCALIZED

    def may_learn(self, sweep: Sweep, verdict: Verdict) -> bool:
        """Whether the pose is good enough to add this scan to the dynamic map."""
        exploring = self._unmapped.is_under_way and verdict is not Verdict.CONTRADICTS
        steady = sweep.sigmas.position_m < LEARN_SIGMA_M and not self._schedule.scene_jumped
        return steady and not self.integrity.needs_search and (self.confirms(verdict) or exploring)

    def _challenge(self, places: Places, query: Query, match: Match, verdict: Verdict, pose: Pose) -> None:
        """Asks the search for a second opinion on the tracked pose, if one is due."""
        schedule, sweep = self._schedule, query.sweep
        schedule.note(sweep.time, sweep.sensor, sweep.points, match, pose)
        self._challengers.move(sweep.step)
        jumped = schedule.scene_jumped
        # Any mapped room fits better than an unmapped one.
        if not (schedule.is_due or self._challengers.are_due) or (self._unmapped.is_under_way and not jumped):
            return
        self._counters["pose_check"] += 1
        far = verdict is not Verdict.SILENT or self.integrity.state is State.STARTING
        better = places.better(query, match.pose, scene_jumped=jumped, far=far)
        if self._challengers.prevail(better, scene_jumped=jumped):
            self.integrity.report(Distrusted(State.LOST, "another place fits the scan better"))
        else:
            schedule.cleared()

    def _relocalize(
        self, places: Places, maps: Maps, query: Query, verdict: Verdict, pose: Pose
    ) -> Mode | None:
        """One step of the search for a lost pose."""
        integrity = self.integrity
        if self._relocalizer is None:
            last_known = query.sweep.predicted if integrity.has_pose else None
            self._relocalizer = Relocalizer(
                self._settings, self._rng, last_known, reckoned=integrity.reckoned
            )
            maps.dynamic.forget_since(query.sweep.time - JUMP_MEMORY_S)
        finding = self._relocalizer.advance(
            query, places, maps.dynamic, pose if verdict is Verdict.AGREES else None
        )
        if finding is None or not finding.modes:
            if finding and integrity.has_pose:
                integrity.report(Distrusted(State.LOST, "no place on the map fits the scan"))
            return None
        leader = finding.modes[0]
        moves = not (integrity.has_pose and same_place(leader.pose, pose))
        if moves and integrity.has_pose and not finding.sure:  # Dead reckoning beats a poor guess.
            moves = places.convinces(query, leader.pose, WARY_MERIT)
        if finding.sure:
            self._relocalizer, self._schedule, self._challengers = None, CheckSchedule(), Challengers()
            integrity.report(Placed("the place that was found is not confirmed yet", PROBATION_S))
        else:
            self._spread = max(finding.spread + (0.0 if moves else leader.pose.distance(pose) ** 2), 1.0)
            count = len(finding.modes)
            reason = f"{count} places fit the scan" if count > 1 else "the scan does not pin the place down"
            integrity.report(Distrusted(State.AMBIGUOUS, reason))
        return leader if moves else None
