"""Rules on a silent scanner, a silent vehicle and a wrong clock.

Each is a pure function from evidence to a fault in plain words, or None.
"""

from collections.abc import Sequence
from statistics import median

from server.settings import AlertSettings

_MIN_CLOCKS = 3  # Fewer have no majority.


def offline(silent_s: float, stopped: bool, settings: AlertSettings) -> str | None:
    """Silence can only be timed at the site. A vehicle that said goodbye is not a fault."""
    if stopped or silent_s < settings.offline_after_s:
        return None
    return f"nothing has been heard from the vehicle for {silent_s:.0f} s, and it did not sign off"


def site_skew_s(skews_s: Sequence[float]) -> float:
    """What most of a fleet shares is the site's own clock, or its queue."""
    return median(skews_s) if len(skews_s) >= _MIN_CLOCKS else 0.0


def clock_skew(skew_s: float, site_s: float, settings: AlertSettings, *, is_open: bool) -> str | None:
    if min(abs(skew_s), abs(skew_s - site_s)) <= settings.clock_skew_s / (2 if is_open else 1):
        return None
    return f"the vehicle's clock is {abs(skew_s):.0f} s {'ahead of' if skew_s > 0 else 'behind'} the site's"
