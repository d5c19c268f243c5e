"""What the vehicle needs of Python 3.11, made to work on 3.10 too, which is the Python of ROS 2 Humble.

Start an event loop that uses `TaskGroup` or `timeout` with this `Runner`: on 3.10 it makes tasks that count
their cancellations, as 3.11's do.
"""

import asyncio
import sys
from datetime import datetime
from enum import Enum, IntEnum

if sys.version_info >= (3, 11):
    from asyncio import Runner, TaskGroup, timeout
    from builtins import ExceptionGroup
    from enum import StrEnum

    datetime_from_iso = datetime.fromisoformat
else:
    # 3.10's own `fromisoformat` refuses a `Z`, and nanoseconds.
    from backports.datetime_fromisoformat import datetime_fromisoformat as datetime_from_iso
    from exceptiongroup import ExceptionGroup
    from taskgroup import Runner, TaskGroup, timeout

    class StrEnum(str, Enum):
        """An enum whose members print as their values."""

        def __str__(self) -> str:
            return str.__str__(self)

        @staticmethod
        def _generate_next_value_(name: str, start: int, count: int, last_values: list[str]) -> str:
            return name.lower()


__all__ = [
    "ExceptionGroup",
    "Runner",
    "SqliteCode",
    "StrEnum",
    "TaskGroup",
    "datetime_from_iso",
    "is_being_cancelled",
    "sqlite_code",
    "timeout",
]


class SqliteCode(IntEnum):
    """The primary result codes of SQLite that a vehicle can meet."""

    ERROR = 1
    PERM = 3
    BUSY = 5
    LOCKED = 6
    READONLY = 8
    INTERRUPT = 9
    IOERR = 10
    CORRUPT = 11
    FULL = 13
    CANTOPEN = 14
    PROTOCOL = 15
    SCHEMA = 17
    NOTADB = 26


_SQLITE_MESSAGES = {
    "access permission denied": SqliteCode.PERM,
    "database is locked": SqliteCode.BUSY,
    "database table is locked": SqliteCode.LOCKED,
    "database schema is locked": SqliteCode.LOCKED,
    "attempt to write a readonly database": SqliteCode.READONLY,
    "interrupted": SqliteCode.INTERRUPT,
    "disk I/O error": SqliteCode.IOERR,
    "database disk image is malformed": SqliteCode.CORRUPT,
    "malformed database schema": SqliteCode.CORRUPT,
    "database or disk is full": SqliteCode.FULL,
    "unable to open database file": SqliteCode.CANTOPEN,
    "locking protocol": SqliteCode.PROTOCOL,
    "database schema has changed": SqliteCode.SCHEMA,
    "file is not a database": SqliteCode.NOTADB,
    "no such ": SqliteCode.ERROR,
}


def sqlite_code(error: Exception) -> int | None:
    """The primary result code of an error from `sqlite3`, or None. On 3.10 only its message tells."""
    if sys.version_info >= (3, 11):
        return getattr(error, "sqlite_errorcode", 0) & 0xFF or None
    return next((code for start, code in _SQLITE_MESSAGES.items() if str(error).startswith(start)), None)


def is_being_cancelled() -> bool:
    """Whether the running task was asked to cancel, even if it has swallowed the CancelledError."""
    cancelling = getattr(asyncio.current_task(), "cancelling", None)
    return bool(cancelling and cancelling())
