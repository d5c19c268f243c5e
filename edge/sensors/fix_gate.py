"""Decides what a source of absolute fixes, such as GNSS, may do to the pose and its integrity state.

A run of fixes that agree with the pose confirms it. A run of fixes that agree with each other but not with
the pose can overrule it.
"""

import logging
import math

import numpy as np

from edge.estimate import Jumped, Placed, Vouched
from edge.filter.context import SensorContext
from edge.filter.robust import Outliers
from fleet.geometry import Pose
from fleet.vehicle.fixes import FixSettings

logger = logging.getLogger(__name__)

DROPPED_SIGMAS = 5.0  # A fix with a larger innovation is not fused.
RUN_FIXES = 3  # A run takes at least this many fixes.
MAX_SIGMA = 1e3  # A stated sigma above this, in m or rad, is invalid.
MAX_COORDINATE_M = 1e8
# A confirmation holds for this many of the source's periods, within these bounds, so a fix or two may be
# missed.
HOLD_PERIODS, MIN_HOLD_S, MAX_HOLD_S = 3.5, 1.5, 10.0


class FixGate:
    """Counts one source's runs of agreeing and dropped fixes, and reports them to the integrity state."""

    def __init__(self, context: SensorContext, name: str, settings: FixSettings) -> None:
        self._context, self._name, self._settings = context, name, settings
        self.outliers = Outliers(settings.outlier_sigmas)
        if settings.outliers == "saturate":
            self.outliers = Outliers(math.inf, settings.outlier_sigmas, context.fusion.claim_slots(2))
        self._agreeing = self._dissenting = 0
        self._agreed_at = self._dissent_since = -math.inf
        self._period_s = 1.0

    def warn_once(self, counter: str, message: str) -> None:
        """Increments a counter, and logs the message the first time."""
        if not self._context.counters[counter]:
            logger.warning("%s: %s", self._name, message)
        self._context.counters[counter] += 1

    def sigma(self, stated: float, usual: float) -> float:
        """Returns the sigma that a fix states if it is valid, and otherwise `usual`."""
        if 0 < stated < MAX_SIGMA:
            return stated
        if not math.isnan(stated):
            self.warn_once(f"invalid_{self._name}_sigma", f"states a sigma of {stated:g}; using {usual:g}")
        return usual

    def agreed(self, time: float, sigma_m: float) -> None:
        """Counts a fused fix, and confirms the pose once there is a run of them."""
        if 0 < time - self._agreed_at < MAX_HOLD_S:
            self._period_s += 0.2 * (time - self._agreed_at - self._period_s)
        self._agreed_at, self._agreeing, self._dissenting = time, self._agreeing + 1, 0
        if self._agreeing >= RUN_FIXES:
            hold_s = min(max(HOLD_PERIODS * self._period_s, MIN_HOLD_S), MAX_HOLD_S)
            self._context.integrity.report(Vouched(time, hold_s, sigma_m))

    def overrules(self, time: float, sigma_m: float, *, like_the_last: bool) -> bool:
        """Counts a dropped fix, and returns whether the pose should now be moved to it.

        `like_the_last` means that it agrees with the previous dropped fix.
        """
        self._context.counters[f"{self._name}_outlier"] += 1
        if not (like_the_last and self._dissenting):
            self._dissenting, self._dissent_since = 0, time
        self._agreeing, self._dissenting = 0, self._dissenting + 1
        lasted = self._dissenting >= RUN_FIXES and time - self._dissent_since >= self._settings.overrule_s
        return lasted and self._context.integrity.yields_to(time, sigma_m)

    def move(self, time: float, pose: Pose, sigma_m: float, sigma_rad: float) -> None:
        """Puts the filter at `pose`, and reports a jump to a pose that is not confirmed yet."""
        self._context.fusion.place(time, pose, np.diag([sigma_m, sigma_m, sigma_rad]) ** 2)
        self._context.integrity.report(Jumped())
        self._context.integrity.report(Placed(f"{self._name} fixes have not confirmed the pose yet"))
        self._agreeing = self._dissenting = 0
