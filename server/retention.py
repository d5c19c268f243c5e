"""Thins old poses into the history, and drops what is past its time. Any step can be cut off and repeated."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy import Engine, text

from server.settings import ServerSettings
from server.store import partitions, poses
from server.store.database import UNAVAILABLE, cause, unix_now
from server.store.partitions import DAY_S, HISTORY, HISTORY_DAYS, TABLES

INTERVAL_S = 3600.0
POLL_S = 10.0  # How soon a new keeper starts, and a pass that was cut off is repeated.

log = logging.getLogger(__name__)


class Retention:
    def __init__(self, engine: Engine, settings: ServerSettings, leading: Callable[[], bool]) -> None:
        self._engine = engine
        self._settings = settings.retention
        self._evidence_s = max(settings.merge.window_s, settings.retention.full_days * DAY_S)
        self._leading = leading
        self._stopping = threading.Event()

    def run(self, stopping: threading.Event) -> None:
        self._stopping, due = stopping, 0.0
        while not stopping.wait(POLL_S):
            if not self._leading() or time.monotonic() < due:
                continue
            try:
                with self._engine.connect() as connection:
                    now = unix_now(connection)
                self.expire(now)
            except (*UNAVAILABLE, InterruptedError) as error:
                log.info("retention was cut off (%s); trying again", cause(error))
                continue
            except Exception:
                log.exception("retention failed; old reports stay until it succeeds")
            due = time.monotonic() + INTERVAL_S

    def expire(self, now: float) -> None:
        today = int(now // DAY_S)
        first_full, first_thinned = today - self._settings.full_days, today - self._settings.history_days
        for day, name in self._older("poses", first_full):
            span = (max(day, first_thinned), day + 1)
            self._thin(name, span)  # While it is attached, so that readers see no gap.
            partitions.detach(self._engine, "poses", name)
            self._thin(name, span)  # What arrived meanwhile.
            partitions.drop(self._engine, name)
        self._thin("poses_stray", (first_thinned, today + 1), stored_before=first_full)
        expired = self._older("health", first_full) + self._older(HISTORY, first_thinned - HISTORY_DAYS + 1)
        for _, name in expired:
            partitions.drop(self._engine, name)
        for table in TABLES:
            with self._engine.begin() as connection:
                connection.execute(text(f"DELETE FROM {table}_stray WHERE stored_day < {first_full}"))
        with self._engine.begin() as connection:  # No merge prunes those that name a map which is not there.
            query = "DELETE FROM deltas WHERE received_at < :before AND map NOT IN (SELECT name FROM maps)"
            connection.execute(text(query), {"before": now - self._evidence_s})

    def _older(self, table: str, day: int) -> list[tuple[int, str]]:
        with self._engine.connect() as connection:
            return [each for each in partitions.existing(connection, table) if each[0] < day]

    def _thin(self, source: str, days: tuple[int, int], stored_before: int | None = None) -> None:
        """A transaction for each vehicle, since a new day's partition waits for it, and ingest for that."""
        with self._engine.connect() as connection:
            keys = connection.scalars(text("SELECT key FROM vehicles")).all()
        span, step_s = (days[0] * DAY_S, days[1] * DAY_S), self._settings.history_step_s
        for key in keys:
            if self._stopping.is_set() or not self._leading():
                raise InterruptedError("this server is no longer the keeper")
            with self._engine.connect() as connection:
                stamps = poses.spaced_stamps(connection, source, key, span, step_s, stored_before)
            if stamps:
                partitions.prepare_history(self._engine, stamps)
                with self._engine.begin() as connection:
                    poses.copy_to_history(connection, source, key, stamps)
