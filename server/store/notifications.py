"""The webhook's queue: the openings and closings of alerts that have not been delivered yet."""

from sqlalchemy import Connection

from server.records import Alert, Record
from server.store.queries import columns, fetch, run


class Notification(Record):
    """One event for the webhook, `opened` or `closed`, with the alert as it was at that moment."""

    id: int
    event: str
    body: Alert
    attempts: int


def add(connection: Connection, event: str, alert: Alert) -> None:
    query = "INSERT INTO notifications (alert, event, body) VALUES (:alert, :event, CAST(:body AS jsonb))"
    run(connection, query, alert=alert.id, event=event, body=alert.model_dump_json())


def claim(connection: Connection, lease_s: float) -> Notification | None:
    """Returns the next notification that is due, and hides it from other servers for `lease_s`.

    The closing of an alert is not due until its opening has left the queue.
    """
    query = (
        "UPDATE notifications SET due_at = unix_now() + :lease_s, attempts = attempts + 1 WHERE id = ("
        "  SELECT id FROM notifications n WHERE due_at <= unix_now() "
        "  AND NOT EXISTS (SELECT FROM notifications WHERE alert = n.alert AND id < n.id) "
        f"  ORDER BY due_at, id LIMIT 1 FOR UPDATE SKIP LOCKED) RETURNING {columns(Notification)}"
    )
    return next(iter(fetch(connection, Notification, query, lease_s=lease_s)), None)


def postpone(connection: Connection, notification_id: int, delay_s: float) -> None:
    query = "UPDATE notifications SET due_at = unix_now() + :delay_s WHERE id = :id"
    run(connection, query, id=notification_id, delay_s=delay_s)


def remove(connection: Connection, notification_id: int) -> None:
    run(connection, "DELETE FROM notifications WHERE id = :id", id=notification_id)


def drop_older(connection: Connection, age_s: float) -> int:
    """Deletes the notifications of this age or more, and returns how many there were."""
    query = "DELETE FROM notifications WHERE created_at <= unix_now() - :age_s"
    return run(connection, query, age_s=age_s).rowcount
