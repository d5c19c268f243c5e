"""Keeps the reports that the server has not confirmed: on disk within a limit, or in memory if the disk
fails.
"""

import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from edge.agent.outbox_file import DamageError, Entry, OutboxFile
from edge.agent.shedding import Shedder
from fleet.backports import SqliteCode, sqlite_code
from fleet.errors import InputError
from fleet.wire.delivery import Receipt
from fleet.wire.reports import PoseBatch, Report
from fleet.wire.topics import Up

MEMORY_BYTES = 16e6  # This holds about two hours of reports.
RETRY_DISK_S = 30.0
DAMAGED_KEPT = 2  # Only this many damaged files are kept, so that they do not fill a failing disk.

# SQLITE_ERROR here means that a table is missing.
_DAMAGE = (SqliteCode.NOTADB, SqliteCode.CORRUPT, SqliteCode.ERROR)
_DISK_FULL = (SqliteCode.FULL, SqliteCode.IOERR)
_DISK_FAULTS = (*_DISK_FULL, SqliteCode.READONLY, SqliteCode.CANTOPEN)

_Result = TypeVar("_Result")

logger = logging.getLogger(__name__)


class Outbox:
    """The outbox numbers reports and keeps them until a receipt covers them.

    Use it from one thread at a time, though any may read the properties. Sequence numbers count within a
    stream, and a new `stream` starts after damage or a full disk. A passing fault, such as another program's
    lock, raises sqlite3.Error and changes nothing.
    """

    def __init__(self, path: Path, owner: str, limit_bytes: float = float("inf")) -> None:
        """`owner` names the vehicle, so that no other sends these reports as its own."""
        self._path, self._owner, self._limit_bytes = path, owner, limit_bytes
        self._retry_at_s: float | None = None  # This is set while the outbox is in memory.
        self._stranded = 0  # This counts the reports left on the disk meanwhile.
        self._shed_elsewhere = Counter[str]()
        # These were sent from memory, so the server may have stored them.
        self._sent_deltas: set[int] = set()
        self._has_warned = False
        try:
            self._use(self._open_disk())
        except (sqlite3.Error, OSError) as error:
            if _code(error) not in _DISK_FULL:
                raise InputError(f"{path}: cannot open the outbox ({error}); give another --state") from None
            self._use_memory(error)

    @property
    def stream(self) -> str:
        return self._file.stream

    @property
    def depth(self) -> int:
        return self._file.depth + self._stranded

    @property
    def newest_time(self) -> float:
        """Returns the newest time of any report ever added, or 0 if there was none."""
        return self._file.newest_time

    @property
    def shed(self) -> Counter[str]:
        """Counts the poses, health reports and deltas discarded at the limit since the file was made."""
        return self._file.shed.copy() + self._shed_elsewhere.copy()

    def close(self) -> None:
        if self._retry_at_s is not None:
            self._return_to_disk()
        if self._retry_at_s is not None and self._file.depth:
            logger.warning("%d reports could not be written to %s and are lost", self._file.depth, self._path)
        self._retry_at_s = None
        self._file.close()

    def add(self, reports: Sequence[Report]) -> None:
        """Stores reports, all in one commit."""
        newest = max(each.poses[-1].t if isinstance(each, PoseBatch) else each.t for each in reports)
        rows = [(str(each.kind), each.encode()) for each in reports]
        self._surviving(lambda: self._file.add(rows, newest))

    def maintain(self) -> None:
        """Enforces the size limit, and returns to the disk once it works.

        Call it after adding, and now and then.
        """
        is_due = self._retry_at_s is not None and time.monotonic() >= self._retry_at_s
        if is_due and not self._sent_deltas:
            self._return_to_disk()
        depth = self._file.depth
        self._surviving(lambda: self._shedder.make_room())  # The shedder may be another at the second try.
        if self._file.depth < depth and self.shed and not self._has_warned:
            self._has_warned = True
            logger.warning("%s is full, so old poses are thinned; see outbox.max_disk_mb", self._path)

    def confirm(self, receipts: Sequence[Receipt]) -> None:
        """Forgets exactly what the receipts for this stream list."""
        self._surviving(lambda: self._file.remove(self._ranges(receipts)))
        for first, last in self._ranges(receipts):
            self._sent_deltas = {seq for seq in self._sent_deltas if not first <= seq <= last}

    def after(self, seq: int, limit: int) -> list[Entry]:
        """Returns up to `limit` reports that follow `seq`, oldest first."""
        entries = self._surviving(lambda: self._file.after(seq, limit))
        if self._retry_at_s is not None:
            self._sent_deltas |= {each.seq for each in entries if each.kind == Up.DELTA}
        return entries

    def newest_poses(self, after_seq: int) -> Entry | None:
        return self._surviving(lambda: self._file.newest_poses(after_seq))

    def _ranges(self, receipts: Iterable[Receipt]) -> list[tuple[int, int]]:
        return [span for each in receipts if each.stream == self.stream for span in each.ranges]

    def _surviving(self, work: Callable[[], _Result]) -> _Result:
        """Runs `work`. After damage or a disk fault, it switches to a new file or to memory and runs it
        again.
        """
        try:
            return work()
        except sqlite3.Error as error:
            if self._retry_at_s is not None or _code(error) not in (*_DAMAGE, *_DISK_FAULTS):
                raise
            self._leave_file(error)
        return work()

    def _leave_file(self, error: Exception) -> None:
        self._shed_elsewhere, depth = self.shed, self._file.depth
        self._file.close()
        if _code(error) in _DAMAGE:
            with suppress(sqlite3.Error, OSError):
                self._set_aside(error)
                depth = 0
                self._use(OutboxFile(self._path, self._owner))
                return
        self._stranded = depth
        self._use_memory(error)

    def _use(self, file: OutboxFile, limit_bytes: float | None = None) -> None:
        self._file, self._shedder = file, Shedder(file, limit_bytes or self._limit_bytes)
        self._sent_deltas.clear()

    def _use_memory(self, error: Exception) -> None:
        """Switches to memory, as a new stream: numbers that no disk remembers would be reused
        after a crash.
        """
        logger.warning("cannot write %s (%s); reports wait in memory until it works", self._path, error)
        self._use(OutboxFile(None, self._owner), min(MEMORY_BYTES, self._limit_bytes))
        self._retry_at_s = time.monotonic() + RETRY_DISK_S

    def _return_to_disk(self) -> None:
        """Moves the reports from memory to the disk, if that works again.

        Deltas that were already sent are left out. The server knows a delta by its number, so one that may
        have arrived must not get another.
        """
        self._retry_at_s, memory = time.monotonic() + RETRY_DISK_S, self._file
        entries = [each for each in memory.after(0, memory.depth) if each.seq not in self._sent_deltas]
        with suppress(sqlite3.Error, OSError), ExitStack() as on_failure:
            disk = self._open_disk()
            on_failure.callback(disk.close)
            disk.add([(each.kind, each.data) for each in entries], memory.newest_time)
            on_failure.pop_all()
            if left := memory.depth - len(entries):
                logger.warning("%d deltas were sent from memory but not confirmed, and may be lost", left)
            self._shed_elsewhere = self.shed - disk.shed
            self._use(disk)
            self._retry_at_s, self._stranded = None, 0
            memory.close()

    def _open_disk(self) -> OutboxFile:
        try:
            return OutboxFile(self._path, self._owner)
        except sqlite3.Error as error:
            if _code(error) not in _DAMAGE:
                raise
            self._set_aside(error)
        return OutboxFile(self._path, self._owner)

    def _set_aside(self, error: Exception) -> None:
        path = self._path
        earlier = sorted(path.parent.glob(f"{path.name}.damaged-*"), key=lambda each: each.stat().st_mtime_ns)
        for old in earlier[::-1][DAMAGED_KEPT - 1 :]:
            old.unlink()
        for suffix in ("-wal", "-shm"):  # They must not meet the new file.
            path.with_name(path.name + suffix).unlink(missing_ok=True)
        aside = path.rename(path.with_name(f"{path.name}.damaged-{time.time_ns()}"))
        logger.warning("%s is damaged (%s); kept as %s, starting a new one", path, error, aside.name)


def _code(error: Exception) -> int | None:
    """Returns SQLite's primary result code.

    An OperationalError without one, from invalid UTF-8, is damage.
    """
    if code := sqlite_code(error):
        return code
    return SqliteCode.CORRUPT if isinstance(error, DamageError | sqlite3.OperationalError) else None
