"""One pass of the rules over the stored evidence."""

from collections.abc import Sequence

from sqlalchemy import Connection

from server.health import rules
from server.health.alert import REFLECTOR_KINDS, SITE_KINDS, Finding
from server.health.judge import Judge
from server.health.records import Records, place_key
from server.settings import AlertSettings
from server.store import alerts, health, presence, quality, reflectors, suspects, vehicles
from server.store.database import unix_now

_MAP_REPORTS = "its map reports"


def review(connection: Connection, settings: AlertSettings, listening_s: float) -> None:
    """`listening_s` is how long the site has been able to hear vehicles without a break."""
    stored, reports = alerts.all_open(connection), health.take_unjudged(connection)
    judge = Judge(settings, _recall(connection, reports) if reports else Records(), stored.values())
    now = unix_now(connection)
    _judge_suspects(connection, judge, now)
    for vehicle_id, report in reports:
        judge.read(vehicle_id, report)
    _judge_links(connection, judge, settings, listening_s)
    _close_resurveyed(connection, judge, now)
    _close_revoked(connection, judge, now)
    health.save_records(connection, {name: judge.records.vehicles[name] for name, _ in reports})
    reflectors.save(connection, judge.records.reflectors)
    quality.save(connection, judge.records.places)
    for alert in (*judge.closed, *(each for key, each in judge.open.items() if each != stored.get(key))):
        alerts.save(connection, alert)


def _recall(connection: Connection, reports: Sequence[health.Unjudged]) -> Records:
    known = health.load_records(connection)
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
    return Records(known, reflectors.load(connection, positions), quality.load(connection, places))


def _judge_links(connection: Connection, judge: Judge, settings: AlertSettings, listening_s: float) -> None:
    for vehicle_id, stopped, silent_s, now in presence.of_all_heard(connection):
        fault = rules.offline(silent_s, stopped, settings)
        if not fault or listening_s >= settings.offline_after_s:  # Else the silence may be the site's own.
            record = judge.records.vehicles.get(vehicle_id)
            place = (record.map, *record.position) if record and record.position else (None, None, None)
            judge.note(Finding("offline", vehicle_id, now, fault, *place))
    clocks = presence.steady_clocks(connection)
    site_s = rules.site_skew_s([each.skew_s for each in clocks])
    for vehicle_id, skew_s, heard_at in clocks:
        is_open = ("clock_skew", vehicle_id) in judge.open
        fault = rules.clock_skew(skew_s, site_s, settings, is_open=is_open)
        judge.note(Finding("clock_skew", vehicle_id, heard_at, fault))


def _judge_suspects(connection: Connection, judge: Judge, now: float) -> None:
    """Those that the merge names, and those that it no longer does, whether or not they report."""
    named = {}
    for each in suspects.find(connection):
        vehicle_id = each["vehicle"]
        named[vehicle_id] = f"{_MAP_REPORTS} on {each['map']} are set aside: {each['reason']}"
        if ("divergence", vehicle_id) not in judge.open:
            judge.note(Finding("divergence", vehicle_id, each["named_at"], named[vehicle_id]))
    judge.suspects = named
    for alert in list(judge.open.values()):
        if alert.reason.startswith(_MAP_REPORTS) and alert.subject not in named:
            judge.note(Finding(alert.kind, alert.subject, now, None))


def _close_resurveyed(connection: Connection, judge: Judge, now: float) -> None:
    """No vehicle will ever report on a reflector that has left the map."""
    held = [each for each in judge.open.values() if each.kind in REFLECTOR_KINDS]
    surveyed = reflectors.surveyed(connection) if held else {}
    for alert in held:
        if surveyed.get((alert.map or "", alert.subject)) != (alert.x, alert.y):
            judge.note(Finding(alert.kind, alert.subject, now, None), settled=True)


def _close_revoked(connection: Connection, judge: Judge, now: float) -> None:
    """A revoked vehicle will never report that its fault is gone."""
    revoked = vehicles.revoked(connection) if judge.open else set()
    for kind, subject in list(judge.open):
        if kind not in SITE_KINDS and subject in revoked:
            judge.note(Finding(kind, subject, now, None), settled=True)
