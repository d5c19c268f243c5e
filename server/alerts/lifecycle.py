"""An alert, and how what a rule finds opens and closes it."""

from typing import NamedTuple

from server.records import SEVERITIES, AlertState


class Finding(NamedTuple):
    """What one rule says of one subject at one time."""

    kind: str
    subject: str
    t: float
    fault: str | None  # In plain words; None if all is well.
    map: str | None = None  # With x and y: where the fault shows.
    x: float | None = None
    y: float | None = None


def advance(alert: AlertState | None, finding: Finding, clear_after_s: float) -> AlertState | None:
    """What becomes of the open alert, if any, of the finding's kind and subject."""
    kind, subject, t, fault, map_name, x, y = finding
    if alert is None:
        return (
            AlertState(kind, subject, SEVERITIES[kind], fault, t, t, None, map_name, x, y) if fault else None
        )
    if fault:
        if alert.x is None and x is not None:
            alert = alert._replace(map=map_name, x=x, y=y)
        return alert._replace(reason=fault, seen_at=t)
    if abs(t - alert.seen_at) >= clear_after_s:  # A clock that was set back must not hold it open.
        return alert._replace(closed_at=max(t, alert.opened_at))
    return alert
