"""Applies the alert rules to health reports that arrived after a newer one had been judged.

Such a report cannot go to the running monitor: an old report without a fault would close an alert that is
still true. Instead, a fresh monitor replays the stored reports around it, in their order. That gives it the
context which tells a cause from its symptoms. Only the vehicle's own alerts are raised this way.
"""

from collections.abc import Iterable

from sqlalchemy import Connection

from server.alerts.monitor import SETTLING_S, Monitor
from server.records import SITE_KINDS, RuleMemory
from server.settings import AlertSettings
from server.store import alerts, reports, vehicles

CONFIRMING_S = 2.0  # A fault that must show in two reports opens its alert this soon after the first.


def raise_late_alerts(
    connection: Connection, settings: AlertSettings, vehicle_id: str, stamps: Iterable[float]
) -> None:
    """Stores the alerts that a vehicle's late reports, which have these stamps, are part of."""
    key = vehicles.find(connection, [vehicle_id], revoked_too=True)[vehicle_id].key
    stale_areas = [each for each in alerts.all_open(connection).values() if each.kind == "map_stale"]
    margin_s = SETTLING_S + settings.clear_after_s
    for first, last in _spans(stamps, margin_s):
        around = reports.health_page(connection, key, (first - margin_s, last + margin_s), -1.0, None)
        monitor = Monitor(settings, RuleMemory(), stale_areas)
        for report in around:
            monitor.read(vehicle_id, report)
        # An alert that outlasts the replay ends with it. If the fault goes on, later reports raise it too.
        ended = [each._replace(closed_at=around[-1].t) for each in monitor.open.values() if around]
        for alert in (*monitor.closed, *ended):
            is_involved = alert.opened_at <= last + CONFIRMING_S and alert.seen_at >= first
            if is_involved and alert.kind not in SITE_KINDS and not alerts.absorb(connection, alert):
                alerts.add(connection, alert)


def _spans(stamps: Iterable[float], gap_s: float) -> list[tuple[float, float]]:
    """Groups stamps that are at most `gap_s` apart, and returns the first and the last of each group."""
    spans: list[tuple[float, float]] = []
    for t in sorted(stamps):
        spans.append((spans.pop()[0] if spans and t - spans[-1][1] <= gap_s else t, t))
    return spans
