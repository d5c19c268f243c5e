"""One partition a day for the tables that grow with time."""

from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy import Connection, Engine, text

from server.store.database import Lock, hold

DAY_S = 86_400
TABLES = ("poses", "health")

# Rows stamped outside these days go to the table's `_stray` partition, so that a wrong vehicle clock
# loses nothing and cannot create tables without bound.
MAX_BACKLOG_DAYS = 30
MAX_AHEAD_DAYS = 1


class Partitions:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._ready: set[int] = set()

    def prepare(self, stamps: Iterable[float], now: float) -> None:
        """Create what rows with these stamps need, in short transactions of their own."""
        today = int(now // DAY_S)
        for day in sorted({int(stamp // DAY_S) for stamp in stamps} - self._ready):
            if today - MAX_BACKLOG_DAYS <= day <= today + MAX_AHEAD_DAYS:
                for table in TABLES:
                    with self._engine.begin() as connection:
                        _create(connection, table, day)
                self._ready.add(day)


def _create(connection: Connection, table: str, day: int) -> None:
    hold(connection, Lock.PARTITIONS)
    start, end = day * DAY_S, (day + 1) * DAY_S
    name = f"{table}_{datetime.fromtimestamp(start, UTC):%Y%m%d}"
    if connection.scalar(text("SELECT to_regclass(:name)"), {"name": name}):
        return
    # A clock that ran ahead may have left rows of this day among the strays, which would forbid it.
    for statement in (
        f"LOCK TABLE {table}",
        f"CREATE TABLE {name} (LIKE {table})",
        f"WITH moved AS (DELETE FROM {table}_stray WHERE t >= {start} AND t < {end} RETURNING *) "
        f"INSERT INTO {name} SELECT * FROM moved",
        f"ALTER TABLE {table} ATTACH PARTITION {name} FOR VALUES FROM ({start}) TO ({end})",
    ):
        connection.execute(text(statement))
