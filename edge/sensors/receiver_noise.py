"""How far off a GNSS receiver is: a jitter from fix to fix, on an error that wanders."""

from edge.measurements import GnssFix

# On each axis at an HDOP of 1, by NMEA quality. Other qualities are no measurement of position.
SIGMA_BY_QUALITY_M = {1: 3.0, 2: 1.0, 3: 3.0, 4: 0.02, 5: 0.4, 9: 1.5}
MIN_SIGMA_M = 0.005
MIN_JITTER, FIRST_JITTER = 0.1**2, 0.5**2  # shares of the variance
JITTER_RATE = 0.03  # The jitter is learned over about 30 fixes.
RISE_RATE, MAX_FACTOR = 0.1, 25.0
REACQUIRED_FACTOR = 9.0
TOLERATED_SURPRISE, MAX_SURPRISE = 1.5, 9.0  # squared sigmas on each axis


def usual_sigma_m(fix: GnssFix) -> float:
    return SIGMA_BY_QUALITY_M[fix.quality] * (max(fix.hdop, 0.7) if 0 < fix.hdop < 100 else 1.0)


class ReceiverNoise:
    """Shares of the stated variance. A slow error cannot be seen, so the wander never falls far below it."""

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
        """Of the error since the last fix, in stated sigmas. Jitter is the part that is taken back."""
        limit = 4 * self.jitter**0.5
        change *= limit / max(abs(change), limit)
        self._jitter += JITTER_RATE * (-0.5 * (change * self._last_change.conjugate()).real - self._jitter)
        self._last_change = change

    def note_gap(self) -> None:
        self._factor = max(self._factor, REACQUIRED_FACTOR)

    def note_surprise(self, squared_sigmas: float) -> None:
        growth = 1 + RISE_RATE * (min(squared_sigmas, MAX_SURPRISE) / TOLERATED_SURPRISE - 1)
        self._factor = min(max(self._factor * growth, 1.0), MAX_FACTOR)
