"""An alert, and how what a rule finds opens and closes it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

SEVERITIES = {"divergence": "critical", "laser_outage": "critical", "offline": "warning"}  # By kind


class Finding(NamedTuple):
    """What one rule says of one subject at one time."""

    kind: str
    subject: str
    t: float
    fault: str | None  # In plain words; None if all is well.


@dataclass(frozen=True)
class Alert:
    kind: str
    subject: str
    severity: str
    reason: str
    opened_at: float
    seen_at: float  # When the fault last showed.
    closed_at: float | None = None


def advance(alert: Alert | None, finding: Finding, clear_after_s: float) -> Alert | None:
    """What becomes of the open alert, if any, of the finding's kind and subject."""
    kind, subject, t, fault = finding
    if alert is None:
        return Alert(kind, subject, SEVERITIES[kind], fault, t, t) if fault else None
    if fault:
        return replace(alert, reason=fault, seen_at=t)
    if abs(t - alert.seen_at) >= clear_after_s:  # A clock that was set back must not hold it open.
        return replace(alert, closed_at=max(t, alert.opened_at))
    return alert
