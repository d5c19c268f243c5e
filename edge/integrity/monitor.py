"""The integrity monitor: every decision on whether scans bear the pose out.

The localizer shows it each scan in three steps. `weigh` says whether the match may be fused, `judge` counts
walls and reflectors towards the odds of the tracked pose, and `review` holds that pose against other places.
`bounded` then gives each estimate its bound.
"""

import math
from collections import Counter

from edge.estimate import BOUND_SIGMAS, DECISIVE_NATS, MISLEADING, PLACE_M, RISK, Distrusted, Judged, Placed
from edge.filter.filter import Filter
from edge.integrity.hypotheses import Hypotheses
from edge.integrity.inquiry import VIEW_M, Inquiry, could_be_far
from edge.integrity.slip import SlipAllowance
from edge.integrity.state import LOST_M, UNCONFIRMED_S, Begun, Integrity
from edge.integrity.track import Track
from edge.maps.beam_model import SURFACE_M
from edge.maps.prepared import Maps
from edge.matching.matcher import Match, unskewed
from edge.reflectors.tracker import Sighting
from edge.relocalization.places import Query
from edge.relocalization.search import places_nats
from edge.relocalization.searches import Searches
from edge.scan.continuity import Continuity
from edge.scan.sweep import Sigmas, Sweep
from fleet.geometry import Pose, Region
from fleet.states import State
from fleet.vehicle import VehicleSettings


