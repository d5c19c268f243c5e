"""The table of alerts. At most one alert is open for each kind and subject."""

from sqlalchemy import Connection

from fleet.wire.commands import Action
from server.records import ACTIONS, Alert, AlertState
from server.store import commands, notifications
from server.store.queries import insert, run, select

_STORED = ", ".join(name for name in Alert.model_fields if name != "action")


def all_open(connection: Connection) -> dict[tuple[str, str], AlertState]:
    """Returns the open alerts by their kind and subject."""
    found = select(connection, AlertState, "alerts WHERE closed_at IS NULL")
    return {(each.kind, each.subject): each for each in found}


def save(connection: Connection, alert: AlertState) -> None:
    """Updates the open alert of this kind and subject, or adds one if none is open."""
    update = (
        "UPDATE alerts SET reason = :reason, seen_at = :seen_at, closed_at = :closed_at, map = :map, "
        f"x = :x, y = :y WHERE kind = :kind AND subject = :subject AND closed_at IS NULL RETURNING {_STORED}"
    )
    if not (updated := _fetch(connection, update, **alert._asdict())):
        add(connection, alert)
    elif alert.closed_at is not None:
        notifications.add(connection, "closed", updated[0])


def add(connection: Connection, alert: AlertState) -> None:
    """Adds an alert, which may be closed already, and queues its notifications for the webhook."""
    (added,) = _fetch(connection, f"{insert('alerts', AlertState)} RETURNING {_STORED}", **alert._asdict())
    notifications.add(connection, "opened", added.model_copy(update={"closed_at": None}))
    # A vehicle may not know that it diverged, and it keeps its raw input only briefly unless it is asked.
    if alert.kind == "divergence":
        commands.add(connection, alert.subject, Action.KEEP_RECORDING, "server")
    if alert.closed_at is not None:
        notifications.add(connection, "closed", added)


def absorb(connection: Connection, alert: AlertState) -> bool:
    """Returns whether a closed alert overlaps a stored one of its kind and subject.

    That is the same fault, so the stored alert is widened to cover both. If it is open, it stays open.
    """
    query = (
        "UPDATE alerts SET opened_at = least(opened_at, :opened_at), "
        "closed_at = CASE WHEN closed_at < :closed_at THEN :closed_at ELSE closed_at END "
        "WHERE id = (SELECT min(id) FROM alerts WHERE kind = :kind AND subject = :subject "
        "  AND opened_at <= :closed_at AND (closed_at IS NULL OR closed_at >= :opened_at))"
    )
    return bool(run(connection, query, **alert._asdict()).rowcount)


def acknowledge(connection: Connection, alert_id: int, name: str) -> Alert | None:
    """RuleMemory the first person who acknowledges an alert. Returns None if there is no such alert."""
    query = (
        "UPDATE alerts SET acknowledged_by = coalesce(acknowledged_by, :name), "
        f"acknowledged_at = coalesce(acknowledged_at, unix_now()) WHERE id = :id RETURNING {_STORED}"
    )
    return next(iter(_fetch(connection, query, id=alert_id, name=name)), None)


def page(
    connection: Connection,
    before: int | None,
    limit: int | None,
    *,
    is_open: bool | None = None,
    kind: str | None = None,
    subject: str | None = None,
) -> list[Alert]:
    """Returns the alerts with an id below `before`, newest first. A filter that is None takes all."""
    filters = {"id < :before": before, "kind = :kind": kind, "subject = :subject": subject}
    conditions = [{None: "true", True: "closed_at IS NULL", False: "closed_at IS NOT NULL"}[is_open]]
    conditions += [condition for condition, value in filters.items() if value is not None]
    query = f"SELECT {_STORED} FROM alerts WHERE {' AND '.join(conditions)} ORDER BY id DESC LIMIT :limit"
    return _fetch(connection, query, before=before, limit=limit, kind=kind, subject=subject)


def _fetch(connection: Connection, sql: str, /, **values: object) -> list[Alert]:
    return [
        Alert(**row._asdict(), action=ACTIONS.get(row.kind, "")) for row in run(connection, sql, **values)
    ]
