"""Handles the messages that cannot be used."""

import logging
import time
from collections.abc import Sequence

from sqlalchemy import Engine

from fleet.wire.message import WireError
from server.ingest.inbox import Arrival
from server.metrics import Metrics
from server.store import dead_letters
from server.store.dead_letters import EXCERPT_BYTES, MAX_LETTERS, MAX_VEHICLE_LETTERS, Letter

LOG_INTERVAL_S = 10.0  # Each cause is logged at most this often, so a faulty vehicle cannot flood the log.
MAX_TEXT_CHARS = 300

Refusal = tuple[Arrival, WireError]

log = logging.getLogger(__name__)


class Refusals:
    """Counts each refused message, logs it, and stores it as a dead letter."""

    def __init__(self, engine: Engine, metrics: Metrics) -> None:
        self._engine = engine
        self._metrics = metrics
        self._logged_at: dict[str, float] = {}

    def record(self, refused: Sequence[Refusal]) -> None:
        """Records refused messages. It never raises, so the good ones beside them still get receipts."""
        by_vehicle: dict[str, list[Refusal]] = {}
        for arrival, error in refused:
            self._metrics.refused.labels(error.cause).inc()
            by_vehicle.setdefault(arrival.vehicle, []).append((arrival, error))
            if self._may_log(error.cause):
                log.warning(
                    "refused %.40r from %s (%s): %r", arrival.kind, arrival.vehicle, error.cause, str(error)
                )
        kept = [each for own in by_vehicle.values() for each in own[-MAX_VEHICLE_LETTERS:]]
        if not kept:
            return
        try:
            with self._engine.begin() as connection:
                dead_letters.add(connection, [_letter(*each) for each in kept[-MAX_LETTERS:]])
        except Exception:
            if self._may_log("dead_letters"):
                log.exception("could not store dead letters")

    def _may_log(self, subject: str) -> bool:
        now = time.monotonic()
        if now - self._logged_at.get(subject, -LOG_INTERVAL_S) < LOG_INTERVAL_S:
            return False
        self._logged_at[subject] = now
        return True


def _letter(arrival: Arrival, error: WireError) -> Letter:
    kind, detail = _storable(arrival.kind), _storable(str(error))
    size_bytes = len(arrival.payload) + arrival.cut_bytes
    return Letter(arrival.vehicle, kind, error.cause, detail, size_bytes, arrival.payload[:EXCERPT_BYTES])


def _storable(words: str) -> str:
    """Shortens a text, and replaces what PostgreSQL refuses: NUL and half a surrogate pair."""
    return words[:MAX_TEXT_CHARS].encode(errors="replace").decode().replace("\0", "?")
