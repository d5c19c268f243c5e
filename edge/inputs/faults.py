"""Counts what is wrong with one sensor's data, and warns of each kind once, by the sensor's name."""

import logging
import math
from collections import Counter

MIN_SIGMA = 1e-6  # m or rad: no sensor is this good, so less means that nobody filled it in.
MAX_SIGMA = 1e3  # From here on a sensor says that it does not know.
MAX_VALUE = 1e9  # Past any coordinate or speed, and its square is still finite.

log = logging.getLogger(__name__)


def measured(*values: float) -> tuple[float, ...]:
    """Returns the values, or raises ValueError if one is NaN or impossibly large."""
    if not sum(map(abs, values)) < MAX_VALUE:
        raise ValueError("a value that it needs is missing or impossible")
    return values


class Faults:
    """This records the faults of one sensor in the shared counters."""

    def __init__(self, sensor: str, counters: Counter[str], *, silent: bool = False) -> None:
        self.sensor, self._counters, self._silent = sensor, counters, silent
        self._warned: set[str] = set()

    def muted(self) -> "Faults":
        """Returns a copy that neither counts nor warns, for reading ahead in data that will be read again."""
        return Faults(self.sensor, Counter(), silent=True)

    def note(self, counter: str, text: str) -> None:
        self._counters[counter] += 1
        if counter not in self._warned and not self._silent:
            self._warned.add(counter)
            log.warning("%s: %s; further ones are only counted, in %s", self.sensor, text, counter)

    def sigma(self, stated: float) -> float:
        """Checks a stated sigma. Returns NaN if it cannot be true, and infinity if it marks a worthless
        reading.
        """
        if MIN_SIGMA <= stated < MAX_SIGMA:
            return stated
        worthless = stated >= MAX_SIGMA
        outcome = "leaving the reading out" if worthless else "using the vehicle file's noise"
        self.note("bad_variances", f"a stated standard deviation is {stated:g}, so {outcome}")
        return math.inf if worthless else math.nan

    def sigma_of(self, *variances: float) -> float:
        """Checks the worst of some stated variances, and returns its sigma as `sigma` does."""
        worst = next((each for each in variances if not each > 0), max(variances))  # NaN too
        return self.sigma(math.copysign(math.sqrt(abs(worst)), worst))
