"""Decides whether the reflectors in the last few scans confirm the pose, contradict it, or cannot tell."""

import math

from edge.estimate import Verdict

RECENT_S = 3.0  # Sightings within this time count together, since odometry links them well enough.
CONFIRMING = 3  # This many different reflectors confirm a new pose.
RESUMING = 2  # This many confirm it again after a gap. Without a gap, one is enough.
FORGET_S = 30.0  # After this long without agreement, the pose counts as new again.


class ReflectorConsistency:
    """Remembers which reflectors were matched lately, and gives a verdict for each scan."""

    def __init__(self) -> None:
        self._seen_at: dict[int, float] = {}
        self._agreed_at = -math.inf

    def weigh(self, time: float, matched: list[int], strays: int, absent: int) -> Verdict:
        """Returns the verdict of one scan, in which the reflectors with the numbers `matched` were found.

        `strays` counts the spots that are on no reflector. `absent` counts the reflectors through whose place
        the beams pass. A covered reflector still stops the beams, so it is not absent.
        """
        if strays > max(2 * len(matched), 1) and absent >= 1 and strays + absent >= 4:
            self._seen_at.clear()
            self._agreed_at = -math.inf
            return Verdict.CONTRADICTS
        # A wrong pose in a regular layout matches some reflectors too, but leaves strays and gaps.
        if not matched or min(strays, 2 * absent) > len(matched) or strays > 2 * len(matched):
            return Verdict.SILENT
        if strays > len(matched) and time - self._agreed_at >= FORGET_S:
            return Verdict.SILENT  # A new pose must explain most of what is in view.
        self._seen_at = {number: at for number, at in self._seen_at.items() if time - at < RECENT_S}
        self._seen_at.update(dict.fromkeys(matched, time))
        gap_s = time - self._agreed_at
        unbroken = gap_s < RECENT_S and not strays
        if not unbroken and len(self._seen_at) < (RESUMING if gap_s < FORGET_S else CONFIRMING):
            return Verdict.SILENT
        self._agreed_at = time
        return Verdict.AGREES