class IntegrityMonitor:
    """Joins the tracked pose's history, the other hypotheses and the integrity state."""

    def __init__(self, settings: VehicleSettings, searches: Searches, counters: Counter[str]) -> None:
        self.integrity, self._slip, self._inquiry = Integrity(), SlipAllowance(), Inquiry(searches)
        self._radius_m, self._counters = settings.search_radius_m, counters
        self._last_known: Pose | None = None  # Where the pose was when it was last trusted.
        self._is_searching = False  # The inquiry is for a pose that needs a search, and is no routine check.
        self._judged_at, self._places_nats = -math.inf, 0.0
        self.begin_track()

    def begin_track(self) -> None:
        """Forgets the history of the tracked pose, because the filter was put somewhere else."""
        self._track = Track(self._slip)
        self._checked: tuple[Pose, float] | None = None  # The pose and its `through` at the last check.

    def start(self, *, given: bool) -> None:
        """The filter starts from a pose that a person gave, or else from a saved one."""
        self.integrity.report(Begun(given))
        self.begin_track()
        self._slip.widen(LOST_M)  # Either may be off by about this much.
        self._inquiry.reset()
        self._last_known = None

    def relocalize(self) -> None:
        self.integrity.report(Distrusted(State.STARTING, "told to search for its place"))
        self.begin_track()
        self._inquiry.reset()

    def forget_scans(self) -> None:
        """The ranges of the scans so far have proved wrong. The track goes on."""
        self._inquiry.reset()
        self._track.continuity, self._checked = Continuity(), None

    def may_calibrate(self) -> bool:
        """Whether the pose is near enough the truth that a poor fit can be blamed on the scanner."""
        has_slipped = self._track.is_proven and self._slip.along_m > LOST_M + PLACE_M
        return not (self.integrity.needs_search or has_slipped)

    def roll(self, time: float, odometer_m: float) -> None:
        """Grows the slip allowance by the wheels' travel. Any sensor but the scanners ends it by agreeing."""
        was_spinning = self._slip.is_spinning
        self._slip.roll(time, odometer_m)
        if self._slip.is_spinning and not was_spinning:
            self._counters["wheel_slip"] += 1
        if self.integrity.agreed_at > self._judged_at:
            self._judged_at = self.integrity.agreed_at
            self._slip.clear()

    @property
    def is_slipping(self) -> bool:
        return self._slip.bent_m > SURFACE_M

    @property
    def spin_m_s(self) -> float:
        """By how much spinning wheels overstate the speed. Otherwise 0."""
        return self._slip.speed_m_s * self._slip.is_spinning

    def with_slip(self, sigmas: Sigmas) -> Sigmas:
        """A prediction's sigmas, widened by what slipping wheels do to it and to the de-skewing."""
        return sigmas._replace(
            position_m=math.hypot(sigmas.position_m, 2 * self._slip.bent_m),
            forward_m_s=math.hypot(sigmas.forward_m_s, self._slip.speed_m_s),
        )

    def weigh(self, sweep: Sweep, match: Match | None, maps: Maps) -> bool:
        """Whether the walls agree with the matched pose."""
        self._places_nats = places_nats(maps.static.area_m2, None)
        self._track.weigh(sweep, match, maps, is_drivable=self.integrity.state.is_drivable)
        return self._track.agrees

    def judge(self, sweep: Sweep, match: Match | None, sighting: Sighting | None, pose: Pose) -> None:
        """Counts the scan for or against the tracked pose, which it has corrected to `pose`."""
        integrity, track, held = self.integrity, self._track, self._inquiry.hypotheses
        if not integrity.has_pose:
            return
        objection = "the laser sees through mapped walls"
        if sighting and sighting.likelihood.through < track.scan.through:
            objection = "the reflectors in view are not those of the map"
        nats = track.add(sighting)
        if self._has_jumped(sweep, match, pose):
            self._counters["scene_jump"] += 1
            self._inquiry.reset()
            track.is_proven &= self._slip.along_m >= PLACE_M  # A slip would explain it too.
            state = State.STARTING if integrity.state is State.STARTING else State.LOST
            integrity.report(Distrusted(state, "the view changed as if the vehicle had been carried off"))
        is_disputed = (
            held.leader > 0 if held else not self._checked and could_be_far(track.scan, self._places_nats)
        )
        if is_disputed and not integrity.state.is_drivable:  # A new pose waits for the second opinion.
            nats = min(nats, 0.0)
        integrity.report(Judged(sweep.time, nats, objection))
        self._judged_at = max(self._judged_at, sweep.time)
        track.is_proven |= integrity.state is State.LOCALIZED

    def review(self, sweep: Sweep, query: Query, fusion: Filter, maps: Maps) -> Pose | None:
        """Takes a search's result, and asks for the next. Returns the pose to move to, if there is one."""
        integrity, inquiry = self.integrity, self._inquiry
        if integrity.needs_search != self._is_searching:  # The trust was lost, or another sensor restored it.
            inquiry.reset()
            if integrity.needs_search:
                maps.dynamic.forget_since(sweep.time - 2 * UNCONFIRMED_S)
        if integrity.has_pose and (self._last_known is None or not integrity.needs_search):
            self._last_known = fusion.pose
        inquiry.move(sweep.step)
        held = inquiry.take(sweep.time)
        moved = self._conclude(held, fusion.pose) if held else None
        self._is_searching = integrity.needs_search
        if not inquiry.is_waiting and (integrity.needs_search or not moved):
            self._ask(sweep.time, query, moved or fusion.pose, fusion)
        return moved

    def may_learn(self) -> bool:
        """Whether the pose is good enough to add the scan to the dynamic map."""
        held = self._inquiry.hypotheses
        is_undisputed = held is None or held.probabilities()[0] > 1 - MISLEADING
        return self._track.agrees and self.integrity.state is State.LOCALIZED and is_undisputed

    def bounded(
        self, covariance: tuple[float, ...], area_m2: float, mounts_m: float
    ) -> tuple[tuple[float, ...], float]:
        """The covariance, which spans the hypotheses of a pose that is not trusted, and the bound.

        The bound adds what no covariance shows: a map that is off here, a slip, the other hypotheses, and
        `mounts_m` for scanners that are not calibrated yet.
        """
        (xx, xy, x_yaw, yy, y_yaw, yaw_yaw), held = covariance, self._inquiry.hypotheses
        others_m = self._inquiry.radius_m
        if self.integrity.needs_search and not (held and held.holds_truth):
            others_m = max(others_m, 2 * math.sqrt(area_m2), 10 * LOST_M)  # It may be anywhere.
        major = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
        bound_m = (
            BOUND_SIGMAS * math.sqrt(major)
            + math.hypot(SURFACE_M, mounts_m)
            + self._slip.along_m
            + self._slip.bent_m
            + others_m
        )
        if self.integrity.needs_search:
            least = max(others_m / 2, LOST_M) ** 2
            xx, yy = max(xx, least), max(yy, least)
        return (xx, xy, x_yaw, yy, y_yaw, yaw_yaw), bound_m

    def _has_jumped(self, sweep: Sweep, match: Match | None, pose: Pose) -> bool:
        if self.is_slipping:  # Slipping wheels bend the scans, and the allowance covers that.
            self._track.continuity = Continuity()
            return False
        if match:
            sweep = sweep._replace(points=unskewed(sweep.points, match), pieces=unskewed(sweep.pieces, match))
        # Wheels that mispredicted the pose have de-skewed the scan about as badly.
        return self._track.continuity.is_broken(sweep, pose, pose.distance(sweep.predicted))

    def _conclude(self, held: Hypotheses, pose: Pose) -> Pose | None:
        """Reports what the odds say. Returns the leader's pose if the filter should go there."""
        integrity, inquiry, track = self.integrity, self._inquiry, self._track
        leader, chances = inquiry.pose_of(held.leader), held.probabilities()
        is_elsewhere = not integrity.has_pose or held.leader > 0 or leader.distance(pose) > PLACE_M
        if (
            held.unbroken
            and held.is_fresh
            and held.complete
            and track.is_pinned
            and not integrity.needs_search
        ):
            self._slip.clear()  # The hypotheses now cover wherever it may have slipped to.
        if held.is_fresh:
            self._checked = pose, track.scan.through
        if held.is_decided and (is_elsewhere or integrity.needs_search):
            if integrity.state.is_drivable:
                integrity.report(Distrusted(State.LOST, "another place fits the scan better"))
            integrity.report(Placed("the place that was found is not confirmed yet"))
            inquiry.hypotheses = None
            return leader if is_elsewhere else None
        if not integrity.needs_search and (held.leader == 0 or not held.is_on_map):
            if len(held.each) == 1 or not held.unbroken:  # Else the bound covers the others until they fall.
                inquiry.hypotheses = None
        elif held.is_on_map:
            count = sum(each > RISK for each in chances)
            reason = f"{count} places fit the scan" if count > 1 else "the scan does not pin the place down"
            integrity.report(Distrusted(State.AMBIGUOUS, reason))
            # Dead reckoning from a proven pose beats a guess.
            if (
                is_elsewhere
                and not track.is_proven
                and (chances[held.leader] > RISK or not integrity.has_pose)
            ):
                inquiry.hypotheses = held.led_by(held.leader)
                return leader
        elif integrity.has_pose and not integrity.reckoned:
            integrity.report(Distrusted(State.LOST, "no place on the map fits the scan"))
        return None

    def _ask(self, time: float, query: Query, pose: Pose, fusion: Filter) -> None:
        """Follows the hypotheses while the true place is among them, and else searches if there is cause."""
        integrity, inquiry, track, held = self.integrity, self._inquiry, self._track, self._inquiry.hypotheses
        if integrity.needs_search:
            wants_search = not (
                held and held.is_on_map and (held.complete or (held.leader == 0 and held.unbroken))
            )
        else:
            wants_search = not (held and any(each.is_far for each in held.each)) and self._is_check_due(pose)
        if wants_search and inquiry.may_search(time):
            self._counters["search" if integrity.needs_search else "pose_check"] += 1
            if held and not integrity.needs_search:
                self._slip.widen(
                    inquiry.radius_m
                )  # The search replaces those hypotheses, so it must reach them.
            region = Region(self._last_known, self._radius_m) if self._last_known and self._radius_m else None
            is_unbroken = not integrity.needs_search and (track.is_proven or track.agrees)
            reach = (
                track.reach(pose, fusion.pose_covariance)
                if integrity.is_tracking or track.is_proven
                else None
            )
            inquiry.search(time, query, pose, reach, region, track.scan if is_unbroken else None)
        elif held and (held.unbroken or not wants_search):
            inquiry.follow(time, query, pose)

    def _is_check_due(self, pose: Pose) -> bool:
        """Whether the tracked pose could lose against another place, and this view has not been checked."""
        track = self._track
        may_have_slipped = self._slip.along_m >= PLACE_M and (track.is_pinned or not track.agrees)
        is_unconfirmed = not (track.agrees or track.is_proven)
        if not (may_have_slipped or is_unconfirmed or could_be_far(track.scan, self._places_nats)):
            return False
        if self._checked is None:
            return True
        place, through = self._checked
        return not Region(place, VIEW_M, VIEW_M).holds(pose) or track.scan.through < through - DECISIVE_NATS
