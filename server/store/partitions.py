"""Creates and drops the daily partitions of the tables that grow with time. Days are counted from 1970."""

from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy import Connection, Engine, text

from server.store.database import Lock, hold

DAY_S = 86_400
TABLES = ("poses", "health")
# A partition of the history spans this many days. Existing tables depend on it, so it never changes.
HISTORY, HISTORY_DAYS = "pose_history", 30
LOCK_WAIT_S = 0.5  # A lock on a whole table is awaited only this long, since ingest queues behind the waiter.

# Rows stamped outside these days go to the table's `_stray` partition, so that a wrong vehicle clock
# loses nothing and cannot create tables without bound.
MAX_BACKLOG_DAYS = 30
MAX_AHEAD_DAYS = 1


class Partitions:
    """Creates each day's partitions when the first report of that day arrives."""

    def __init__(self, engine: Engine, kept_days: int = MAX_BACKLOG_DAYS) -> None:
        self._engine = engine
        self._backlog_days = min(kept_days, MAX_BACKLOG_DAYS)
        self._ready: set[int] = set()

    def prepare(self, stamps: Iterable[float], now: float) -> None:
        """Creates the partitions that rows with these stamps need, in short transactions of their own."""
        today = int(now // DAY_S)
        for day in sorted({int(stamp // DAY_S) for stamp in stamps} - self._ready):
            if today - self._backlog_days <= day <= today + MAX_AHEAD_DAYS:
                for table in TABLES:
                    with self._engine.begin() as connection:
                        _create(connection, table, day)
                self._ready.add(day)


def prepare_history(engine: Engine, stamps: Iterable[float]) -> None:
    """Creates the partitions of the thinned history that rows with these stamps need."""
    for day in {int(stamp // DAY_S) // HISTORY_DAYS * HISTORY_DAYS for stamp in stamps}:
        with engine.begin() as connection:
            _wait_briefly(connection)
            connection.execute(
                text(
                    f"CREATE TABLE IF NOT EXISTS {_name(HISTORY, day)} PARTITION OF {HISTORY} "
                    f"FOR VALUES FROM ({day * DAY_S}) TO ({(day + HISTORY_DAYS) * DAY_S})"
                )
            )


def existing(connection: Connection, table: str) -> list[tuple[int, str]]:
    """Returns the first day and the name of each partition, oldest first, including detached ones."""
    query = text(
        "SELECT to_date(right(tablename, 8), 'YYYYMMDD') - DATE '1970-01-01', tablename FROM pg_tables "
        "WHERE schemaname = current_schema() AND tablename ~ :pattern ORDER BY 1"
    )
    return [(day, name) for day, name in connection.execute(query, {"pattern": f"^{table}_[0-9]{{8}}$"})]


def detach(engine: Engine, table: str, name: str) -> None:
    with engine.begin() as connection:
        _wait_briefly(connection)
        if connection.scalar(text(f"SELECT relispartition FROM pg_class WHERE oid = to_regclass('{name}')")):
            connection.execute(text(f"ALTER TABLE {table} DETACH PARTITION {name}"))


def drop(engine: Engine, name: str) -> None:
    with engine.begin() as connection:
        _wait_briefly(connection)
        connection.execute(text(f"DROP TABLE IF EXISTS {name}"))


def delete_strays(engine: Engine, stored_before: int) -> None:
    """Deletes the rows of the `_stray` partitions that arrived before this day."""
    for table in TABLES:
        with engine.begin() as connection:
            connection.execute(text(f"DELETE FROM {table}_stray WHERE stored_day < {stored_before}"))


def _wait_briefly(connection: Connection) -> None:
    connection.execute(text(f"SET LOCAL lock_timeout = '{LOCK_WAIT_S}s'"))


def _name(table: str, day: int) -> str:
    return f"{table}_{datetime.fromtimestamp(day * DAY_S, UTC):%Y%m%d}"


def _create(connection: Connection, table: str, day: int) -> None:
    hold(connection, Lock.PARTITIONS)
    start, end = day * DAY_S, (day + 1) * DAY_S
    name = _name(table, day)
    if connection.scalar(text("SELECT to_regclass(:name)"), {"name": name}):
        return
    # A clock that ran ahead may have left rows of this day in the `_stray` partition. They are moved first,
    # since PostgreSQL would refuse to attach the new partition.
    for statement in (
        f"LOCK TABLE {table}",
        f"CREATE TABLE {name} (LIKE {table})",
        f"WITH moved AS (DELETE FROM {table}_stray WHERE t >= {start} AND t < {end} RETURNING *) "
        f"INSERT INTO {name} SELECT * FROM moved",
        f"ALTER TABLE {table} ATTACH PARTITION {name} FOR VALUES FROM ({start}) TO ({end})",
    ):
        connection.execute(text(statement))
