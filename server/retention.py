"""Deletes old data: it thins old poses into the history, and drops whatever is past its time.

Any step can be cut off and repeated, so a new keeper needs to know nothing of the last one's work.
"""

from collections.abc import Callable

from sqlalchemy import Engine

from server.settings import ServerSettings
from server.store import deltas, partitions, poses, vehicles
from server.store.database import unix_now
from server.store.partitions import DAY_S, HISTORY, HISTORY_DAYS

INTERVAL_S = 3600.0


class Retention:
    """The keeper's job that applies the `retention` settings."""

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
        """Thins and drops all that is too old at the time `now`."""
        today = int(now // DAY_S)
        first_full, first_thinned = today - self._settings.full_days, today - self._settings.history_days
        for day, name in self._older("poses", first_full):
            span = (max(day, first_thinned), day + 1)
            self._thin(name, span)  # The day is copied before it is detached, so readers see no gap.
            partitions.detach(self._engine, "poses", name)
            self._thin(name, span)  # This copies the poses that arrived during the first copy.
            partitions.drop(self._engine, name)
        self._thin("poses_stray", (first_thinned, today + 1), stored_before=first_full)
        expired = self._older("health", first_full) + self._older(HISTORY, first_thinned - HISTORY_DAYS + 1)
        for _, name in expired:
            partitions.drop(self._engine, name)
        partitions.delete_strays(self._engine, first_full)
        with self._engine.begin() as connection:
            deltas.prune_orphans(connection, now - self._deltas_kept_s)

    def _older(self, table: str, day: int) -> list[tuple[int, str]]:
        """Returns the first day and the name of each partition of a table that begins before `day`."""
        with self._engine.connect() as connection:
            return [each for each in partitions.existing(connection, table) if each[0] < day]

    def _thin(self, source: str, days: tuple[int, int], stored_before: int | None = None) -> None:
        """Copies one pose for each `history_step_s` from the table `source` into the history.

        Each vehicle gets a short transaction of its own. The creation of a new day's partition has to wait
        for that transaction, and ingest has to wait for the partition.
        """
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
