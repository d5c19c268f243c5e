"""One scanner's condition, from its scans alone."""

import math
from collections import deque
from itertools import pairwise
from typing import Any

import numpy as np

from edge.measurements import Scan
from fleet.arrays import Floats
from fleet.kernel import leaf

FROZEN_REPEATS = 3  # Drivers repeat a scan now and then.
LOOK_EVERY_S = 0.45  # Dirt and loads stay, so most scans need no look.
SECTORS = 12
COVERED_M = 0.35  # Nothing that a vehicle drives past stays this near.
FULL_SHARE = 0.9  # Of a sector's beams.
COVERED_FOR_M, DARK_FOR_M = 2.0, 10.0  # Of travel. Open floor gives no returns either, for a while.
SPECKLE_GAIN = 0.25  # About two seconds.
RATE_SCANS, RATE_GAPS_IGNORED = 16, 3  # The longest gaps are outages or stalls, not a rate.
USUAL_S = 600.0  # What is usual for a scanner is learned over this long.
WORTH_TELLING = 0.05  # A share; smaller changes are not sent.


class ScannerCondition:
    def __init__(self) -> None:
        self._ranges, self._fresh_at, self._repeats, self._moved = b"", 0.0, 0, False
        self._times: deque[float] = deque(maxlen=RATE_SCANS + 1)
        self._looked_at, self._travel_m = -math.inf, 0.0
        # A sector that was never clear is the vehicle's own body.
        self._clear_at_m = np.full(SECTORS, np.inf)
        self._blocked: tuple[float, float] | None = None
        self._speckle = self._usual_speckle = self._rate_hz = self._usual_hz = math.nan

    @property
    def is_frozen(self) -> bool:
        """Only motion proves it: a coarse scanner at rest may well repeat itself."""
        return self._repeats >= FROZEN_REPEATS and self._moved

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
        """Fields of `SensorHealth`."""
        found: dict[str, Any] = {"blocked": self._blocked}
        if self.is_frozen:
            found["frozen_s"] = round(max(self._times[-1] - self._fresh_at, 0.0), 2)
        if self._speckle - self._usual_speckle > WORTH_TELLING:
            found["speckle"] = round(self._speckle - self._usual_speckle, 2)
        if self._rate_hz < (1 - 4 * WORTH_TELLING) * self._usual_hz:
            found["rates_hz"] = round(self._rate_hz, 1), round(self._usual_hz, 1)
        return found

    def _time_scans(self) -> None:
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
        if len(scan.ranges) < 2 * SECTORS:
            return
        near_m = scan.geometry.range_max_m / 4
        speckle, first, last = _survey(scan.ranges, near_m, self._travel_m, self._clear_at_m)
        if math.isnan(speckle):
            return
        if math.isnan(self._speckle):
            self._speckle = self._usual_speckle = speckle
        self._speckle += SPECKLE_GAIN * (speckle - self._speckle)
        if self._speckle - self._usual_speckle < 2 * WORTH_TELLING:
            self._usual_speckle += (speckle - self._usual_speckle) * LOOK_EVERY_S / USUAL_S
        self._blocked = None
        if first >= 0:
            ends = scan.geometry.directions[[first, last]].tolist()
            start, end = (round(math.atan2(y, x), 2) for x, y in ends)
            self._blocked = start, end


@leaf
def _survey(ranges: Floats, near_m: float, travel_m: float, clear_at_m: Floats) -> tuple[float, int, int]:
    """The speckle, or NaN with no return at all, and the first and last blocked beam, or -1.

    Notes in `clear_at_m` which sectors are clear now.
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
        # Open floor lies between far walls. A mask lies among near ones.
        is_open_floor = not is_covered and 2 * close <= count and math.isfinite(clear_at_m[sector])
        if useful / (end - start) >= 1 - FULL_SHARE or is_open_floor:
            clear_at_m[sector] = travel_m
        if travel_m - clear_at_m[sector] > (COVERED_FOR_M if is_covered else DARK_FOR_M):
            first, last = start if first < 0 else first, end - 1
    return changes / count, first, last
