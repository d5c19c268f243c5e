"""Sums the reflector counts over each pass, which is one stretch of time with a reflector in sight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from edge.reflectors.counts import ReflectorCount
from fleet.wire.reports import MAX_NAME_CHARS, MAX_PASSES, MAX_UNSEEN, ReflectorPass, Unseen

# A pass ends when its reflector has been out of sight for this long, which is longer than a rack's post hides
# it.
OUT_OF_VIEW_S = 3.0
LONGEST_PASS_S = 20.0  # A pass also ends at this age, so that a standing vehicle reports too.
MIN_SCANS = 5  # A pass with fewer scans proves nothing, and is not reported.
IN_PLACE_M = 0.08  # A reflector that is seen within this distance of its mapped position is in place.
MIN_FOR_GAP = 3  # With fewer in view, one moved reflector would look like a wrong pose.
UNSEEN_S = 3.0  # A spell in which no expected reflector is seen is reported once it lasts this long.


@dataclass
class _Pass:
    """The running sums of one pass."""

    since: float
    until: float = 0.0
    expected: int = 0
    seen: int = 0
    dx: float = 0.0  # The offsets are summed over the scans in which the reflector was seen.
    dy: float = 0.0
    confirmed: int = 0  # Those of the `expected` scans in which other reflectors confirmed the pose.


class Passes:
    """Follows the passes that are under way, and hands over those that have ended."""

    def __init__(self) -> None:
        self.gap_m = 0.0  # The median distance of the reflectors in sight from their mapped positions.
        self._open: dict[str, _Pass] = {}
        self._unseen: dict[str, None] = {}
        self._unseen_since = 0.0

    def take(self, time: float, counts: Sequence[ReflectorCount]) -> dict[str, Any]:
        """Adds the counts since the last call, and returns the reflector fields of a `Health` report."""
        counts = [each for each in counts if len(each.id) <= MAX_NAME_CHARS]
        gaps_m = {each.id: math.hypot(each.dx, each.dy) for each in counts if 2 * each.seen >= each.expected}
        self.gap_m = median(gaps_m.values()) if len(gaps_m) >= MIN_FOR_GAP else 0.0
        in_place = {name for name, gap_m in gaps_m.items() if gap_m < IN_PLACE_M}
        for each in counts:
            held = self._open.setdefault(each.id, _Pass(time))
            held.until, held.expected, held.seen = time, held.expected + each.expected, held.seen + each.seen
            held.dx, held.dy = held.dx + each.dx * each.seen, held.dy + each.dy * each.seen
            if in_place - {each.id} and self.gap_m < IN_PLACE_M:
                held.confirmed += each.expected
        if gaps_m or not self._unseen:
            self._unseen, self._unseen_since = {}, time
        if not gaps_m:
            self._unseen |= dict.fromkeys(each.id for each in counts)
        unseen_s = round(time - self._unseen_since, 1)
        unseen = Unseen(unseen_s, list(self._unseen)[-MAX_UNSEEN:]) if unseen_s >= UNSEEN_S else None
        return {"passes": self._ended(time) or None, "unseen": unseen}

    def _ended(self, time: float) -> list[ReflectorPass]:
        ended: list[ReflectorPass] = []
        for name, held in list(self._open.items()):
            over = time - held.until >= OUT_OF_VIEW_S or time - held.since >= LONGEST_PASS_S
            if over and len(ended) < MAX_PASSES and self._open.pop(name).expected >= MIN_SCANS:
                dx, dy = (round(each / max(held.seen, 1), 3) for each in (held.dx, held.dy))
                confirmed = 2 * held.confirmed > held.expected
                ended.append(ReflectorPass(name, held.expected, held.seen, dx, dy, confirmed))
        return ended
