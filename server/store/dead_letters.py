"""The newest messages that were refused, for whoever looks for the cause."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, text

from server.store.database import Lock, hold

MAX_LETTERS = 1000
MAX_VEHICLE_LETTERS = 20  # So that one faulty vehicle does not push out the others'.
EXCERPT_BYTES = 1024


class Letter(NamedTuple):
    vehicle: str
    kind: str
    cause: str
    detail: str
    size_bytes: int
    excerpt: bytes


def add(connection: Connection, letters: Sequence[Letter]) -> None:
    hold(connection, Lock.DEAD_LETTERS)
    insert = f"INSERT INTO dead_letters ({', '.join(Letter._fields)}) VALUES (:{', :'.join(Letter._fields)})"
    connection.execute(text(insert), [each._asdict() for each in letters])
    connection.execute(
        text(
            "DELETE FROM dead_letters WHERE id NOT IN (SELECT id FROM "
            "(SELECT id, row_number() OVER (PARTITION BY vehicle ORDER BY id DESC) FROM dead_letters) d "
            "WHERE row_number <= :each ORDER BY id DESC LIMIT :total)"
        ),
        {"each": MAX_VEHICLE_LETTERS, "total": MAX_LETTERS},
    )


def page(connection: Connection, before: int | None, limit: int, vehicle: str) -> list[dict[str, Any]]:
    """Newest first. An empty `vehicle` means all."""
    query = text(
        f"SELECT id, received_at, {', '.join(Letter._fields)} FROM dead_letters "
        "WHERE id < coalesce(:before, id + 1) AND :vehicle IN ('', vehicle) ORDER BY id DESC LIMIT :limit"
    )
    rows = connection.execute(query, {"before": before, "limit": limit, "vehicle": vehicle})
    return [row._asdict() | {"excerpt": row.excerpt.decode(errors="backslashreplace")} for row in rows]
