"""Whether the pose can be trusted. Every change of state takes evidence that lasts, so none flickers."""

import math
from typing import NamedTuple

from edge.estimate import Distrusted, Judged, Jumped, Placed, Report, Verdict, Vouched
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


class Begun(NamedTuple):
    """There is a pose to start from: one that a person gave, or else one that was saved."""

    given: bool


class Aged(NamedTuple):
    """An estimate is due. Silence changes the state too."""

    time: float
    position_variance: float


class Integrity:
    """The integrity state of one localizer."""

    def __init__(self) -> None:
        self.state = State.STARTING
        self.reason = "no pose yet"
        self.epoch = 0
        # A look-alike place agrees with the scans too, so while this is set only a search restores trust.
        self.needs_search = True
        self.reckoned = False  # The pose is in doubt for lack of verdict, and nothing has contradicted it.
        self.has_pose = False
        self._agreed_at = -math.inf
        self._unconfirmed_since: float | None = None
        self._probation_s = 0.0
        self._run = Verdict.SILENT
        self._run_since = self._run_until = 0.0
        self._run_scans = 0
        self._judged_at = self._vouched_until = -math.inf
        self._vouched_sigma_m = 0.0

    @property
    def is_tracking(self) -> bool:
        """There is one pose, and its covariance says how good it is."""
        return not self.needs_search or self.reckoned

    def yields_to(self, time: float, sigma_m: float) -> bool:
        """Whether fixes this good may move the pose: nothing better speaks for it."""
        finer = time < self._vouched_until and self._vouched_sigma_m < 0.5 * sigma_m
        watched = sigma_m > COARSE_M and time - self._judged_at < WATCHED_S
        return not (finer or watched or time - self._agreed_at < UNCONFIRMED_S)

    def report(self, report: Report | Begun | Aged) -> None:
        """The one way to change the state."""
        match report:
            case Aged(time, position_variance):
                self._age(time, position_variance)
            case Judged(time, verdict, objection):
                self._judge(time, verdict, objection)
            case Vouched(time, hold_s, sigma_m):
                self._vouch(time, hold_s, sigma_m)
            case Distrusted(state, reason):
                self._distrust(state, reason)
            case Placed(reason, probation_s):
                self._place(reason, probation_s)
            case Jumped():
                self.epoch, self.has_pose = self.epoch + 1, True
            case Begun(given):
                self.has_pose = True
                if given:
                    self.state = State.STARTING
                    self._place("the given pose is not confirmed yet", 0.0)
                else:
                    self._distrust(State.STARTING, "the saved pose is not confirmed yet")

    def _vouch(self, time: float, hold_s: float, sigma_m: float) -> None:
        if self.is_tracking and self._run is not Verdict.CONTRADICTS and self.yields_to(time, sigma_m):
            self.state, self.reason, self.needs_search, self.reckoned = State.LOCALIZED, "", False, False
            self._vouched_until, self._vouched_sigma_m = time + hold_s, sigma_m

    def _distrust(self, state: State, reason: str) -> None:
        self.state, self.reason, self.needs_search, self.reckoned = state, reason, True, False

    def _place(self, reason: str, probation_s: float) -> None:
        self.reason, self.needs_search = reason, False
        self._unconfirmed_since, self._probation_s, self._run = None, probation_s, Verdict.SILENT

    def _judge(self, time: float, verdict: Verdict, objection: str) -> None:
        self._judged_at = time
        if not self.needs_search and not self.state.is_drivable:
            self._unconfirmed_since = time if self._unconfirmed_since is None else self._unconfirmed_since
            if time - self._unconfirmed_since > CONFIRM_WITHIN_S:
                self._distrust(self.state, "scans do not confirm the pose")
                self.reckoned = self.state is State.STARTING
        if verdict is Verdict.SILENT:
            if time - self._run_until > RUN_GAP_S:
                self._run = verdict
            return
        if verdict is not self._run:
            self._run, self._run_since, self._run_scans = verdict, time, 0
        self._run_scans, self._run_until = self._run_scans + 1, time
        if verdict is Verdict.AGREES:
            self._agreed_at, self._vouched_sigma_m = time, 0.0
        if self._run_scans < RUN_SCANS or self.needs_search:
            return
        if verdict is Verdict.AGREES and time - self._run_since >= self._probation_s:
            self.state, self.reason, self._probation_s = State.LOCALIZED, "", 0.0
        elif verdict is Verdict.CONTRADICTS and time - self._run_since >= CONTRADICTED_S:
            self._distrust(State.LOST, objection)

    def _age(self, time: float, position_variance: float) -> None:
        lost_m = max(LOST_SIGMA_M, LOST_FIX_SIGMAS * self._vouched_sigma_m)
        if self.state is State.LOCALIZED and time > max(self._agreed_at + UNCONFIRMED_S, self._vouched_until):
            self.state, self.reason = State.ODOMETRY_ONLY, "nothing has confirmed the pose lately"
            self._run = Verdict.SILENT
        elif self.state is State.ODOMETRY_ONLY and position_variance > lost_m**2:
            self._distrust(State.LOST, f"dead reckoning is more than {lost_m:.3g} m unsure")
            self.reckoned = True
