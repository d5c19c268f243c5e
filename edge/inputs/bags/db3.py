"""Reads the SQLite storage of ROS 2 bags."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from edge.inputs.bags.records import Record, Topic, Wanted, topic
from edge.inputs.bags.sqlite_pages import page_size, surviving_rows

MAGIC = b"SQLite format 3\0"


def read_db3(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Yields the wanted messages. Raises EOFError at the end of a file that was cut short."""
    # Immutable leaves no files beside the bag, but would miss what a crash left in the write-ahead log.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    uri = f"{path.resolve().as_uri()}?{mode}"
    topics: dict[int, Topic] = {}
    last_id = 0
    try:
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as database:
            database.execute("PRAGMA writable_schema = ON")  # Else SQLite refuses a file that is cut short.
            listed = database.execute("SELECT id, name, type FROM topics").fetchall()
            named = {int(key): topic(str(name), str(kind), ros1=False) for key, name, kind in listed}
            topics = {key: each for key, each in named.items() if wanted(each)}
            # SQLite would fill a cut page with zeros, and pass them off as readings.
            if path.stat().st_size % page_size(path) == 0:
                keys = ",".join(map(str, topics))
                query = f"SELECT id, topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys})"
                for row_id, key, arrival_ns, data in database.execute(f"{query} ORDER BY id"):
                    yield topics[key], arrival_ns * 1e-9, data
                    last_id = row_id
                return
    except (sqlite3.Error, TypeError):
        pass  # What SQLite cannot reach may still be there.
    yield from _surviving_records(path, topics, last_id)
    raise EOFError


def _surviving_records(path: Path, topics: dict[int, Topic], last_id: int) -> Iterator[Record]:
    for row_id, values in surviving_rows(path):
        match values:  # No other table of a bag has rows of this shape.
            case [None, int(key), int(arrival_ns), bytes(data)] if row_id > last_id and key in topics:
                last_id = row_id
                yield topics[key], arrival_ns * 1e-9, data
