"""Stores one stream of numbered reports in one SQLite database."""

import re
import secrets
import sqlite3
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from fleet.errors import InputError
from fleet.wire.message import MAX_TIME_S
from fleet.wire.reports import REPORTS
from fleet.wire.topics import Up

FORMAT = 1
_LOG_BYTES = 4_200_000  # What SQLite's log reaches between checkpoints; it is cut back to this.

_TABLES = (
    "CREATE TABLE stream (id TEXT NOT NULL, owner TEXT NOT NULL, newest_time REAL NOT NULL)",
    # AUTOINCREMENT: a number is never given out again, even after its row is deleted.
    "CREATE TABLE reports (seq INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, data BLOB NOT NULL)",
)
_SHED_TABLE = "CREATE TABLE IF NOT EXISTS shed (what TEXT PRIMARY KEY, count INTEGER NOT NULL)"


class Entry(NamedTuple):
    """An entry is one encoded report with its sequence number."""

    seq: int
    kind: str
    data: bytes


class DamageError(sqlite3.DatabaseError):
    """This is raised for damage that SQLite does not notice, since it keeps no checksums."""


class OutboxFile:
    """This is the outbox's database. A call that raises sqlite3.Error has changed nothing."""

    stream: str
    depth: int
    newest_time: float

    def __init__(self, path: Path | None, owner: str) -> None:
        """Opens or creates the database. Without a path it lives in memory."""
        self._db = sqlite3.connect(path or ":memory:", check_same_thread=False)
        try:
            (found,) = self._db.execute("PRAGMA user_version").fetchone()
            if found > FORMAT:
                raise InputError(f"{path}: outbox format {found} is newer than {FORMAT}; upgrade fleetloc")
            self._db.execute("PRAGMA journal_mode = WAL")
            self._db.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
            # Anything less lets a power cut undo a commit, and a number that was sent would be used again.
            self._db.execute("PRAGMA synchronous = FULL")
            if not found:
                self._create(owner)
            self.stream, known, self.newest_time = self._read_stream()
            if known != owner:
                raise InputError(
                    f"{path}: belongs to {known}, not {owner}; give each vehicle its own --state"
                )
            (self.depth,) = self._db.execute("SELECT count(*) FROM reports").fetchone()
            self._db.execute(_SHED_TABLE)
            self.shed = Counter[str](dict(self._db.execute("SELECT what, count FROM shed")))
        except BaseException:
            self._db.close()
            raise

    def close(self) -> None:
        self._db.close()

    def used_bytes(self) -> int:
        """Returns the size of the pages in use. The file grows only when it has no free page left."""
        pages, free, size = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)

    def add(self, rows: Sequence[tuple[str, bytes]], newest_time: float) -> None:
        """Stores rows of kind and payload, all in one commit."""
        newest_time = max(newest_time, self.newest_time)
        with self._db:
            self._db.executemany("INSERT INTO reports (kind, data) VALUES (?, ?)", rows)
            self._db.execute("UPDATE stream SET newest_time = ?", (newest_time,))
        self.depth += len(rows)
        self.newest_time = newest_time

    def remove(self, ranges: Iterable[tuple[int, int]], shed: Counter[str] | None = None) -> None:
        """Deletes the reports in these inclusive ranges. `shed` counts what the server will now never get."""
        count = (
            "INSERT INTO shed VALUES (?, ?) ON CONFLICT (what) DO UPDATE SET count = count + excluded.count"
        )
        with self._db:
            deleted = self._db.executemany("DELETE FROM reports WHERE seq BETWEEN ? AND ?", ranges).rowcount
            if shed:
                self._db.executemany(count, shed.items())
        self.depth -= deleted
        self.shed.update(shed)

    def after(self, seq: int, limit: int) -> list[Entry]:
        return self._select("seq > ? ORDER BY seq LIMIT ?", seq, limit)

    def newest_poses(self, after_seq: int) -> Entry | None:
        found = self._select("seq > ? AND kind = ? ORDER BY seq DESC LIMIT 1", after_seq, str(Up.POSES))
        return found[0] if found else None

    def newest_seq(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(seq), 0) FROM reports").fetchone()[0])

    def _select(self, condition: str, *values: object) -> list[Entry]:
        rows = self._db.execute(f"SELECT seq, kind, data FROM reports WHERE {condition}", values)
        entries = [Entry(*row) for row in rows]
        if not all(each.seq > 0 and each.kind in REPORTS and type(each.data) is bytes for each in entries):
            raise DamageError("a report is garbled")
        return entries

    def _read_stream(self) -> tuple[str, str, float]:
        match self._db.execute("SELECT id, owner, newest_time FROM stream").fetchone():
            case str(stream), str(owner), float(newest) if re.fullmatch("[0-9a-f]{16}", stream):
                if 0 <= newest <= MAX_TIME_S:
                    return stream, owner, newest
        raise DamageError("its stream is garbled")

    def _create(self, owner: str) -> None:
        with self._db:
            self._db.execute("BEGIN")
            for table in _TABLES:
                self._db.execute(table)
            self._db.execute("INSERT INTO stream VALUES (?, ?, 0)", (secrets.token_hex(8), owner))
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
