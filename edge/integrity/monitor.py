"""The integrity monitor: every decision on whether scans bear the pose out.

The localizer shows it each scan in three steps. `weigh` says whether the match may be fused, `judge` counts
walls and reflectors towards the odds of the tracked pose, and `review` holds that pose against other places.
"""

import math
from collections import Counter

from edge.estimate import (
    BOUND_SIGMAS,
    DECISIVE_NATS,
    MAX_NATS,
    PLACE_M,
    Distrusted,
    Judged,
    Likelihood,
    Placed,
)
from edge.filter.filter import Filter
from edge.integrity.hypotheses import Hypotheses
from edge.integrity.inquiry import VIEW_M, Inquiry, could_be_far
from edge.integrity.prior import Reach
from edge.integrity.slip import SlipAllowance
from edge.integrity.state import LOST_M, Integrity
from edge.maps.prepared import Maps
from edge.matching.likelihood import likelihood
from edge.matching.matcher import Match
from edge.reflectors.tracker import Sighting
from edge.relocalization.places import Query
from edge.relocalization.search import places_nats
from edge.relocalization.searches import Searches
from edge.scan.continuity import Continuity
from edge.scan.sweep import Sweep
from fleet.geometry import Pose, Region
from fleet.states import State
from fleet.vehicle import VehicleSettings

MAX_UNMAPPED_M = 20.0  # So far may a vehicle drive on its dynamic map alone.


