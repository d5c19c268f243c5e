"""Rules on a silent scanner, a silent vehicle and a wrong clock.

Each is a pure function from evidence to a fault in plain words, or None.
"""

from collections.abc import Sequence
from statistics import median

from fleet.wire.reports import Health, SensorHealth
from server.settings import AlertSettings

FIRST_SCAN_GRACE_S = 10.0  # A scanner that is switched on with the vehicle takes this long to spin up.
_MIN_CLOCKS = 3  # Fewer have no majority.
_OTHER_REFERENCES = {"gnss", "landmarks", "pose"}  # A vehicle with one of these may have no scanner at all.


def laser_outage(health: Health, settings: AlertSettings) -> str | None:
    """Uses only the report's own times, so it does not matter how late the report arrives."""
    scanners = [sensor for sensor in health.sensors if sensor.kind == "laser"]
    if scanners:
        faults = (_scanner_fault(scanner, health, settings.laser_outage_after_s) for scanner in scanners)
        return "; ".join(filter(None, faults)) or None
    running_s = health.t - health.started
    expected = not any(sensor.kind in _OTHER_REFERENCES for sensor in health.sensors)
    if expected and running_s > max(FIRST_SCAN_GRACE_S, settings.laser_outage_after_s):
        return f"no scan has arrived in the {running_s:.1f} s since the agent started"
    return None


def scanner_name(scanner: SensorHealth) -> str:
    return f"scanner {scanner.name}" if scanner.name else "the scanner"


def _scanner_fault(scanner: SensorHealth, health: Health, limit_s: float) -> str | None:
    name = scanner_name(scanner)
    if (silent_s := health.t - scanner.last) > limit_s:
        return f"{name} has sent no scan for {silent_s:.1f} s"
    if scanner.frozen_s and scanner.frozen_s > limit_s / 4:  # Repeats on the move leave no doubt.
        return f"{name} has sent the same scan for {scanner.frozen_s:.1f} s while the vehicle moved"
    if scanner.last_nonempty is None:
        empty_s, limit_s = scanner.last - health.started, max(limit_s, FIRST_SCAN_GRACE_S)
    else:
        empty_s = scanner.last - scanner.last_nonempty
    return f"{name} has sent only empty scans for {empty_s:.1f} s" if empty_s > limit_s else None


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
