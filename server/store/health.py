"""The keeper's way through the stored health reports."""

from collections.abc import Mapping
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Connection, text

from fleet.wire.reports import Health
from server.health.records import VehicleRecord
from server.store.columns import insert, unnest

MAX_REPORTS_A_PASS = 600  # For each vehicle, so that one backlog cannot hold up the others' alerts.

_RECORD = TypeAdapter(VehicleRecord)


class Unjudged(NamedTuple):
    vehicle_id: str
    report: Health


def take_unjudged(connection: Connection) -> list[Unjudged]:
    """The reports since the last call, each vehicle's oldest first.

    A report that arrives after a newer one was judged is history, and is passed over. Where a clock was
    set back, judging resumes at the newest report.
    """
    rows = connection.execute(
        text(
            "SELECT id, key, l.stream, h.t, h.report FROM vehicles "
            "JOIN latest l ON l.vehicle = key AND kind = 'health' "
            "LEFT JOIN judged j ON j.vehicle = key AND j.stream = l.stream, "
            "LATERAL (SELECT t, CAST(report AS text) FROM health WHERE vehicle = key AND stream = l.stream "
            "  AND t BETWEEN least(coalesce(j.t, 0), l.t) AND l.t AND t IS DISTINCT FROM j.t "
            "  ORDER BY t LIMIT :limit) h "
            "WHERE l.t IS DISTINCT FROM j.t ORDER BY key, h.t"
        ),
        {"limit": MAX_REPORTS_A_PASS},
    ).all()
    reached = {key: (key, stream, t) for _, key, stream, t, _ in rows}
    columns = {"vehicle": "int", "stream": "text", "t": "float8"}
    replace = "(vehicle) DO UPDATE SET stream = excluded.stream, t = excluded.t"
    insert(connection, "judged", columns, list(reached.values()), replace)
    return [Unjudged(row.id, Health.model_validate_json(row.report)) for row in rows]


def load_records(connection: Connection) -> dict[str, VehicleRecord]:
    query = text("SELECT id, CAST(memory AS text) FROM judged JOIN vehicles ON key = vehicle")
    rows = connection.execute(query).all()
    return {name: _RECORD.validate_json(stored) for name, stored in rows}


def save_records(connection: Connection, records: Mapping[str, VehicleRecord]) -> None:
    if records:
        rows = [(name, _RECORD.dump_json(each).decode()) for name, each in records.items()]
        new, values = unnest({"id": "text", "memory": "jsonb"}, rows)
        query = (
            f"UPDATE judged SET memory = new.memory FROM vehicles JOIN {new} USING (id) WHERE key = vehicle"
        )
        connection.execute(text(query), values)
