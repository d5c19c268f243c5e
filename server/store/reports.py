"""Storing a batch of vehicles' reports, so that neither a repeat nor their order changes the result."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic_core import to_json
from sqlalchemy import Connection, text

from fleet.wire.reports import DeltaReport, Health, PoseBatch, Report
from fleet.wire.topics import Up
from server.store import poses
from server.store.columns import insert


class Delivery(NamedTuple):
    vehicle: int  # Its key
    stream: str
    seq: int
    report: Report


def stamps(deliveries: Sequence[Delivery]) -> list[float]:
    """Of every row that goes into a partitioned table."""
    reports = [each.report for each in deliveries]
    of_poses = [pose.t for each in reports if isinstance(each, PoseBatch) for pose in each.poses]
    return of_poses + [each.t for each in reports if isinstance(each, Health)]


def add(connection: Connection, deliveries: Sequence[Delivery]) -> Counter[str]:
    """Returns how many rows of each kind were new."""
    batches = [(each.vehicle, each.report) for each in deliveries if isinstance(each.report, PoseBatch)]
    new = Counter[str]()
    new[Up.POSES] = poses.add(connection, batches)
    new[Up.HEALTH] = _add_health(connection, deliveries)
    new[Up.DELTA] = _add_deltas(connection, deliveries)
    _keep_latest(connection, deliveries)
    return new


def latest_health(connection: Connection, vehicle_id: str) -> dict[str, Any] | None:
    query = text(
        "SELECT report FROM latest JOIN vehicles ON key = vehicle WHERE id = :id AND kind = 'health'"
    )
    report: dict[str, Any] | None = connection.scalar(query, {"id": vehicle_id})
    return report


def health_page(
    connection: Connection, vehicle: int, span: tuple[float, float], after: float, limit: int
) -> list[dict[str, Any]]:
    """Oldest first. `span` includes both its ends."""
    query = text(
        "SELECT report FROM health WHERE vehicle = :vehicle AND t > :after AND t BETWEEN :start AND :end "
        "ORDER BY t LIMIT :limit"
    )
    values = {"vehicle": vehicle, "after": after, "start": span[0], "end": span[1], "limit": limit}
    return list(connection.scalars(query, values))


def sensor_ages(connection: Connection) -> list[tuple[str, str, float]]:
    """Vehicle id, kind of sensor, and its age in seconds at the vehicle's newest health report."""
    query = text(
        "SELECT id, s ->> 'kind', t - CAST(s ->> 'last' AS float8) FROM latest "
        "JOIN vehicles ON key = vehicle, jsonb_array_elements(report -> 'sensors') s "
        "WHERE kind = 'health' AND revoked_at IS NULL"
    )
    return [(row[0], row[1], row[2]) for row in connection.execute(query)]


def outbox_depths(connection: Connection) -> dict[str, int]:
    query = text(
        "SELECT id, report -> 'outbox_depth' FROM latest JOIN vehicles ON key = vehicle "
        "WHERE kind = 'health' AND revoked_at IS NULL"
    )
    return {row[0]: row[1] or 0 for row in connection.execute(query)}


def _add_health(connection: Connection, deliveries: Sequence[Delivery]) -> int:
    rows = [
        (report.t, vehicle, stream, report.model_dump_json())
        for vehicle, stream, _, report in deliveries
        if isinstance(report, Health)
    ]
    columns = {"t": "float8", "vehicle": "int", "stream": "text", "report": "jsonb"}
    return insert(connection, "health", columns, rows)


def _add_deltas(connection: Connection, deliveries: Sequence[Delivery]) -> int:
    rows = [
        (vehicle, stream, seq, report.t, report.map, report.map_version, report.data)
        for vehicle, stream, seq, report in deliveries
        if isinstance(report, DeltaReport)
    ]
    columns = {"vehicle": "int", "stream": "text", "seq": "bigint", "t": "float8"}
    columns |= {"map": "text", "map_version": "int", "data": "bytea"}
    return insert(connection, "deltas", columns, rows)


def _keep_latest(connection: Connection, deliveries: Sequence[Delivery]) -> None:
    """By place in the stream, not by stamp: one stamp from a wrong clock would stay the newest for years."""
    newest: dict[tuple[int, str], Delivery] = {}
    for each in deliveries:
        held = newest.setdefault((each.vehicle, each.report.kind), each)
        if each.stream != held.stream or each.seq > held.seq:
            newest[each.vehicle, each.report.kind] = each
    rows = []
    for vehicle, stream, seq, report in newest.values():
        if isinstance(report, PoseBatch):
            last = max(report.poses)  # A row starts with its stamp.
            shortened = to_json({"map": report.map, "map_version": report.map_version, "poses": [last]})
            rows.append((vehicle, str(report.kind), stream, seq, last.t, shortened.decode()))
        elif isinstance(report, Health):
            rows.append((vehicle, str(report.kind), stream, seq, report.t, report.model_dump_json()))
    columns = {"vehicle": "int", "kind": "text", "stream": "text", "seq": "bigint"}
    columns |= {"t": "float8", "report": "jsonb"}
    if_newer = (
        "(vehicle, kind) DO UPDATE "
        "SET stream = excluded.stream, seq = excluded.seq, t = excluded.t, report = excluded.report "
        "WHERE excluded.stream <> latest.stream OR excluded.seq > latest.seq"
    )
    insert(connection, "latest", columns, rows, if_newer)
