"""The rules on a silent vehicle and a wrong clock. Each returns a fault in plain words, or None."""

from collections.abc import Sequence
from statistics import median

from server.settings import AlertSettings

_MIN_CLOCKS = 3  # Fewer clocks than this have no majority.


def offline(silent_s: float, stopped: bool, settings: AlertSettings) -> str | None:
    """Finds a vehicle that has been silent for too long without signing off, timed on the site's clock."""
    if stopped or silent_s < settings.offline_after_s:
        return None
    return f"nothing has been heard from the vehicle for {silent_s:.0f} s, and it did not sign off"


def site_skew_s(skews_s: Sequence[float]) -> float:
    """Returns the skew that most vehicles share, which comes from the site's own clock or its queue."""
    return median(skews_s) if len(skews_s) >= _MIN_CLOCKS else 0.0


def clock_skew(skew_s: float, site_s: float, settings: AlertSettings, *, is_open: bool) -> str | None:
    """Finds a clock that is off from both the site's and the fleet's. An open alert halves the limit."""
    if min(abs(skew_s), abs(skew_s - site_s)) <= settings.clock_skew_s / (2 if is_open else 1):
        return None
    return f"the vehicle's clock is {abs(skew_s):.0f} s {'ahead of' if skew_s > 0 else 'behind'} the site's"
