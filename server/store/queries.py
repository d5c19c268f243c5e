"""Runs SQL and turns its rows into typed records.

A record is a `NamedTuple` or a pydantic model whose fields are named like the columns. Queries take their
list of columns from the record, so a column is spelt once.
"""

from typing import Any, TypeVar

from sqlalchemy import Connection, CursorResult, text

_Record = TypeVar("_Record")


def run(connection: Connection, sql: str, /, **values: object) -> CursorResult[Any]:
    """Runs one statement, in which `:name` stands for the value with that keyword."""
    return connection.execute(text(sql), values)


def columns(record_type: Any, /, **computed: str) -> str:
    """Returns a record's fields as a SELECT list. `computed` has SQL for those that are no plain column."""
    names = getattr(record_type, "_fields", None) or record_type.model_fields
    return ", ".join(f"{computed[name]} AS {name}" if name in computed else name for name in names)


def fetch(connection: Connection, record_type: type[_Record], sql: str, /, **values: object) -> list[_Record]:
    """Runs a statement and makes a record of each row, by the names of its columns."""
    result = run(connection, sql, **values)
    names = list(result.keys())
    return [record_type(**dict(zip(names, row, strict=True))) for row in result.all()]


def select(
    connection: Connection, record_type: type[_Record], source: str, /, **values: object
) -> list[_Record]:
    """Reads records whose fields are all plain columns. `source` is the part of the query after FROM."""
    return fetch(connection, record_type, f"SELECT {columns(record_type)} FROM {source}", **values)


def insert(table: str, record_type: Any) -> str:
    """Returns the SQL that inserts one record, whose `_asdict()` gives the values."""
    return f"INSERT INTO {table} ({columns(record_type)}) VALUES (:{', :'.join(record_type._fields)})"
