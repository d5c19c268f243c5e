"""One scanner's condition, from its scans alone."""

import math
from collections import deque
from typing import Any

import numpy as np

from edge.measurements import Scan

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
        gaps_s = np.sort(np.diff(self._times))
        if gaps_s[0] < 0 or gaps_s[:-RATE_GAPS_IGNORED].sum() <= 0:
            return
        self._rate_hz = float(1 / gaps_s[:-RATE_GAPS_IGNORED].mean())
        whole_hz = float(1 / gaps_s.mean())  # Scans that come in bursts must not raise what is usual.
        if math.isnan(self._usual_hz):
            self._usual_hz = whole_hz
        elif whole_hz > 0.8 * self._usual_hz:
            self._usual_hz += (whole_hz - self._usual_hz) * LOOK_EVERY_S / USUAL_S

    def _look(self, scan: Scan) -> None:
        ranges = scan.ranges
        useful = ranges > COVERED_M
        if len(ranges) < 2 * SECTORS or np.isnan(ranges).all():
            return
        speckle = np.count_nonzero(useful[1:] != useful[:-1]) / len(ranges)
        if math.isnan(self._speckle):
            self._speckle = self._usual_speckle = speckle
        self._speckle += SPECKLE_GAIN * (speckle - self._speckle)
        if self._speckle - self._usual_speckle < 2 * WORTH_TELLING:
            self._usual_speckle += (speckle - self._usual_speckle) * LOOK_EVERY_S / USUAL_S
        edges = np.arange(SECTORS + 1) * len(ranges) // SECTORS
        near = ranges < scan.geometry.range_max_m / 4
        clear, covered, close = np.add.reduceat(
            np.array([useful, ranges <= COVERED_M, near], np.float64), edges[:-1], axis=1
        ) / np.diff(edges)
        is_covered = covered > FULL_SHARE / 2
        # Open floor lies between far walls. A mask lies among near ones.
        is_blind = (clear < 1 - FULL_SHARE) & (is_covered | (close.mean() > 0.5))
        is_clear = (clear >= 1 - FULL_SHARE) | (~is_blind & np.isfinite(self._clear_at_m))
        self._clear_at_m[is_clear] = self._travel_m
        limits_m = np.where(is_covered, COVERED_FOR_M, DARK_FOR_M)
        blocked = np.flatnonzero(self._travel_m - self._clear_at_m > limits_m)
        self._blocked = None
        if len(blocked):
            beams = edges[blocked[0]], edges[blocked[-1] + 1] - 1
            first, last = (math.atan2(y, x) for x, y in scan.geometry.directions[list(beams)].tolist())
            self._blocked = round(first, 2), round(last, 2)
