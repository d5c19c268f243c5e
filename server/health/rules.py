"""The rules. Each is a pure function from evidence to a fault in plain words, or None."""

from fleet.wire.reports import Health, SensorHealth
from server.settings import AlertSettings

FIRST_SCAN_GRACE_S = 10.0  # A scanner that is switched on with the vehicle takes this long to spin up.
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


def _scanner_fault(scanner: SensorHealth, health: Health, limit_s: float) -> str | None:
    name = f"scanner {scanner.name}" if scanner.name else "the scanner"
    if (silent_s := health.t - scanner.last) > limit_s:
        return f"{name} has sent no scan for {silent_s:.1f} s"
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
