"""Whether the pose can be trusted. Every change of state takes evidence that lasts, so none flickers."""

import math

from edge.evidence import Evidence
from edge.laser.matcher import Match
from fleet.states import State

RUN_SCANS = 3  # So many scans of one mind, with none against, confirm or refute a pose,
CONTRADICTED_S = 1.0  # if those that refute it last this long.
RUN_GAP_S = 1.0  # A run ends after this long of scans that say nothing.
UNCONFIRMED_S = 1.5  # Without an agreeing scan for this long, the odometry carries the pose.
CONFIRM_WITHIN_S = 3.0  # A new pose that this long of scans does not confirm is searched for.
LOST_SIGMA_M = 1.0  # Dead reckoning this unsure is no pose to drive on,
LOST_FIX_SIGMAS = 8.0  # unless the vehicle drives on fixes that are not much better.
COARSE_M = 0.3  # Fixes worse than this cannot tell one aisle from the next,
WATCHED_S = 60.0  # so they decide nothing for this long after the map was last compared with.

# Shares of a scan. It contradicts a pose if this much goes through walls, also beside what the map explains.
THROUGH, THROUGH_PER_EXPLAINED = 0.25, 0.6
# The map is in view if it explains this much, or a little where both maps together know most.
IN_VIEW, GLIMPSED, MOSTLY_KNOWN = 0.25, 0.1, 0.6


def weigh(found: Match) -> Evidence:
    """Clutter only hides the map, so beams that end early count for nothing either way."""
    if found.seen_through > max(THROUGH, THROUGH_PER_EXPLAINED * found.explained):
        return Evidence.CONTRADICTS
    known = found.known > MOSTLY_KNOWN
    in_view = found.explained > (GLIMPSED if known else IN_VIEW)
    if found.pinned >= 2 and in_view and found.explained > 2 * found.seen_through:
        return Evidence.AGREES
    return Evidence.SILENT


class Integrity:
    def __init__(self) -> None:
        self.state = State.STARTING
        self.reason = "no pose yet"
        self.epoch = 0
        # A look-alike place agrees with the scans too, so while this is set only a search restores trust.
        self.in_doubt = True
        self.reckoned = False  # The pose is in doubt for lack of evidence, and nothing has contradicted it.
        self.has_pose = False
        self._agreed_at = -math.inf
        self._unconfirmed_since: float | None = None
        self._probation_s = 0.0
        self._run = Evidence.SILENT
        self._run_since = self._run_until = 0.0
        self._run_scans = 0
        self._judged_at = self._vouched_until = -math.inf
        self._vouched_sigma_m = 0.0

    @property
    def is_tracking(self) -> bool:
        """There is one pose, and its covariance says how good it is."""
        return not self.in_doubt or self.reckoned

    def yields_to(self, time: float, sigma_m: float) -> bool:
        """Whether fixes this good may move the pose: nothing better speaks for it."""
        finer = time < self._vouched_until and self._vouched_sigma_m < 0.5 * sigma_m
        watched = sigma_m > COARSE_M and time - self._judged_at < WATCHED_S
        return not (finer or watched or time - self._agreed_at < UNCONFIRMED_S)

    def vouch(self, time: float, hold_s: float, sigma_m: float) -> None:
        """A run of fixes agrees with the pose, which confirms it for `hold_s`."""
        if self.is_tracking and self._run is not Evidence.CONTRADICTS and self.yields_to(time, sigma_m):
            self.state, self.reason, self.in_doubt, self.reckoned = State.LOCALIZED, "", False, False
            self._vouched_until, self._vouched_sigma_m = time + hold_s, sigma_m

    def doubt(self, state: State, reason: str) -> None:
        self.state, self.reason, self.in_doubt, self.reckoned = state, reason, True, False

    def jumped(self) -> None:
        self.epoch += 1
        self.has_pose = True

    def given(self) -> None:
        self.state = State.STARTING
        self.placed("the given pose is not confirmed yet", 0.0)

    def placed(self, reason: str, probation_s: float) -> None:
        """There is one pose again. The state stays until scans have agreed with it for `probation_s`."""
        self.reason, self.in_doubt = reason, False
        self._unconfirmed_since, self._probation_s, self._run = None, probation_s, Evidence.SILENT

    def judge(self, time: float, evidence: Evidence, objection: str) -> None:
        """`objection` says what contradicts the pose, if anything does."""
        self._judged_at = time
        if not self.in_doubt and not self.state.is_drivable:
            self._unconfirmed_since = time if self._unconfirmed_since is None else self._unconfirmed_since
            if time - self._unconfirmed_since > CONFIRM_WITHIN_S:
                self.doubt(self.state, "scans do not confirm the pose")
                self.reckoned = self.state is State.STARTING
        if evidence is Evidence.SILENT:
            if time - self._run_until > RUN_GAP_S:
                self._run = evidence
            return
        if evidence is not self._run:
            self._run, self._run_since, self._run_scans = evidence, time, 0
        self._run_scans, self._run_until = self._run_scans + 1, time
        if evidence is Evidence.AGREES:
            self._agreed_at, self._vouched_sigma_m = time, 0.0
        if self._run_scans < RUN_SCANS or self.in_doubt:
            return
        if evidence is Evidence.AGREES and time - self._run_since >= self._probation_s:
            self.state, self.reason, self._probation_s = State.LOCALIZED, "", 0.0
        elif evidence is Evidence.CONTRADICTS and time - self._run_since >= CONTRADICTED_S:
            self.doubt(State.LOST, objection)

    def age(self, time: float, position_variance: float) -> None:
        """Called with every estimate, so that silence changes the state too."""
        lost_m = max(LOST_SIGMA_M, LOST_FIX_SIGMAS * self._vouched_sigma_m)
        if self.state is State.LOCALIZED and time > max(self._agreed_at + UNCONFIRMED_S, self._vouched_until):
            self.state, self.reason = State.ODOMETRY_ONLY, "nothing has confirmed the pose lately"
            self._run = Evidence.SILENT
        elif self.state is State.ODOMETRY_ONLY and position_variance > lost_m**2:
            self.doubt(State.LOST, f"dead reckoning is more than {lost_m:.3g} m unsure")
            self.reckoned = True
