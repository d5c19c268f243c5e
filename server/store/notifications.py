"""Openings and closings of alerts that the webhook has yet to take."""

import json
from typing import Any, NamedTuple

from sqlalchemy import Connection, text


class Notification(NamedTuple):
    id: int
    event: str
    body: dict[str, Any]
    attempts: int


def add(connection: Connection, event: str, alert: dict[str, Any]) -> None:
    connection.execute(
        text("INSERT INTO notifications (alert, event, body) VALUES (:alert, :event, CAST(:body AS jsonb))"),
        {"alert": alert["id"], "event": event, "body": json.dumps(alert)},
    )


def claim(connection: Connection, lease_s: float) -> Notification | None:
    """The next that is due, hidden from other servers for a while. A closing waits for its opening."""
    row = connection.execute(
        text(
            "UPDATE notifications SET due_at = unix_now() + :lease_s, attempts = attempts + 1 WHERE id = ("
            "  SELECT id FROM notifications n WHERE due_at <= unix_now() "
            "  AND NOT EXISTS (SELECT FROM notifications WHERE alert = n.alert AND id < n.id) "
            "  ORDER BY due_at, id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING id, event, body, attempts"
        ),
        {"lease_s": lease_s},
    ).first()
    return Notification(*row) if row else None


def postpone(connection: Connection, notification_id: int, delay_s: float) -> None:
    query = text("UPDATE notifications SET due_at = unix_now() + :delay_s WHERE id = :id")
    connection.execute(query, {"id": notification_id, "delay_s": delay_s})


def remove(connection: Connection, notification_id: int) -> None:
    connection.execute(text("DELETE FROM notifications WHERE id = :id"), {"id": notification_id})


def drop_older(connection: Connection, age_s: float) -> int:
    query = text("DELETE FROM notifications WHERE created_at <= unix_now() - :age_s")
    return connection.execute(query, {"age_s": age_s}).rowcount
