"""These run on Python 3.10 and 3.11, and so show that the two behave alike."""

import asyncio
import sqlite3
from contextlib import closing, suppress
from datetime import datetime, timezone
from enum import auto

import pytest

from fleet import backports
from fleet.backports import SqliteCode, sqlite_code


def test_a_string_enum_prints_as_its_value():
    class Kind(backports.StrEnum):
        POSES = "poses"
        HEALTH = auto()

    assert [str(Kind.POSES), f"{Kind.POSES:>6}", f"{Kind.HEALTH}"] == ["poses", " poses", "health"]


def test_an_iso_date_may_have_a_z_and_nanoseconds():
    expected = datetime(2024, 1, 2, 3, 4, 5, 123456, timezone.utc)
    assert backports.datetime_from_iso("2024-01-02T03:04:05.123456789Z") == expected


def test_a_swallowed_cancellation_is_remembered_and_a_timeout_is_not():
    async def cancel_twice():
        with pytest.raises(TimeoutError):
            async with backports.timeout(0):
                await asyncio.Event().wait()
        after_timeout = backports.is_being_cancelled()
        asyncio.current_task().cancel()
        with suppress(asyncio.CancelledError):
            await asyncio.sleep(0)
        return after_timeout, backports.is_being_cancelled()

    with backports.Runner() as runner:
        assert runner.run(cancel_twice()) == (False, True)


@pytest.fixture
def path(tmp_path):
    with closing(sqlite3.connect(tmp_path / "test.sqlite")) as database:
        database.execute("CREATE TABLE reports (data BLOB)")
    return tmp_path / "test.sqlite"


def code_of(path, script=""):
    def write():
        with closing(sqlite3.connect(path, timeout=0)) as database:
            database.executescript(f"{script}; INSERT INTO reports VALUES (zeroblob(100000))")

    with pytest.raises(sqlite3.Error) as raised:
        write()
    return sqlite_code(raised.value)


@pytest.mark.parametrize(
    ("script", "code"),
    [
        ("PRAGMA max_page_count = 2", SqliteCode.FULL),
        ("PRAGMA query_only = ON", SqliteCode.READONLY),
        ("DROP TABLE reports", SqliteCode.ERROR),
    ],
)
def test_a_refused_write_has_its_code(path, script, code):
    assert code_of(path, script) == code


def test_a_lock_is_told_from_damage_and_from_a_missing_folder(path):
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert code_of(path) == SqliteCode.BUSY
    whole = path.read_bytes()
    path.write_bytes(whole[:100] + b"\xff" * (len(whole) - 100))
    assert code_of(path) == SqliteCode.CORRUPT
    path.write_bytes(b"\xff" * len(whole))
    assert code_of(path) == SqliteCode.NOTADB
    assert code_of(path.parent / "gone" / path.name) == SqliteCode.CANTOPEN
