"""Sends many rows in one statement, as one array for each column.

An array travels as the lines of one text. That is faster than a list, which the driver quotes item by item in
Python.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, text


def as_lines(values: Iterable[object]) -> str:
    """Returns the parameter for `array_of`. No value may be None, be empty or hold a line break."""
    return "\n".join(map(str, values))


def array_of(parameter: str, kind: str) -> str:
    """Returns the SQL that reads a parameter from `as_lines` as an array of this type."""
    return f"CAST(string_to_array(:{parameter}, chr(10)) AS {kind}[])"


def unnest(column_types: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> tuple[str, dict[str, Any]]:
    """Returns the SQL for a table named `new` that holds these rows, and the parameters of that SQL."""
    arrays, values = [], dict[str, Any]()
    for at, (name, kind) in enumerate(column_types.items()):
        column = [row[at] for row in rows]
        values[name] = column if kind == "bytea" else as_lines(column)
        arrays.append(f"CAST(:{name} AS bytea[])" if kind == "bytea" else array_of(name, kind))
    return f"unnest({', '.join(arrays)}) AS new({', '.join(column_types)})", values


def insert_many(
    connection: Connection,
    table: str,
    column_types: Mapping[str, str],
    rows: Sequence[Sequence[Any]],
    on_conflict: str = "DO NOTHING",
) -> int:
    """Inserts rows whose values are in the order of `column_types`, and returns how many were written."""
    if not rows:
        return 0
    new, values = unnest(column_types, rows)
    query = f"INSERT INTO {table} ({', '.join(column_types)}) SELECT * FROM {new} ON CONFLICT {on_conflict}"
    return connection.execute(text(query), values).rowcount
