"""One pass of the rules over the stored evidence."""

from collections.abc import Iterator

from sqlalchemy import Connection

from server.health import rules
from server.health.alert import Alert, Finding, advance
from server.settings import AlertSettings
from server.store import alerts, health, presence


def review(connection: Connection, settings: AlertSettings, listening_s: float) -> None:
    """`listening_s` is how long the site has been able to hear vehicles without a break."""
    stored = alerts.all_open(connection)
    current: dict[tuple[str, str], Alert] = dict(stored)
    for finding in _findings(connection, settings, listening_s):
        key = (finding.kind, finding.subject)
        alert = advance(current.pop(key, None), finding, settings.clear_after_s)
        if alert and alert.closed_at is None:
            current[key] = alert
        elif alert:
            alerts.save(connection, alert)
    for key, alert in current.items():
        if alert != stored.get(key):
            alerts.save(connection, alert)


def _findings(connection: Connection, settings: AlertSettings, listening_s: float) -> Iterator[Finding]:
    for vehicle_id, report in health.take_unjudged(connection):
        yield Finding("laser_outage", vehicle_id, report.t, rules.laser_outage(report, settings))
    for vehicle_id, stopped, silent_s, now in presence.of_all_heard(connection):
        fault = rules.offline(silent_s, stopped, settings)
        if not fault or listening_s >= settings.offline_after_s:  # Else the silence may be the site's own.
            yield Finding("offline", vehicle_id, now, fault)
