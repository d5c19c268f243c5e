"""Who changed what. Triggers record commands, map versions and decisions; callers record the rest."""

import json
from typing import Any

from sqlalchemy import Connection, text


def record(connection: Connection, author: str, action: str, subject: str, **detail: object) -> None:
    """In the transaction of the change, so that neither exists without the other."""
    connection.execute(
        text(
            "INSERT INTO audit (author, action, subject, detail) "
            "VALUES (:author, :action, :subject, CAST(:detail AS jsonb))"
        ),
        {"author": author, "action": action, "subject": subject, "detail": json.dumps(detail)},
    )


def page(
    connection: Connection, before: int | None, limit: int, *, author: str, subject: str
) -> list[dict[str, Any]]:
    """Newest first. An empty filter takes all."""
    query = text(
        "SELECT id, at, author, action, subject, detail FROM audit WHERE id < coalesce(:before, id + 1) "
        "AND :author IN ('', author) AND :subject IN ('', subject) ORDER BY id DESC LIMIT :limit"
    )
    rows = connection.execute(query, {"before": before, "limit": limit, "author": author, "subject": subject})
    return [row._asdict() for row in rows]
