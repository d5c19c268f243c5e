"""The keeper's way through the stored health reports."""

from collections.abc import Mapping
from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.wire.reports import Health
from server.health.records import VehicleRecord
from server.store.columns import insert, unnest

MAX_REPORTS_A_PASS = 600  # For each vehicle, so that one backlog cannot hold up the others' alerts.
# A wrong clock is off by the same in every message. One that was held up on its way is not.
STEADY_WITHIN_S, STEADY_FOR_S = 1.0, 3.0


class Clock(NamedTuple):
    vehicle_id: str
    skew_s: float
    heard_at: float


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
    return {name: VehicleRecord.model_validate_json(stored) for name, stored in rows}


def save_records(connection: Connection, records: Mapping[str, VehicleRecord]) -> None:
    if records:
        rows = [(name, each.model_dump_json()) for name, each in records.items()]
        new, values = unnest({"id": "text", "memory": "jsonb"}, rows)
        query = (
            f"UPDATE judged SET memory = new.memory FROM vehicles JOIN {new} USING (id) WHERE key = vehicle"
        )
        connection.execute(text(query), values)


def note_clocks(connection: Connection, skews_s: Mapping[int, float]) -> None:
    """By vehicle key: a message's sending time less the site's time."""
    new, values = unnest({"key": "int", "skew": "float8"}, list(skews_s.items()))
    query = text(
        "UPDATE presence SET skew_s = new.skew, "
        "skew_since = CASE WHEN abs(skew_s - new.skew) < :steady_s THEN skew_since ELSE unix_now() END "
        f"FROM {new} WHERE key = vehicle"
    )
    if skews_s:
        connection.execute(query, values | {"steady_s": STEADY_WITHIN_S})


def steady_clocks(connection: Connection) -> list[Clock]:
    """Of the vehicles that are being heard."""
    query = text(
        "SELECT id, skew_s, heard_at FROM presence JOIN vehicles ON key = vehicle "
        "WHERE heard_at - skew_since >= :for_s AND unix_now() - heard_at < :for_s"
    )
    return [Clock(*row) for row in connection.execute(query, {"for_s": STEADY_FOR_S}).all()]
