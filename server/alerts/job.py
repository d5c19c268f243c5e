"""One pass of the alert rules: it loads what they need, runs them, and stores what changed."""

from collections.abc import Sequence
from itertools import groupby
from operator import attrgetter

from sqlalchemy import Connection

from fleet.wire.reports import Health
from server.alerts import link_rules
from server.alerts.late import raise_late_alerts
from server.alerts.lifecycle import Finding
from server.alerts.monitor import Monitor
from server.records import REFLECTOR_KINDS, SITE_KINDS, RuleMemory, place_key
from server.settings import AlertSettings
from server.store import alerts, monitoring, presence, quality, reflectors, suspects, vehicles
from server.store.database import unix_now
from server.store.reports import latest_health

_MAP_REPORTS = "its map reports"


def update_alerts(connection: Connection, settings: AlertSettings, listening_s: float) -> None:
    """Makes one pass. `listening_s` is how long the site has been able to hear vehicles without a break."""
    stored, taken = alerts.all_open(connection), monitoring.take_unjudged(connection)
    reports = [(each.vehicle_id, each.report) for each in taken if not each.is_late]
    memory = _load_memory(connection, reports) if reports else RuleMemory()
    monitor = Monitor(settings, memory, stored.values())
    now = unix_now(connection)
    _check_suspects(connection, monitor, now)
    for vehicle_id, report in reports:
        monitor.read(vehicle_id, report)
    _check_links(connection, monitor, settings, listening_s)
    _close_resurveyed(connection, monitor, now)
    _close_revoked(connection, monitor, now)
    monitoring.save_memories(connection, {name: memory.vehicles[name] for name, _ in reports})
    reflectors.save(connection, memory.reflectors)
    quality.save(connection, memory.places)
    for alert in (*monitor.closed, *(each for key, each in monitor.open.items() if each != stored.get(key))):
        alerts.save(connection, alert)
    for vehicle_id, late in groupby((each for each in taken if each.is_late), attrgetter("vehicle_id")):
        raise_late_alerts(connection, settings, vehicle_id, [each.report.t for each in late])


def _load_memory(connection: Connection, reports: Sequence[tuple[str, Health]]) -> RuleMemory:
    """Loads the memory of all vehicles, and of the reflectors and places that these reports can touch."""
    known = monitoring.load_memories(connection)
    places = {key for name, _ in reports if name in known and (key := known[name].visiting)}
    named: set[tuple[str, str]] = set()
    for _, report in reports:
        if report.map and report.position:
            places.add(place_key(report.map, *report.position))
        if report.map:
            named.update((report.map, each.id) for each in report.passes or ())
            named.update((report.map, name) for name in (report.unseen.ids if report.unseen else ()))
    surveyed = reflectors.surveyed(connection) if named else {}
    positions = {key: surveyed[key] for key in named & surveyed.keys()}
    return RuleMemory(known, reflectors.load(connection, positions), quality.load(connection, places))


def _check_links(
    connection: Connection, monitor: Monitor, settings: AlertSettings, listening_s: float
) -> None:
    """Applies the rules on silent vehicles and wrong clocks, which need no health report."""
    for vehicle_id, stopped, silent_s, now in presence.of_all_heard(connection):
        fault = link_rules.offline(silent_s, stopped, settings)
        if fault and listening_s < settings.offline_after_s:
            continue  # A silence counts only if the site was listening all that time.
        finding = Finding("offline", vehicle_id, now, fault)
        if fault and ("offline", vehicle_id) not in monitor.open:
            last = latest_health(connection, [vehicle_id]).get(vehicle_id)
            if last and last.position:
                finding = Finding("offline", vehicle_id, now, fault, last.map, *last.position)
        monitor.apply(finding)
    clocks = presence.steady_clocks(connection)
    site_s = link_rules.site_skew_s([each.skew_s for each in clocks])
    for vehicle_id, skew_s, heard_at in clocks:
        is_open = ("clock_skew", vehicle_id) in monitor.open
        fault = link_rules.clock_skew(skew_s, site_s, settings, is_open=is_open)
        monitor.apply(Finding("clock_skew", vehicle_id, heard_at, fault))


def _check_suspects(connection: Connection, monitor: Monitor, now: float) -> None:
    """Opens `divergence` for each vehicle that the merge suspects, and closes it when that ends."""
    named = {}
    for each in suspects.find(connection):
        named[each.vehicle] = f"{_MAP_REPORTS} on {each.map} are set aside: {each.reason}"
        if ("divergence", each.vehicle) not in monitor.open:
            monitor.apply(Finding("divergence", each.vehicle, each.named_at, named[each.vehicle]))
    monitor.suspects = named
    for alert in list(monitor.open.values()):
        if alert.reason.startswith(_MAP_REPORTS) and alert.subject not in named:
            monitor.apply(Finding(alert.kind, alert.subject, now, None))


def _close_resurveyed(connection: Connection, monitor: Monitor, now: float) -> None:
    """Closes the alerts of reflectors that were moved or removed in the map, which no vehicle will clear."""
    existing = [each for each in monitor.open.values() if each.kind in REFLECTOR_KINDS]
    surveyed = reflectors.surveyed(connection) if existing else {}
    for alert in existing:
        if surveyed.get((alert.map or "", alert.subject)) != (alert.x, alert.y):
            monitor.apply(Finding(alert.kind, alert.subject, now, None), at_once=True)


def _close_revoked(connection: Connection, monitor: Monitor, now: float) -> None:
    """Closes the alerts of revoked vehicles, which will never report that their fault is gone."""
    revoked = vehicles.revoked(connection) if monitor.open else set()
    for kind, subject in list(monitor.open):
        if kind not in SITE_KINDS and subject in revoked:
            monitor.apply(Finding(kind, subject, now, None), at_once=True)
