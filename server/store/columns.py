"""Many rows in one statement, sent as an array for each column."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, text


def unnest(column_types: Mapping[str, str], rows: Sequence[Sequence[Any]]) -> tuple[str, dict[str, Any]]:
    """SQL for a table `new` of these rows, and its parameters. No value may be None or hold a line break.

    All but bytes travel as lines of one text, since the driver quotes a list item by item, in Python.
    """
    arrays, values = [], dict[str, Any]()
    for at, (name, kind) in enumerate(column_types.items()):
        column = [row[at] for row in rows]
        values[name] = column if kind == "bytea" else "\n".join(map(str, column))
        array = f":{name}" if kind == "bytea" else f"string_to_array(:{name}, chr(10))"
        arrays.append(f"CAST({array} AS {kind}[])")
    return f"unnest({', '.join(arrays)}) AS new({', '.join(column_types)})", values


def insert(
    connection: Connection,
    table: str,
    column_types: Mapping[str, str],
    rows: Sequence[Sequence[Any]],
    on_conflict: str = "DO NOTHING",
) -> int:
    if not rows:
        return 0
    new, values = unnest(column_types, rows)
    query = f"INSERT INTO {table} ({', '.join(column_types)}) SELECT * FROM {new} ON CONFLICT {on_conflict}"
    return connection.execute(text(query), values).rowcount
