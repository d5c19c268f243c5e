"""How far the alert rules have read each vehicle's health reports, and what they remember of the vehicle."""

from collections.abc import Mapping
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Connection

from fleet.wire.reports import Health
from server.records import VehicleMemory
from server.store.columns import insert_many, unnest
from server.store.queries import run

MAX_REPORTS_A_PASS = 600  # The limit is for each vehicle, so one backlog cannot delay the others' alerts.

_MEMORY = TypeAdapter(VehicleMemory)


class Unjudged(NamedTuple):
    """A health report that the rules have not seen yet."""

    vehicle_id: str
    report: Health


def take_unjudged(connection: Connection) -> list[Unjudged]:
    """Returns the reports since the last call, each vehicle's oldest first.

    A report that arrives after a newer one was judged is passed over. Where a clock was set back, judging
    resumes at the newest report.
    """
    query = (
        "SELECT id, key, l.stream, h.t AS stamp, h.report FROM vehicles "
        "JOIN latest l ON l.vehicle = key AND kind = 'health' "
        "LEFT JOIN judged j ON j.vehicle = key AND j.stream = l.stream, "
        "LATERAL (SELECT t, CAST(report AS text) FROM health WHERE vehicle = key AND stream = l.stream "
        "  AND t BETWEEN least(coalesce(j.t, 0), l.t) AND l.t AND t IS DISTINCT FROM j.t "
        "  ORDER BY t LIMIT :limit) h "
        "WHERE l.t IS DISTINCT FROM j.t ORDER BY key, h.t"
    )
    rows = run(connection, query, limit=MAX_REPORTS_A_PASS).all()
    reached = {row.key: (row.key, row.stream, row.stamp) for row in rows}
    columns = {"vehicle": "int", "stream": "text", "t": "float8"}
    replace = "(vehicle) DO UPDATE SET stream = excluded.stream, t = excluded.t"
    insert_many(connection, "judged", columns, list(reached.values()), replace)
    return [Unjudged(row.id, Health.model_validate_json(row.report)) for row in rows]


def load_memories(connection: Connection) -> dict[str, VehicleMemory]:
    """Returns what the rules remember of every vehicle, by its id."""
    rows = run(connection, "SELECT id, CAST(memory AS text) FROM judged JOIN vehicles ON key = vehicle")
    return {row.id: _MEMORY.validate_json(row.memory) for row in rows.all()}


def save_memories(connection: Connection, memories: Mapping[str, VehicleMemory]) -> None:
    if memories:
        rows = [(name, _MEMORY.dump_json(each).decode()) for name, each in memories.items()]
        new, values = unnest({"id": "text", "memory": "jsonb"}, rows)
        query = (
            f"UPDATE judged SET memory = new.memory FROM vehicles JOIN {new} USING (id) WHERE key = vehicle"
        )
        run(connection, query, **values)
