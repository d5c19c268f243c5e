"""The integrity state, which follows from the odds that the tracked pose is wrong.

Each measurement moves those odds by its likelihood ratio. The pose is drivable while they are under the
integrity risk. A look-alike place agrees with the scans too, so once trust is lost, agreeing measurements
cannot restore it: that takes a search, which ends with a `Placed` report.
"""

import math
from typing import NamedTuple

from edge.estimate import DECISIVE_NATS, MAX_NATS, Distrusted, Judged, Jumped, Placed, Report, Vouched
from fleet.states import State

UNCONFIRMED_S = 1.5  # Without an agreeing measurement for this long, the odometry carries the pose.
LOST_M = 1.0  # A pose that is this unsure is none to drive on.
LOST_FIX_SIGMAS = 8.0  # A vehicle that drives on coarse fixes may be this many of their sigmas unsure.
COARSE_M = 0.3  # Fixes worse than this cannot tell one aisle from the next.
WATCHED_S = 60.0  # Such fixes decide nothing for this long after the map was last compared with.


class Begun(NamedTuple):
    """There is a pose to start from: one that a person gave, or else one that was saved."""

    given: bool


class Aged(NamedTuple):
    """An estimate is due. Silence changes the state too."""

    time: float
    position_variance: float


class Integrity:
    """The integrity state of one localizer. It does no geometry, so tables of reports can test it."""

    def __init__(self) -> None:
        self.state, self.reason, self.epoch = State.STARTING, "no pose yet", 0
        self.has_pose, self.needs_search = False, True
        self.reckoned = False  # It needs a search only because it grew unsure: nothing has contradicted it.
        self.agreed_at = -math.inf  # When any measurement last confirmed the pose.
        self._wrong_nats = 0.0  # The log-odds that the pose is wrong.
        self._judged_at = self._matched_at = self._vouched_until = -math.inf
        self._vouched_sigma_m = 0.0

    @property
    def is_tracking(self) -> bool:
        """There is one pose, and its covariance says how good it is."""
        return not self.needs_search or self.reckoned

    def yields_to(self, time: float, sigma_m: float) -> bool:
        """Whether fixes this good may move the pose, because nothing better speaks for it."""
        finer = time < self._vouched_until and self._vouched_sigma_m < 0.5 * sigma_m
        watched = sigma_m > COARSE_M and time - self._judged_at < WATCHED_S
        return not (finer or watched or time - self._matched_at < UNCONFIRMED_S)

    def report(self, report: Report | Begun | Aged) -> None:
        """The one way to change the state."""
        match report:
            case Aged(time, position_variance):
                self._age(time, position_variance)
            case Judged(time, nats, objection):
                self._judge(time, min(max(nats, -MAX_NATS), MAX_NATS), objection)
            case Vouched(time, hold_s, sigma_m):
                self._vouch(time, hold_s, sigma_m)
            case Distrusted(state, reason):
                self._distrust(state, reason)
            case Placed(reason):
                self._place(reason)
            case Jumped():
                self.epoch, self.has_pose = self.epoch + 1, True
            case Begun(given):
                self.has_pose = True
                self._distrust(State.STARTING, "the saved pose is not confirmed yet")
                if given:
                    self._place("the given pose is not confirmed yet")

    def _distrust(self, state: State, reason: str) -> None:
        self.state, self.reason, self.needs_search, self.reckoned = state, reason, True, False

    def _place(self, reason: str) -> None:
        self.state = State.STARTING if self.state.is_drivable else self.state
        self.reason, self.needs_search, self.reckoned, self._wrong_nats = reason, False, False, 0.0

    def _vouch(self, time: float, hold_s: float, sigma_m: float) -> None:
        if self.is_tracking and self.yields_to(time, sigma_m):
            self.state, self.reason, self.needs_search, self.reckoned = State.LOCALIZED, "", False, False
            self.agreed_at, self._wrong_nats = time, -2 * DECISIVE_NATS
            self._vouched_until, self._vouched_sigma_m = time + hold_s, sigma_m

    def _judge(self, time: float, nats: float, objection: str) -> None:
        self._judged_at = time
        if nats > 0:
            self.agreed_at = self._matched_at = time
            self._vouched_sigma_m = 0.0
        if self.needs_search:
            return
        # The odds have a floor, or an hour of good scans would outweigh the ones that show a fault.
        self._wrong_nats = max(self._wrong_nats - nats, -2 * DECISIVE_NATS)
        if self._wrong_nats > (-DECISIVE_NATS if self.state.is_drivable else DECISIVE_NATS):
            self._distrust(State.LOST, objection)
        elif nats > 0 and self._wrong_nats < -DECISIVE_NATS:
            self._wrong_nats = self._wrong_nats if self.state.is_drivable else -2 * DECISIVE_NATS
            self.state, self.reason = State.LOCALIZED, ""

    def _age(self, time: float, position_variance: float) -> None:
        lost_m = max(LOST_M, LOST_FIX_SIGMAS * self._vouched_sigma_m)
        if self.state is State.LOCALIZED and time > max(
            self._matched_at + UNCONFIRMED_S, self._vouched_until
        ):
            self.state, self.reason = State.ODOMETRY_ONLY, "nothing has confirmed the pose lately"
        if self.state is State.ODOMETRY_ONLY and position_variance > lost_m**2:
            self._distrust(State.LOST, f"dead reckoning is more than {lost_m:.3g} m unsure")
            self.reckoned = True
