"""Alerts, of which at most one is open for a kind and a subject."""

from dataclasses import asdict, fields
from typing import Any

from sqlalchemy import Connection, Row, text

from fleet.wire.commands import Action
from server.health.actions import ACTIONS
from server.health.alert import Alert
from server.store import commands, notifications

_SHOWN = (
    "id, kind, subject, severity, reason, opened_at, closed_at, map, x, y, acknowledged_by, acknowledged_at"
)
_FIELDS = [each.name for each in fields(Alert)]


def all_open(connection: Connection) -> dict[tuple[str, str], Alert]:
    """By kind and subject."""
    query = text(f"SELECT {', '.join(_FIELDS)} FROM alerts WHERE closed_at IS NULL")
    return {(row.kind, row.subject): Alert(*row) for row in connection.execute(query)}


def save(connection: Connection, alert: Alert) -> None:
    """Updates the open alert of this kind and subject, or adds one. Queues the news for the webhook."""
    update = text(
        "UPDATE alerts SET reason = :reason, seen_at = :seen_at, closed_at = :closed_at, map = :map, "
        f"x = :x, y = :y WHERE kind = :kind AND subject = :subject AND closed_at IS NULL RETURNING {_SHOWN}"
    )
    row = connection.execute(update, asdict(alert)).first()
    if row is None:
        insert = f"INSERT INTO alerts ({', '.join(_FIELDS)}) VALUES (:{', :'.join(_FIELDS)})"
        row = connection.execute(text(f"{insert} RETURNING {_SHOWN}"), asdict(alert)).one()
        notifications.add(connection, "opened", _shown(row) | {"closed_at": None})
        if alert.kind == "divergence":  # The vehicle may not know, and its input is kept only briefly.
            commands.add(connection, alert.subject, Action.KEEP_RECORDING, "server")
    if alert.closed_at is not None:
        notifications.add(connection, "closed", _shown(row))


def acknowledge(connection: Connection, alert_id: int, name: str) -> dict[str, Any] | None:
    """The first to acknowledge stays on record. None if there is no such alert."""
    query = text(
        "UPDATE alerts SET acknowledged_by = coalesce(acknowledged_by, :name), "
        f"acknowledged_at = coalesce(acknowledged_at, unix_now()) WHERE id = :id RETURNING {_SHOWN}"
    )
    row = connection.execute(query, {"id": alert_id, "name": name}).first()
    return _shown(row) if row else None


def page(
    connection: Connection,
    before: int | None,
    limit: int | None,
    *,
    is_open: bool | None = None,
    kind: str | None = None,
    subject: str | None = None,
) -> list[dict[str, Any]]:
    """Newest first."""
    filters = {"id < :before": before, "kind = :kind": kind, "subject = :subject": subject}
    conditions = [{None: "true", True: "closed_at IS NULL", False: "closed_at IS NOT NULL"}[is_open]]
    conditions += [condition for condition, value in filters.items() if value is not None]
    query = text(
        f"SELECT {_SHOWN} FROM alerts WHERE {' AND '.join(conditions)} ORDER BY id DESC LIMIT :limit"
    )
    values = {"before": before, "limit": limit, "kind": kind, "subject": subject}
    return [_shown(row) for row in connection.execute(query, values)]


def _shown(row: Row[Any]) -> dict[str, Any]:
    return row._asdict() | {"action": ACTIONS.get(row.kind, "")}
