"""The audit log, which says who changed what.

Triggers in the database record commands, map versions and decisions. Callers record every other change.
"""

import json
from typing import Any

from sqlalchemy import Connection

from server.records import Record
from server.store.queries import run, select


class AuditEntry(Record):
    """One change to the site, with its author and time."""

    id: int
    at: float
    author: str
    action: str
    subject: str
    detail: dict[str, Any]


def record(connection: Connection, author: str, action: str, subject: str, **detail: object) -> None:
    """Adds an entry. Call it in the transaction of the change, so that neither exists without the other."""
    query = (
        "INSERT INTO audit (author, action, subject, detail) "
        "VALUES (:author, :action, :subject, CAST(:detail AS jsonb))"
    )
    run(connection, query, author=author, action=action, subject=subject, detail=json.dumps(detail))


def page(
    connection: Connection, before: int | None, limit: int, *, author: str, subject: str
) -> list[AuditEntry]:
    """Returns the entries with an id below `before`, newest first. An empty filter takes all."""
    source = (
        "audit WHERE id < coalesce(:before, id + 1) "
        "AND :author IN ('', author) AND :subject IN ('', subject) ORDER BY id DESC LIMIT :limit"
    )
    return select(connection, AuditEntry, source, before=before, limit=limit, author=author, subject=subject)
