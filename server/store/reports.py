"""Stores the vehicles' poses, health reports and deltas. Neither repeats nor order change the result."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sqlalchemy import Connection

from fleet.bounds import rounded_up
from fleet.wire.reports import DeltaReport, Health, PoseBatch, Report
from fleet.wire.topics import Up
from server.store import poses
from server.store.columns import insert_many
from server.store.queries import run


class Delivery(NamedTuple):
    """A report, with the key of its vehicle and its place in that vehicle's outbox."""

    vehicle: int
    stream: str
    seq: int
    report: Report


def stamps(deliveries: Sequence[Delivery]) -> list[float]:
    """Returns the stamp of every row that these reports put into a partitioned table."""
    reports = [each.report for each in deliveries]
    of_poses = [pose.t for each in reports if isinstance(each, PoseBatch) for pose in each.poses]
    return of_poses + [each.t for each in reports if isinstance(each, Health)]


def add(connection: Connection, deliveries: Sequence[Delivery]) -> Counter[str]:
    """Stores reports, and returns how many rows of each kind were new."""
    batches = [(each.vehicle, each.report) for each in deliveries if isinstance(each.report, PoseBatch)]
    new = Counter[str]()
    new[Up.POSES] = poses.add(connection, batches)
    new[Up.HEALTH] = _add_health(connection, deliveries)
    new[Up.DELTA] = _add_deltas(connection, deliveries)
    _keep_latest(connection, deliveries)
    return new


def latest_health(connection: Connection, ids: Collection[str] | None = None) -> dict[str, Health]:
    """Returns the current health report of these vehicles, or of all that are not revoked, in order of id."""
    query = (
        "SELECT id, CAST(report AS text) FROM latest JOIN vehicles ON key = vehicle WHERE kind = 'health' "
        f"AND {'revoked_at IS NULL' if ids is None else 'id = ANY(:ids)'} ORDER BY id"
    )
    rows = run(connection, query, ids=list(ids or ()))
    return {row.id: Health.model_validate_json(row.report) for row in rows.all()}


def health_page(
    connection: Connection, vehicle: int, span: tuple[float, float], after: float, limit: int | None
) -> list[Health]:
    """Returns a vehicle's health reports after `after`, oldest first. `span` includes both its ends."""
    query = (
        "SELECT CAST(report AS text) FROM health WHERE vehicle = :vehicle AND t > :after "
        "AND t BETWEEN :start AND :end ORDER BY t LIMIT :limit"
    )
    rows = run(connection, query, vehicle=vehicle, after=after, start=span[0], end=span[1], limit=limit)
    return [Health.model_validate_json(each) for each in rows.scalars()]


def _add_health(connection: Connection, deliveries: Sequence[Delivery]) -> int:
    rows = [
        (report.t, vehicle, stream, seq, report.model_dump_json())
        for vehicle, stream, seq, report in deliveries
        if isinstance(report, Health)
    ]
    columns = {"t": "float8", "vehicle": "int", "stream": "text", "seq": "bigint", "report": "jsonb"}
    return insert_many(connection, "health", columns, rows)


def _add_deltas(connection: Connection, deliveries: Sequence[Delivery]) -> int:
    rows = [
        (vehicle, stream, seq, report.t, report.map, report.map_version, report.data)
        for vehicle, stream, seq, report in deliveries
        if isinstance(report, DeltaReport)
    ]
    columns = {"vehicle": "int", "stream": "text", "seq": "bigint", "t": "float8"}
    columns |= {"map": "text", "map_version": "int", "data": "bytea"}
    return insert_many(connection, "deltas", columns, rows)


def _keep_latest(connection: Connection, deliveries: Sequence[Delivery]) -> None:
    """Updates the table `latest` with each vehicle's current pose and health report.

    The current one is the one with the highest sequence number. By its stamp, one report from a wrong clock
    could stay current for years.
    """
    newest: dict[tuple[int, str], Delivery] = {}
    for each in deliveries:
        held = newest.setdefault((each.vehicle, each.report.kind), each)
        if each.stream != held.stream or each.seq > held.seq:
            newest[each.vehicle, each.report.kind] = each
    rows = []
    for vehicle, stream, seq, report in newest.values():
        if isinstance(report, PoseBatch):
            last, bound_m = max(report.with_bounds(), key=lambda each: each[0].t)
            bounds = None if bound_m is None else [rounded_up(bound_m)]
            shortened = report.model_copy(update={"poses": [last], "bounds": bounds})
            rows.append((vehicle, str(report.kind), stream, seq, last.t, shortened.model_dump_json()))
        elif isinstance(report, Health):
            rows.append((vehicle, str(report.kind), stream, seq, report.t, report.model_dump_json()))
    columns = {"vehicle": "int", "kind": "text", "stream": "text", "seq": "bigint"}
    columns |= {"t": "float8", "report": "jsonb"}
    if_newer = (
        "(vehicle, kind) DO UPDATE "
        "SET stream = excluded.stream, seq = excluded.seq, t = excluded.t, report = excluded.report "
        "WHERE excluded.stream <> latest.stream OR excluded.seq > latest.seq"
    )
    insert_many(connection, "latest", columns, rows, if_newer)
