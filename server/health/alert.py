"""An alert, and how what a rule finds opens and closes it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

REFLECTOR_KINDS = ("reflector_missing", "reflector_moved")
SITE_KINDS = (*REFLECTOR_KINDS, "map_stale")  # The subject of any other kind is a vehicle.
SEVERITIES = {  # By kind. Critical: the vehicle's pose cannot be relied on.
    **dict.fromkeys(("divergence", "lost", "laser_outage"), "critical"),
    **dict.fromkeys(("laser_degraded", "reflector_outage", "sensor_outage", "offline"), "warning"),
    **dict.fromkeys(("clock_skew", "calibration_drift"), "warning"),
    **dict.fromkeys(SITE_KINDS, "warning"),
}


class Finding(NamedTuple):
    """What one rule says of one subject at one time."""

    kind: str
    subject: str
    t: float
    fault: str | None  # In plain words; None if all is well.
    map: str | None = None  # With x and y: where the fault shows.
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Alert:
    kind: str
    subject: str
    severity: str
    reason: str
    opened_at: float
    seen_at: float  # When the fault last showed.
    closed_at: float | None = None
    map: str | None = None  # With x and y: where the fault first showed.
    x: float | None = None
    y: float | None = None


def advance(alert: Alert | None, finding: Finding, clear_after_s: float) -> Alert | None:
    """What becomes of the open alert, if any, of the finding's kind and subject."""
    kind, subject, t, fault, map_name, x, y = finding
    if alert is None:
        return Alert(kind, subject, SEVERITIES[kind], fault, t, t, None, map_name, x, y) if fault else None
    if fault:
        if alert.x is None and x is not None:
            alert = replace(alert, map=map_name, x=x, y=y)
        return replace(alert, reason=fault, seen_at=t)
    if abs(t - alert.seen_at) >= clear_after_s:  # A clock that was set back must not hold it open.
        return replace(alert, closed_at=max(t, alert.opened_at))
    return alert
