"""Whether the pose can be trusted. Every change of state takes evidence that lasts, so none flickers."""

import math

from edge.evidence import Evidence
from edge.laser.matcher import Match
from fleet.states import State

CONFIRM_SCANS = 3  # Agreeing scans in a row that confirm a new pose.
RECOVER_S = 1.0  # After `lost` they must also last this long.
CONTRADICTED_S = 1.0  # Contradiction for this long means lost,
CONTRADICTED_SCANS = 3  # given this many scans.
UNCONFIRMED_S = 1.5  # Without an agreeing scan for this long, the odometry carries the pose.
LOST_SIGMA_M = 1.0  # Dead reckoning this unsure is no pose to drive on.


def weigh(found: Match) -> Evidence:
    """Clutter only hides the map, so beams that end early count for nothing either way."""
    if found.seen_through > 0.25 and found.seen_through > 0.6 * found.explained:
        return Evidence.CONTRADICTS
    if found.pinned >= 2 and found.explained > 0.25 and found.explained > 2.5 * found.seen_through:
        return Evidence.AGREES
    return Evidence.SILENT


class Integrity:
    def __init__(self) -> None:
        self.state = State.STARTING
        self.reason = "no pose yet"
        self.epoch = 0
        self.agreed_at = -math.inf
        self._run = Evidence.SILENT
        self._run_since = 0.0
        self._run_scans = 0

    def placed(self, reason: str, jumped: bool) -> None:
        """The pose was set from outside, and is to be confirmed."""
        self.state, self.reason = State.STARTING, reason
        self.epoch += jumped
        self._run, self._run_scans = Evidence.SILENT, 0

    def judge(self, time: float, evidence: Evidence) -> None:
        if evidence is not self._run:
            self._run, self._run_since, self._run_scans = evidence, time, 0
        self._run_scans += 1
        lasted_s = time - self._run_since
        if evidence is Evidence.AGREES:
            self.agreed_at = time
            if self._run_scans >= CONFIRM_SCANS and (self.state is not State.LOST or lasted_s >= RECOVER_S):
                self.state, self.reason = State.LOCALIZED, ""
        elif (
            evidence is Evidence.CONTRADICTS
            and self._run_scans >= CONTRADICTED_SCANS
            and lasted_s >= CONTRADICTED_S
        ):
            self.state, self.reason = State.LOST, "the laser sees through mapped walls"

    def age(self, time: float, position_variance: float) -> None:
        """Called with every estimate, so that silence changes the state too."""
        if self.state is State.LOCALIZED and time - self.agreed_at > UNCONFIRMED_S:
            self.state, self.reason = State.ODOMETRY_ONLY, "no scan has matched the map lately"
        elif self.state is State.ODOMETRY_ONLY and position_variance > LOST_SIGMA_M**2:
            self.state, self.reason = State.LOST, f"dead reckoning is more than {LOST_SIGMA_M:g} m unsure"