class IntegrityMonitor:
    def __init__(self, settings: VehicleSettings, searches: Searches, counters: Counter[str]) -> None:
        self.integrity, self.slip = Integrity(), SlipAllowance()
        self._radius_m, self._counters, self._inquiry = settings.search_radius_m, counters, Inquiry(searches)
        self._last_known: Pose | None = None  # Where the pose was when it was last trusted.
        self._is_searching = False  # The inquiry is for a pose that needs a search, and not a routine check.
        self._scan, self._agrees, self._is_pinned, self._matched_at = Likelihood(), False, False, -math.inf
        self.begin_track()

    def begin_track(self) -> None:
        """Forgets the history of the tracked pose, because the filter was put somewhere else."""
        self._continuity, self._unmapped_m, self._is_proven = Continuity(), 0.0, False
        self._cleared: tuple[Pose, float] | None = (
            None  # Where a check last found nothing, and at what `through`.
        )
        self.slip.clear()

    def restart(self) -> None:
        """Forgets the other hypotheses too, because the map or the pose was set from outside."""
        self._inquiry.reset()
        self._last_known = None

    @property
    def hypotheses_m(self) -> float | None:
        """The distance that covers the other places where the vehicle may be. None if it may be anywhere."""
        held = self._inquiry.hypotheses
        if self.integrity.needs_search and not (held and held.complete and held.is_on_map):
            return None
        return held.radius_m() if held else 0.0

    def slip_m(self) -> float:
        """The allowance for a slip. Any sensor but the scanners ends it by confirming the pose."""
        if self.integrity.agreed_at > self._matched_at:
            self._matched_at = self.integrity.agreed_at
            self.slip.clear()
        return self.slip.along_m

    def weigh(self, sweep: Sweep, match: Match | None, maps: Maps) -> bool:
        """Whether the walls agree with the matched pose."""
        self._scan, self._agrees, self._is_pinned = Likelihood(), False, False
        if match is None:
            return False
        pool = maps.dynamic.pool
        scan = likelihood(maps.static.field, sweep.pieces, match.pose, (pool.grid, pool.surfels))
        on_map = scan.mapped + scan.through > DECISIVE_NATS
        self._unmapped_m = 0.0 if on_map else self._unmapped_m + sweep.step.distance(Pose())
        may_explore = self.integrity.state.is_drivable and self._unmapped_m < MAX_UNMAPPED_M
        self._scan = scan = scan if may_explore else scan._replace(learned=0.0)
        self._agrees = match.pinned >= 2 and scan.total + scan.learned > MAX_NATS
        return self._agrees

    def judge(self, sweep: Sweep, match: Match | None, sighting: Sighting | None, pose: Pose) -> bool:
        """Counts the scan for or against the tracked pose. True if it agrees with it."""
        integrity, scan = self.integrity, self._scan
        if not integrity.has_pose:
            return False
        stars = sighting.likelihood if sighting else Likelihood()
        self._note_slip(sweep, match, sighting)
        # Clutter hides the map, so beams that end early do not count against the pose.
        nats = scan.mapped + scan.learned + scan.through
        nats = (nats if self._agrees else min(nats, 0.0)) + (
            stars.total if stars.mapped or stars.through else 0.0
        )
        self._scan, self._agrees = scan.plus(stars), nats > 0
        if self._continuity.is_broken(sweep, pose):
            self._counters["scene_jump"] += 1
            self._inquiry.reset()
            state = State.STARTING if integrity.state is State.STARTING else State.LOST
            integrity.report(Distrusted(state, "the view changed as if the vehicle had been carried off"))
        objection = "the laser sees through mapped walls" if scan.through < stars.through else _NO_REFLECTORS
        self._matched_at = max(self._matched_at, sweep.time)
        integrity.report(Judged(sweep.time, min(nats, 0.0) if self._is_unchecked() else nats, objection))
        self._is_proven |= integrity.state is State.LOCALIZED
        return self._agrees

    def _is_unchecked(self) -> bool:
        """Whether a pose that is not drivable yet still waits for a second opinion."""
        is_due = self._cleared is None and could_be_far(self._scan, self._places_nats)
        return not self.integrity.state.is_drivable and (is_due or self._inquiry.hypotheses is not None)

    _places_nats = 0.0

    def _note_slip(self, sweep: Sweep, match: Match | None, sighting: Sighting | None) -> None:
        slip = self.slip
        if sighting and sighting.matches >= 2 and sighting.likelihood.total > 0:
            slip.clear()
        elif match and not self._agrees:  # The scan should have fitted, so the whole step is in question.
            slip.widen(sweep.step.distance(Pose()))
        elif match:
            x, y, information = match.weakest
            self._is_pinned = match.pinned == 3 and information * PLACE_M**2 > 100
            if slip.across_m < PLACE_M or not self._is_pinned:
                slip.pin_across(slip.direction if self._is_pinned and slip.along_m >= PLACE_M else (x, y))
            if self._is_pinned and slip.along_m < PLACE_M:
                slip.clear()

    def may_learn(self) -> bool:
        """Whether the pose is good enough to add the scan to the dynamic map."""
        return self._agrees and self.integrity.state is State.LOCALIZED and self._inquiry.hypotheses is None

    def review(self, sweep: Sweep, query: Query, fusion: Filter, maps: Maps) -> Pose | None:
        """Takes a search's result, and asks for the next. Returns the pose to move to, if there is one."""
        integrity, inquiry = self.integrity, self._inquiry
        self._places_nats = places_nats(query.prepared.area_m2, None)
        if integrity.needs_search != self._is_searching:  # The trust was lost, or another sensor restored it.
            self._is_searching = integrity.needs_search
            inquiry.reset()
            if self._is_searching:
                maps.dynamic.forget_since(sweep.time - 3.0)
        if integrity.has_pose and (self._last_known is None or not integrity.needs_search):
            self._last_known = fusion.pose
        inquiry.move(sweep.step)
        held = inquiry.take(sweep.time)
        moved = self._conclude(held, fusion.pose) if held else None
        self._is_searching = integrity.needs_search
        if not inquiry.is_waiting and not (moved and not integrity.needs_search):
            self._ask(sweep, query, moved or fusion.pose, fusion)
        return moved

    def _conclude(self, held: Hypotheses, pose: Pose) -> Pose | None:
        """Reports what the odds say. Returns the leader's pose if the filter should go there."""
        integrity, inquiry = self.integrity, self._inquiry
        leader = inquiry.pose_of(held.leader)
        is_likely = held.is_on_map and (not integrity.has_pose or held.probabilities()[held.leader] > 0.01)
        moves = is_likely and (not integrity.has_pose or held.leader > 0 or leader.distance(pose) > PLACE_M)
        if held.is_decided:
            if moves or integrity.needs_search:
                if integrity.state.is_drivable:
                    integrity.report(Distrusted(State.LOST, ""))
                integrity.report(Placed("the place that was found is not confirmed yet"))
            if held.complete and self._is_pinned:
                self.slip.clear()
            if len(held.each) == 1 or moves:
                inquiry.hypotheses, self._cleared = None, (pose, self._scan.through)
        elif held.unbroken and not integrity.needs_search and held.radius_m() <= LOST_M:
            return None
        elif held.is_on_map:
            count = sum(each > 1e-3 for each in held.probabilities())
            reason = f"{count} places fit the scan" if count > 1 else "the scan does not pin the place down"
            integrity.report(Distrusted(State.AMBIGUOUS, reason))
            if moves:
                inquiry.hypotheses = held.led_by(held.leader)
        elif integrity.has_pose and not integrity.reckoned:
            integrity.report(Distrusted(State.LOST, "no place on the map fits the scan"))
        return leader if moves else None

    def _ask(self, sweep: Sweep, query: Query, pose: Pose, fusion: Filter) -> None:
        integrity, inquiry, held = self.integrity, self._inquiry, self._inquiry.hypotheses
        if held and (held.unbroken or (held.complete and held.is_on_map)):
            inquiry.follow(sweep.time, query, pose)
        elif inquiry.may_search(sweep.time) and (integrity.needs_search or self._is_check_due(pose)):
            self._counters["search" if integrity.needs_search else "pose_check"] += 1
            region = Region(self._last_known, self._radius_m) if self._last_known and self._radius_m else None
            is_unbroken = not integrity.needs_search and (self._is_proven or self._agrees)
            reach = self._reach(pose, fusion) if integrity.is_tracking else None
            inquiry.search(sweep.time, query, pose, reach, region, self._scan if is_unbroken else None)

    def _is_check_due(self, pose: Pose) -> bool:
        """Whether the tracked pose could lose against another place, and this view has not been checked."""
        scan = self._scan
        may_have_slipped = self.slip.along_m >= PLACE_M and (self._is_pinned or not self._agrees)
        is_unconfirmed = not (self._agrees or self._is_proven)
        if not (may_have_slipped or is_unconfirmed or could_be_far(scan, self._places_nats)):
            return False
        if self._cleared is None:
            return True
        place, through = self._cleared
        return not Region(place, VIEW_M, VIEW_M).holds(pose) or scan.through < through - DECISIVE_NATS

    def _reach(self, pose: Pose, fusion: Filter) -> Reach:
        xx, _, _, yy, _, yaw_variance = fusion.pose_covariance
        unsure_m, slip = BOUND_SIGMAS * math.sqrt(max(xx, yy)), self.slip
        turn_rad = BOUND_SIGMAS * math.sqrt(yaw_variance) + slip.across_m / 4
        return Reach(pose, slip.direction, unsure_m + slip.along_m, unsure_m + slip.across_m, turn_rad)


_NO_REFLECTORS = "the reflectors in view are not those of the map"
