"""One pass of the rules over the stored evidence."""

from collections.abc import Iterable, Iterator

from sqlalchemy import Connection

from server.health import rules
from server.health.alert import Alert, Finding, advance
from server.settings import AlertSettings
from server.store import alerts, health, presence, suspects
from server.store.database import unix_now

_MAP_REPORTS = "its map reports"


def review(connection: Connection, settings: AlertSettings, listening_s: float) -> None:
    """`listening_s` is how long the site has been able to hear vehicles without a break."""
    stored = alerts.all_open(connection)
    current: dict[tuple[str, str], Alert] = dict(stored)
    for finding in (*_findings(connection, settings, listening_s), *_suspects(connection, stored.values())):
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


def _suspects(connection: Connection, open_alerts: Iterable[Alert]) -> Iterator[Finding]:
    """Those that the merge names, and those that it no longer does."""
    named = {each["vehicle"]: each for each in suspects.find(connection)}
    for vehicle_id, each in named.items():
        fault = f"{_MAP_REPORTS} on {each['map']} are set aside: {each['reason']}"
        yield Finding("divergence", vehicle_id, each["named_at"], fault)
    for alert in open_alerts:
        if alert.reason.startswith(_MAP_REPORTS) and alert.subject not in named:
            yield Finding(alert.kind, alert.subject, unix_now(connection), None)
