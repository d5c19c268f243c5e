"""Models a GNSS receiver's error as white noise (jitter), a slow error (wander) and an error that lasts.

The sizes of all three are learned, as multiples of the variance that the receiver states.
"""

import math
from collections import deque

from edge.measurements import GnssFix

# These are the sigmas on each axis at an HDOP of 1, by NMEA quality. Other qualities do not measure a
# position.
SIGMA_BY_QUALITY_M = {1: 3.0, 2: 1.0, 3: 3.0, 4: 0.02, 5: 0.4, 9: 1.5}
MIN_SIGMA_M = 0.005
# The least and the initial jitter, as shares of the stated variance.
MIN_JITTER, FIRST_JITTER = 0.03**2, 0.5**2
JITTER_RATE = 0.03  # The jitter is learned over about 30 fixes.
# A receiver smooths its track, so one innovation hides its wander. Their sum over this long shows it.
SPAN_S = 5.0
MAX_SURPRISE = 9.0  # That sum counts as three sigmas at most.
# The wander's level is averaged over both of these times, and the higher counts: a street between tall
# buildings raises it at once, and a quiet minute does not lower it.
RECENT_S, USUAL_S = 5.0, 300.0
FIRST_S = 30.0  # The stated level counts as much as this long a drive.
MAX_USUAL = 2.0  # A level counts for the usual one as this many times that at most, so bursts are left out.
MIN_LEVEL, MAX_LEVEL = 0.05, 100.0
REACQUIRED_FACTOR = 9.0  # After a long gap in the fixes, the level is this many times the usual one.
STEP_RATE = 0.1  # The size of the error's steps is learned over about ten of them.
# The ionosphere and the orbits add an error that holds for hours, which no drive reveals. Its variance is
# taken as this share of the usual wander's.
LASTING_SHARE = 0.5


def usual_sigma_m(fix: GnssFix) -> float:
    """Returns the sigma to assume for a fix that states none, from its quality and HDOP."""
    return SIGMA_BY_QUALITY_M[fix.quality] * (max(fix.hdop, 0.7) if 0 < fix.hdop < 100 else 1.0)


class ReceiverNoise:
    """The learned variances of one receiver's error on each axis, as multiples of the stated variance."""

    def __init__(self) -> None:
        self._jitter, self._recent, self._usual = FIRST_JITTER, 1.0, 1.0
        self._last_change, self._driven_s, self._stepped = 0j, FIRST_S, 1.0
        self._span: deque[tuple[float, complex, float]] = deque()  # times, innovations and their variances

    @property
    def jitter(self) -> float:
        return max(self._jitter, MIN_JITTER * min(self._usual, 1.0))

    @property
    def wander(self) -> float:
        return max(self._recent, self._usual) * max(1.0 - self.jitter, 0.25)

    @property
    def fresh(self) -> float:
        """The error that a solution from other satellites starts with."""
        return max(self.wander, self._stepped)

    @property
    def lasting(self) -> float:
        """A smooth track may be far off, so what it does not show of the stated variance is taken to last."""
        return max(LASTING_SHARE * self._usual, 1.0 - self._usual - self.jitter)

    def sigma_m(self, stated_m: float) -> float:
        """Returns the present sigma of a fix, which is never below the stated one."""
        return stated_m * math.sqrt(max(self.wander + self.jitter, 1.0))

    def usual_sigma_m(self, stated_m: float) -> float:
        """Returns the same without the present burst, if there is one."""
        return stated_m * math.sqrt(max(self._usual, self.jitter, 1.0))

    def note_change(self, change: complex) -> None:
        """Learns the jitter from the error's change since the last fix, given in stated sigmas.

        The jitter is the part of each change that the next one takes back.
        """
        limit = 4 * self.jitter**0.5
        change *= limit / max(abs(change), limit)
        self._jitter += JITTER_RATE * (-0.5 * (change * self._last_change.conjugate()).real - self._jitter)
        self._last_change = change

    def note_step(self, step: complex) -> None:
        """Learns from a step, given in stated sigmas. It is the difference of two errors, on two axes."""
        self._stepped += STEP_RATE * (min(abs(step) ** 2 / 4, MAX_SURPRISE * self._stepped) - self._stepped)

    def note_gap(self) -> None:
        self._recent = max(self._recent, min(REACQUIRED_FACTOR * self._usual, MAX_LEVEL))

    def note_innovation(
        self, time: float, innovation: complex, variance: float, share: float, *, moves: bool
    ) -> None:
        """Learns the wander from an innovation, of whose `variance` on each axis the wander has this `share`.

        Many receivers hold their position while they stand, so the usual level is learned only in motion.
        """
        span = self._span
        elapsed_s = time - span[-1][0] if span else 0.0
        span.append((time, innovation, variance))
        while not 0 <= time - span[0][0] < SPAN_S:
            span.popleft()
        if not 0 < elapsed_s <= SPAN_S:
            return
        surprise = abs(sum(each[1] for each in span)) ** 2 / (2 * sum(each[2] for each in span))
        level = max(self._recent, self._usual) * (1 + share * (min(surprise, MAX_SURPRISE) - 1))
        self._recent = min(self._recent + (level - self._recent) * elapsed_s / RECENT_S, MAX_LEVEL)
        if moves:
            self._driven_s = min(self._driven_s + elapsed_s, USUAL_S)
            change = min(level, MAX_USUAL * self._usual) - self._usual
            self._usual = min(max(self._usual + change * elapsed_s / self._driven_s, MIN_LEVEL), MAX_LEVEL)
