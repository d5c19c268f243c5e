"""Alerts, of which at most one is open for a kind and a subject."""

from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, text

from server.health.alert import Alert

_SHOWN = "id, kind, subject, severity, reason, opened_at, closed_at"


def all_open(connection: Connection) -> dict[tuple[str, str], Alert]:
    """By kind and subject."""
    query = text(
        "SELECT kind, subject, severity, reason, opened_at, seen_at FROM alerts WHERE closed_at IS NULL"
    )
    return {(row.kind, row.subject): Alert(*row) for row in connection.execute(query)}


def save(connection: Connection, alert: Alert) -> None:
    """Updates the open alert of this kind and subject, or adds one."""
    update = text(
        "UPDATE alerts SET reason = :reason, seen_at = :seen_at, closed_at = :closed_at "
        "WHERE kind = :kind AND subject = :subject AND closed_at IS NULL"
    )
    insert = text(
        "INSERT INTO alerts (kind, subject, severity, reason, opened_at, seen_at, closed_at) "
        "VALUES (:kind, :subject, :severity, :reason, :opened_at, :seen_at, :closed_at)"
    )
    if not connection.execute(update, asdict(alert)).rowcount:
        connection.execute(insert, asdict(alert))


def page(
    connection: Connection, before: int | None, limit: int | None, *, is_open: bool | None = None
) -> list[dict[str, Any]]:
    """Newest first."""
    conditions = [{None: "true", True: "closed_at IS NULL", False: "closed_at IS NOT NULL"}[is_open]]
    if before is not None:
        conditions.append("id < :before")
    query = text(
        f"SELECT {_SHOWN} FROM alerts WHERE {' AND '.join(conditions)} ORDER BY id DESC LIMIT :limit"
    )
    return [dict(row) for row in connection.execute(query, {"before": before, "limit": limit}).mappings()]
