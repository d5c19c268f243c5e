"""Judges a new version of the map against the one before it, on the same scans."""

import math
from collections import deque

import numpy as np

from edge.estimate import Estimate
from edge.maps.prepared import PreparedMap
from edge.matching.matcher import ROUGH, Fit, match
from edge.measurements import Scan
from edge.scan.points import PATH_KNOTS, deskew, sweep_s

WINDOW_SCANS = 5  # A verdict takes this many in a row, so that one odd scan decides nothing.
# A version is worse if it explains this share of a scan less. A few moved pallets make a smaller difference.
WORSE_SHARE = 0.15
MIN_OLD_SHARE = 0.4  # If the old map explains less, it is nothing to go back to.
FIRST_LOOK_S = 1.0  # The longest that a version waits for its first scans, as the laser may be out.
PROBATION_S = 600.0  # The trial lasts for this much driving, since a flaw may be at the far end of the site.
JUDGE_EVERY_S = 0.5  # Scans are compared this often while all is well. Each comparison costs two matches.
_MOVING_M_S = 0.05
_MIN_POINTS = 30
# This is fixed, since the tracker's own fit was learned on one of the maps and would favour it.
_FIT = Fit(sigma_m=0.03)


class MapTrial:
    """A trial matches scans on both versions, and compares how much of each scan they explain.

    Each map gets its own best pose, so a version whose frame was corrected by centimetres is no worse.
    """

    def __init__(self, old: PreparedMap, new: PreparedMap) -> None:
        self._maps = (old, new)
        self._shares: deque[tuple[float, float]] = deque(maxlen=WINDOW_SCANS)
        self._began = math.inf
        self._now = self._judged_at = -math.inf
        self._driven_s = 0.0

    @property
    def has_looked(self) -> bool:
        return len(self._shares) == WINDOW_SCANS or self._now - self._began >= FIRST_LOOK_S

    @property
    def is_over(self) -> bool:
        return self._driven_s >= PROBATION_S

    @property
    def objection(self) -> str | None:
        """Says why the new version is worse, or returns None if it is not."""
        shares = self._shares
        if len(shares) < WINDOW_SCANS or not all(_is_worse(*each) for each in shares):
            return None
        old, new = np.mean(shares, axis=0)
        return f"it explains {new:.0%} of the scans, against {old:.0%}"

    def observe(self, estimate: Estimate, scan: Scan | None) -> None:
        """Takes an estimate, with the scan that gave it if there was one."""
        self._began, self._now = min(self._began, estimate.time), max(self._now, estimate.time)
        if scan is None:
            return
        gap_s = scan.time - self._judged_at
        if gap_s < JUDGE_EVERY_S and self.has_looked and not (self._shares and _is_worse(*self._shares[-1])):
            return
        self._judged_at = scan.time
        if math.hypot(*estimate.twist[:2]) > _MOVING_M_S:
            self._driven_s += min(gap_s, JUDGE_EVERY_S)
        points = deskew(scan, np.outer(np.linspace(0.0, sweep_s(scan), PATH_KNOTS), estimate.twist))
        if len(points) >= _MIN_POINTS:
            old, new = (
                match(each.field, points, estimate.pose, ROUGH, _FIT).explained if each.has_walls else 0.0
                for each in self._maps
            )
            self._shares.append((old, new))


def _is_worse(old_share: float, new_share: float) -> bool:
    return old_share >= MIN_OLD_SHARE and new_share <= old_share - WORSE_SHARE
