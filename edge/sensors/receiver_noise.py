"""Models a GNSS receiver's error as white noise (jitter) on top of a slow error (wander)."""

from edge.measurements import GnssFix

# These are the sigmas on each axis at an HDOP of 1, by NMEA quality. Other qualities do not measure a
# position.
SIGMA_BY_QUALITY_M = {1: 3.0, 2: 1.0, 3: 3.0, 4: 0.02, 5: 0.4, 9: 1.5}
MIN_SIGMA_M = 0.005
# The least and the initial jitter, as shares of the stated variance.
MIN_JITTER, FIRST_JITTER = 0.1**2, 0.5**2
JITTER_RATE = 0.03  # The jitter is learned over about 30 fixes.
RISE_RATE, MAX_FACTOR = 0.1, 25.0  # A factor on the wander is learned at this rate, up to this limit.
REACQUIRED_FACTOR = 9.0  # After a long gap in the fixes, the factor is at least this.
# The factor grows while the normalized innovation squared, for each axis, is above the first. It is capped at
# the second.
TOLERATED_SURPRISE, MAX_SURPRISE = 1.5, 9.0


def usual_sigma_m(fix: GnssFix) -> float:
    """Returns the sigma to assume for a fix that states none, from its quality and HDOP."""
    return SIGMA_BY_QUALITY_M[fix.quality] * (max(fix.hdop, 0.7) if 0 < fix.hdop < 100 else 1.0)


class ReceiverNoise:
    """The learned variances of jitter and wander, as multiples of the variance that the receiver states.

    A slow error hardly shows in the innovations, so the wander is never taken as far below the stated
    variance.
    """

    def __init__(self) -> None:
        self._jitter, self._factor = FIRST_JITTER, 1.0
        self._last_change = 0j

    @property
    def jitter(self) -> float:
        return max(self._jitter, MIN_JITTER)

    @property
    def wander(self) -> float:
        return self._factor * max(1.0 - self.jitter, 0.25)

    def note_change(self, change: complex) -> None:
        """Learns the jitter from the error's change since the last fix, given in stated sigmas.

        The jitter is the part of each change that the next one takes back.
        """
        limit = 4 * self.jitter**0.5
        change *= limit / max(abs(change), limit)
        self._jitter += JITTER_RATE * (-0.5 * (change * self._last_change.conjugate()).real - self._jitter)
        self._last_change = change

    def note_gap(self) -> None:
        self._factor = max(self._factor, REACQUIRED_FACTOR)

    def note_surprise(self, squared_sigmas: float) -> None:
        growth = 1 + RISE_RATE * (min(squared_sigmas, MAX_SURPRISE) / TOLERATED_SURPRISE - 1)
        self._factor = min(max(self._factor * growth, 1.0), MAX_FACTOR)
