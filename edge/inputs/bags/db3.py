"""The SQLite storage of ROS 2 bags."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from edge.inputs.bags.records import Record, Wanted, topic

MAGIC = b"SQLite format 3\0"


def read_db3(path: Path, wanted: Wanted) -> Iterator[Record]:
    """Raises EOFError or ValueError at the end of a file that was cut short."""
    with path.open("rb") as file:
        page_bytes = max(int.from_bytes(file.read(18)[16:]), 1)
    size = path.stat().st_size
    whole_bytes = size - size % (65536 if page_bytes == 1 else page_bytes)
    if whole_bytes == size:
        yield from _read_pages(path, wanted)
        return
    # SQLite would fill the last page with zeros, and pass them off as readings.
    with tempfile.NamedTemporaryFile() as copy:
        shutil.copyfile(path, copy.name)
        copy.truncate(whole_bytes)
        yield from _read_pages(Path(copy.name), wanted)
    raise EOFError


def _read_pages(path: Path, wanted: Wanted) -> Iterator[Record]:
    # Immutable leaves no files beside the bag, but would miss what a crash left in the write-ahead log.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    uri = f"{path.resolve().as_uri()}?{mode}"
    try:
        with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as database:
            database.execute("PRAGMA writable_schema = ON")  # Else SQLite refuses a file that is cut short.
            listed = database.execute("SELECT id, name, type FROM topics").fetchall()
            topics = {int(key): topic(str(name), str(kind), ros1=False) for key, name, kind in listed}
            keys = ",".join(str(key) for key, each in topics.items() if wanted(each))
            query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({keys}) ORDER BY id"
            for key, arrival_ns, data in database.execute(query):
                yield topics[key], arrival_ns * 1e-9, data
    except (sqlite3.Error, TypeError) as error:
        raise ValueError(error) from error
