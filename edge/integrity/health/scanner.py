"""Judges one scanner's condition from its scans alone.

It looks for four symptoms: frozen scans, blocked sectors, a falling scan rate, and speckle. Speckle is the
share of neighbouring beams of which only one has a useful return, and it rises when the window is dirty.
"""

import math
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from edge.measurements import Scan
from fleet.arrays import Floats
from fleet.kernel import leaf

FROZEN_REPEATS = 3  # A scan must repeat this often to be frozen, since drivers repeat one now and then.
LOOK_EVERY_S = 0.45  # Scans are examined only this often, since dirt and loads change slowly.
SECTORS = 12
COVERED_M = 0.35  # A return this near is of a cover. Nothing that a vehicle drives past stays so close.
FULL_SHARE = 0.9  # A sector is clear unless more than this share of its beams lack a useful return.
# A sector is blocked after this much travel while covered, or while without returns. The second is longer
# because open floor gives no returns either.
COVERED_FOR_M, DARK_FOR_M = 2.0, 10.0
SPECKLE_GAIN = 0.25  # This smooths the speckle over about two seconds.
# The rate is measured over this many gaps between scans, without the longest few, which are outages or
# stalls.
RATE_SCANS, RATE_GAPS_IGNORED = 16, 3
USUAL_S = 600.0  # What is usual for a scanner is learned over this long.
MIN_REPORTED = 0.05  # A smaller rise in speckle is not reported. The rate must fall by four times this share.


class ScannerCondition:
    """Follows one scanner's symptoms, and learns what is usual for it."""

    def __init__(self) -> None:
        self._ranges, self._fresh_at, self._repeats, self._moved = b"", 0.0, 0, False
        self._times: deque[float] = deque(maxlen=RATE_SCANS + 1)
        self._looked_at, self._travel_m = -math.inf, 0.0
        # This is the travel at which each sector was last clear. One that never was is the vehicle's own
        # body.
        self._clear_at_m = np.full(SECTORS, np.inf)
        self._blocked: tuple[float, float] | None = None
        self._speckle = self._usual_speckle = self._rate_hz = self._usual_hz = math.nan

    @property
    def is_stale(self) -> bool:
        """Whether the last scan is a repeat while the vehicle moves. At rest, coarse scanners do repeat."""
        return self._moved

    @property
    def is_frozen(self) -> bool:
        return self.is_stale and self._repeats >= FROZEN_REPEATS

    def add(self, scan: Scan, travel_m: float, *, moving: bool) -> None:
        ranges = scan.ranges.tobytes()
        if ranges == self._ranges and not np.isnan(scan.ranges).all():
            self._repeats, self._moved = self._repeats + 1, self._moved or moving
        else:
            self._ranges, self._fresh_at, self._repeats, self._moved = ranges, scan.time, 0, False
        self._times.append(scan.time)
        if abs(scan.time - self._looked_at) >= LOOK_EVERY_S and not self._repeats:
            self._looked_at, self._travel_m = scan.time, travel_m
            self._time_scans()
            self._look(scan)

    def symptoms(self) -> dict[str, Any]:
        """Returns this scanner's fields of a `SensorHealth` report."""
        found: dict[str, Any] = {"blocked": self._blocked}
        if self.is_frozen:
            found["frozen_s"] = round(max(self._times[-1] - self._fresh_at, 0.0), 2)
        if self._speckle - self._usual_speckle > MIN_REPORTED:
            found["speckle"] = round(self._speckle - self._usual_speckle, 2)
        if self._rate_hz < (1 - 4 * MIN_REPORTED) * self._usual_hz:
            found["rates_hz"] = round(self._rate_hz, 1), round(self._usual_hz, 1)
        return found

    def _time_scans(self) -> None:
        """Updates the present and the usual scan rate."""
        if len(self._times) <= RATE_SCANS:
            return
        gaps_s = sorted(later - earlier for earlier, later in pairwise(self._times))
        usual_s = sum(gaps_s[:-RATE_GAPS_IGNORED])
        if gaps_s[0] < 0 or usual_s <= 0:
            return
        self._rate_hz = (RATE_SCANS - RATE_GAPS_IGNORED) / usual_s
        whole_hz = RATE_SCANS / sum(gaps_s)  # Scans that come in bursts must not raise what is usual.
        if math.isnan(self._usual_hz):
            self._usual_hz = whole_hz
        elif whole_hz > 0.8 * self._usual_hz:
            self._usual_hz += (whole_hz - self._usual_hz) * LOOK_EVERY_S / USUAL_S

    def _look(self, scan: Scan) -> None:
        """Updates the speckle and the blocked sector from one scan."""
        if len(scan.ranges) < 2 * SECTORS:
            return
        near_m = scan.geometry.range_max_m / 4
        speckle, first, last = _survey(scan.ranges, near_m, self._travel_m, self._clear_at_m)
        if math.isnan(speckle):
            return
        if math.isnan(self._speckle):
            self._speckle = self._usual_speckle = speckle
        self._speckle += SPECKLE_GAIN * (speckle - self._speckle)
        if self._speckle - self._usual_speckle < 2 * MIN_REPORTED:
            self._usual_speckle += (speckle - self._usual_speckle) * LOOK_EVERY_S / USUAL_S
        self._blocked = None
        if first >= 0:
            ends = scan.geometry.directions[[first, last]].tolist()
            start, end = (round(math.atan2(y, x), 2) for x, y in ends)
            self._blocked = start, end


@leaf
def _survey(ranges: Floats, near_m: float, travel_m: float, clear_at_m: Floats) -> tuple[float, int, int]:
    """Returns the scan's speckle, and the first and the last blocked beam.

    The speckle is NaN if there is no return at all, and the beams are -1 if none is blocked. The sectors that
    are clear now are noted in `clear_at_m`.
    """
    count, returns, changes, close = len(ranges), 0, 0, 0
    for i in range(count):
        returns += not math.isnan(ranges[i])
        close += ranges[i] < near_m
        changes += i > 0 and (ranges[i] > COVERED_M) != (ranges[i - 1] > COVERED_M)
    if not returns:
        return math.nan, -1, -1
    first = last = -1
    for sector in range(SECTORS):
        start, end = sector * count // SECTORS, (sector + 1) * count // SECTORS
        useful = covered = 0
        for i in range(start, end):
            useful += ranges[i] > COVERED_M
            covered += ranges[i] <= COVERED_M
        is_covered = covered / (end - start) > FULL_SHARE / 2
        # A sector without returns is open floor if most other returns are far, and masked if they are near.
        is_open_floor = not is_covered and 2 * close <= count and math.isfinite(clear_at_m[sector])
        if useful / (end - start) >= 1 - FULL_SHARE or is_open_floor:
            clear_at_m[sector] = travel_m
        if travel_m - clear_at_m[sector] > (COVERED_FOR_M if is_covered else DARK_FOR_M):
            first, last = start if first < 0 else first, end - 1
    return changes / count, first, last
