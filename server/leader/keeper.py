"""Elects the keeper: the one server of a site that raises alerts, merges maps and applies retention.

The keeper is whichever server holds an advisory lock in PostgreSQL. It keeps nothing in memory between
passes, so another server can take over from the database alone.
"""

import threading
import time
from collections.abc import Callable

from sqlalchemy import Connection, Engine

from server.leader.runner import Job, repeat
from server.store.database import Lock, end_if_silent, try_hold

TAKEOVER_INTERVAL_S = 1.0  # A server that is not the keeper tries for the lock this often.
PASS_INTERVAL_S = 0.25  # This is the shortest rest between two passes. It adds to the delay of every alert.
# After a long pass the keeper rests REST_PER_WORK times as long as it worked, up to LONGEST_REST_S, so that
# the rules of a large fleet leave the processor to ingest.
REST_PER_WORK, LONGEST_REST_S = 5.0, 1.0


class Keeper:
    """Competes for the keeper's lock, and runs `fenced_work` again and again while it holds the lock.

    `fenced_work` is given a transaction, and the seconds for which this server has been the keeper. The
    transaction is on the connection that holds the lock, so a server that has lost the lock cannot commit.
    """

    def __init__(self, engine: Engine, fenced_work: Callable[[Connection, float], None]) -> None:
        self._engine = engine
        self._fenced_work = fenced_work
        self._connection: Connection | None = None
        self._elected_at: float | None = None

    def is_leading(self) -> bool:
        return self._elected_at is not None

    def run(self, stopping: threading.Event) -> None:
        try:
            repeat(Job("keeper", self._step, TAKEOVER_INTERVAL_S, first_pause_s=0.0), stopping)
        finally:
            self._resign()

    def _step(self) -> float:
        """Tries for the lock or makes one pass, and returns the pause before the next step."""
        try:
            if self._connection is None:
                self._connection = self._engine.connect()
                end_if_silent(self._connection, local=False)
            if self._elected_at is None:
                elected = try_hold(self._connection, Lock.KEEPER)
                self._connection.commit()
                self._elected_at = time.monotonic() if elected else None
                return PASS_INTERVAL_S if elected else TAKEOVER_INTERVAL_S
            started_s = time.thread_time()
            with self._connection.begin():
                self._fenced_work(self._connection, time.monotonic() - self._elected_at)
        except Exception:
            self._resign()
            raise
        return min(max(REST_PER_WORK * (time.thread_time() - started_s), PASS_INTERVAL_S), LONGEST_REST_S)

    def _resign(self) -> None:
        connection, self._connection, self._elected_at = self._connection, None, None
        if connection is not None:
            connection.invalidate()  # If it went back to the pool, it would keep the lock.
            connection.close()
