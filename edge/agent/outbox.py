"""Reports that the server has not confirmed, in SQLite so that they outlive the process."""

import logging
import secrets
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from fleet.errors import InputError
from fleet.wire.delivery import Receipt
from fleet.wire.reports import PoseBatch, Report
from fleet.wire.topics import Up

FORMAT = 1

_TABLES = (
    "CREATE TABLE stream (id TEXT NOT NULL, owner TEXT NOT NULL, newest_time REAL NOT NULL)",
    # AUTOINCREMENT: a number is never given out again, even after its row is deleted.
    "CREATE TABLE reports (seq INTEGER PRIMARY KEY AUTOINCREMENT, kind TEXT NOT NULL, data BLOB NOT NULL)",
)

logger = logging.getLogger(__name__)


class Entry(NamedTuple):
    seq: int
    kind: str
    data: bytes


class Outbox:
    """For one thread at a time. Once it is open, a failing disk raises sqlite3.Error and changes nothing."""

    stream: str
    depth: int
    newest_time: float  # Of any report ever added; 0 if there was none.

    def __init__(self, path: Path, owner: str) -> None:
        """`owner` names the vehicle, so that no other sends these reports as its own."""
        try:
            try:
                self._open(path, owner)
            except sqlite3.DatabaseError as error:
                if error.sqlite_errorcode not in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
                    raise
                aside = path.rename(path.with_name(f"{path.name}.damaged-{secrets.token_hex(4)}"))
                logger.warning("%s is damaged (%s); kept as %s, starting a new one", path, error, aside.name)
                self._open(path, owner)
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{path}: cannot open the outbox ({error}); give another --state") from None

    def close(self) -> None:
        self._db.close()

    def add(self, reports: Sequence[Report]) -> None:
        """All in one commit."""
        newest = max(each.poses[-1].t if isinstance(each, PoseBatch) else each.t for each in reports)
        newest = max(newest, self.newest_time)
        rows = [(str(each.kind), each.encode()) for each in reports]
        with self._db:
            self._db.executemany("INSERT INTO reports (kind, data) VALUES (?, ?)", rows)
            self._db.execute("UPDATE stream SET newest_time = ?", (newest,))
        self.depth += len(rows)
        self.newest_time = newest

    def confirm(self, receipts: Iterable[Receipt]) -> None:
        """Forgets exactly what the receipts for this stream list."""
        ranges = [span for each in receipts if each.stream == self.stream for span in each.ranges]
        with self._db:
            deleted = self._db.executemany("DELETE FROM reports WHERE seq BETWEEN ? AND ?", ranges).rowcount
        self.depth -= deleted

    def after(self, seq: int, limit: int) -> list[Entry]:
        """Oldest first."""
        query = "SELECT seq, kind, data FROM reports WHERE seq > ? ORDER BY seq LIMIT ?"
        return [Entry(*row) for row in self._db.execute(query, (seq, limit))]

    def newest_poses(self, after_seq: int) -> Entry | None:
        query = "SELECT seq, kind, data FROM reports WHERE seq > ? AND kind = ? ORDER BY seq DESC LIMIT 1"
        row = self._db.execute(query, (after_seq, str(Up.POSES))).fetchone()
        return Entry(*row) if row else None

    def _open(self, path: Path, owner: str) -> None:
        self._db = sqlite3.connect(path, check_same_thread=False)
        try:
            (found,) = self._db.execute("PRAGMA user_version").fetchone()
            if found > FORMAT:
                raise InputError(f"{path}: outbox format {found} is newer than {FORMAT}; upgrade fleetloc")
            self._db.execute("PRAGMA journal_mode = WAL")
            # Anything less lets a power cut undo a commit, and a number that was sent would be used again.
            self._db.execute("PRAGMA synchronous = FULL")
            if not found:
                self._create(owner)
            self.stream, known, self.newest_time = self._db.execute("SELECT * FROM stream").fetchone()
            if known != owner:
                raise InputError(
                    f"{path}: belongs to {known}, not {owner}; give each vehicle its own --state"
                )
            (self.depth,) = self._db.execute("SELECT count(*) FROM reports").fetchone()
        except BaseException:
            self._db.close()
            raise

    def _create(self, owner: str) -> None:
        with self._db:
            self._db.execute("BEGIN")
            for table in _TABLES:
                self._db.execute(table)
            self._db.execute("INSERT INTO stream VALUES (?, ?, 0)", (secrets.token_hex(8), owner))
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
