"""The keeper's way through the stored health reports."""

from typing import NamedTuple

from sqlalchemy import Connection, text

from fleet.wire.reports import Health

MAX_REPORTS_A_PASS = 600  # For each vehicle, so that one backlog cannot hold up the others' alerts.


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
    reached = {row.key: {"key": row.key, "stream": row.stream, "t": row[3]} for row in rows}
    if reached:
        connection.execute(
            text(
                "INSERT INTO judged VALUES (:key, :stream, :t) "
                "ON CONFLICT (vehicle) DO UPDATE SET stream = excluded.stream, t = excluded.t"
            ),
            list(reached.values()),
        )
    return [Unjudged(row.id, Health.model_validate_json(row.report)) for row in rows]
