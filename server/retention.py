"""Thins old poses into the history, and drops what is past its time. Any step can be cut off and repeated."""

from collections.abc import Callable

from sqlalchemy import Engine

from server.settings import ServerSettings
from server.store import deltas, partitions, poses, vehicles
from server.store.database import unix_now
from server.store.partitions import DAY_S, HISTORY, HISTORY_DAYS

INTERVAL_S = 3600.0


class Retention:
    def __init__(self, engine: Engine, settings: ServerSettings, leading: Callable[[], bool]) -> None:
        self._engine = engine
        self._settings = settings.retention
        self._deltas_kept_s = max(settings.merge.window_s, settings.retention.full_days * DAY_S)
        self._leading = leading

    def run(self) -> float:
        """Makes one pass, and returns the pause before the next."""
        with self._engine.connect() as connection:
            now = unix_now(connection)
        self.expire(now)
        return INTERVAL_S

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
        partitions.delete_strays(self._engine, first_full)
        with self._engine.begin() as connection:
            deltas.prune_orphans(connection, now - self._deltas_kept_s)

    def _older(self, table: str, day: int) -> list[tuple[int, str]]:
        with self._engine.connect() as connection:
            return [each for each in partitions.existing(connection, table) if each[0] < day]

    def _thin(self, source: str, days: tuple[int, int], stored_before: int | None = None) -> None:
        """A transaction for each vehicle, since a new day's partition waits for it, and ingest for that."""
        with self._engine.connect() as connection:
            keys = vehicles.all_keys(connection)
        span, step_s = (days[0] * DAY_S, days[1] * DAY_S), self._settings.history_step_s
        for key in keys:
            if not self._leading():
                raise InterruptedError("this server is no longer the keeper")
            with self._engine.connect() as connection:
                stamps = poses.spaced_stamps(connection, source, key, span, step_s, stored_before)
            if stamps:
                partitions.prepare_history(self._engine, stamps)
                with self._engine.begin() as connection:
                    poses.copy_to_history(connection, source, key, stamps)
