"""How the findings of a rule open, update and close an alert."""

from typing import NamedTuple

from server.records import SEVERITIES, AlertState


class Finding(NamedTuple):
    """What one rule says of one subject at one time."""

    kind: str
    subject: str
    t: float
    fault: str | None  # This is the fault in plain words, or None if all is well.
    map: str | None = None  # With x and y, this is where the fault shows.
    x: float | None = None
    y: float | None = None


def advance(alert: AlertState | None, finding: Finding, clear_after_s: float) -> AlertState | None:
    """Returns what a finding makes of `alert`, which is the open alert of its kind and subject, if any."""
    kind, subject, t, fault, map_name, x, y = finding
    if alert is None:
        return (
            AlertState(kind, subject, SEVERITIES[kind], fault, t, t, None, map_name, x, y) if fault else None
        )
    if fault:
        if alert.x is None and x is not None:
            alert = alert._replace(map=map_name, x=x, y=y)
        return alert._replace(reason=fault, seen_at=t)
    # The difference is absolute, so that a clock that was set back cannot hold an alert open.
    if abs(t - alert.seen_at) >= clear_after_s:
        return alert._replace(closed_at=max(t, alert.opened_at))
    return alert
