"""Work that only one server of a site may do: whichever holds the keeper's lock."""

import logging
import threading
import time
from collections.abc import Callable

from sqlalchemy import Connection, Engine, text

from server.health.review import review
from server.settings import ServerSettings
from server.store.database import UNAVAILABLE, Lock, cause, end_if_silent

PASS_INTERVAL_S = 0.25  # Added to the delay of every alert.
# After a long pass it rests longer, so that a large fleet's rules leave the processor to ingest.
REST_PER_WORK, LONGEST_REST_S = 5.0, 1.0
TAKEOVER_INTERVAL_S = 1.0

log = logging.getLogger(__name__)


class Keeper:
    """Keeps nothing between passes, so another server takes over from the database alone."""

    def __init__(self, engine: Engine, settings: ServerSettings, connected_s: Callable[[], float]) -> None:
        self._engine = engine
        self._settings = settings
        self._connected_s = connected_s
        self.leading = False

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                with self._engine.connect() as connection:
                    try:
                        self._lead_when_free(connection, stopping)
                    finally:
                        self.leading = False
                        connection.invalidate()  # Back in the pool, it would keep the lock.
            except UNAVAILABLE as error:
                log.debug("the keeper lost the database (%s)", cause(error))
            except Exception:
                log.exception("the keeper failed; starting it again")
            stopping.wait(TAKEOVER_INTERVAL_S)

    def _lead_when_free(self, connection: Connection, stopping: threading.Event) -> None:
        end_if_silent(connection, local=False)
        while not connection.scalar(text("SELECT pg_try_advisory_lock(:lock)"), {"lock": int(Lock.KEEPER)}):
            connection.commit()
            if stopping.wait(TAKEOVER_INTERVAL_S):
                return
        connection.commit()
        self.leading, since = True, time.monotonic()
        rest_s = PASS_INTERVAL_S
        while not stopping.wait(rest_s):
            started_s = time.thread_time()
            with connection.begin():  # On the lock's own connection, so a keeper that lost it cannot write.
                review(connection, self._settings.alerts, min(time.monotonic() - since, self._connected_s()))
            work_s = time.thread_time() - started_s
            rest_s = min(max(REST_PER_WORK * work_s, PASS_INTERVAL_S), LONGEST_REST_S)
