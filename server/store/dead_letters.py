"""Dead letters: the newest messages that the server refused, kept for whoever looks for the cause."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator
from sqlalchemy import Connection, text

from server.records import Record
from server.store.database import Lock, hold
from server.store.queries import insert, run, select

MAX_LETTERS = 1000
MAX_VEHICLE_LETTERS = 20  # Each vehicle has a limit, so that a faulty one cannot push out the others.
EXCERPT_BYTES = 1024


class Letter(NamedTuple):
    """A refused message on its way into the table. `excerpt` is the start of its payload."""

    vehicle: str
    kind: str
    cause: str
    detail: str
    size_bytes: int
    excerpt: bytes


class DeadLetter(Record):
    """A message that was refused. `excerpt` is the start of its payload, with binary data escaped."""

    id: int
    received_at: float
    vehicle: str
    kind: str
    cause: str
    detail: str
    size_bytes: int
    excerpt: Annotated[str, BeforeValidator(lambda data: data.decode(errors="backslashreplace"))]


def add(connection: Connection, letters: Sequence[Letter]) -> None:
    """Stores letters, and deletes the oldest that are past the limits."""
    hold(connection, Lock.DEAD_LETTERS)
    connection.execute(text(insert("dead_letters", Letter)), [each._asdict() for each in letters])
    trim = (
        "DELETE FROM dead_letters WHERE id NOT IN (SELECT id FROM "
        "(SELECT id, row_number() OVER (PARTITION BY vehicle ORDER BY id DESC) FROM dead_letters) d "
        "WHERE row_number <= :each ORDER BY id DESC LIMIT :total)"
    )
    run(connection, trim, each=MAX_VEHICLE_LETTERS, total=MAX_LETTERS)


def page(connection: Connection, before: int | None, limit: int, vehicle: str) -> list[DeadLetter]:
    """Returns the letters with an id below `before`, newest first. An empty `vehicle` takes all."""
    source = (
        "dead_letters WHERE id < coalesce(:before, id + 1) AND :vehicle IN ('', vehicle) "
        "ORDER BY id DESC LIMIT :limit"
    )
    return select(connection, DeadLetter, source, before=before, limit=limit, vehicle=vehicle)
