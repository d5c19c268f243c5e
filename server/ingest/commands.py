"""Sends the queued commands to their vehicles, again and again until each is confirmed or has expired."""

import time

from sqlalchemy import Engine

from fleet.wire.commands import RESEND_S
from server.ingest.connection import BrokerConnection
from server.store import commands
from server.store.database import OutageLog


class CommandSender:
    """Sends each waiting command at most once in `RESEND_S`, with the time that it has left."""

    def __init__(self, broker: BrokerConnection, engine: Engine, outages: OutageLog) -> None:
        self._broker = broker
        self._engine = engine
        self._outages = outages
        self._sent_at: dict[str, float] = {}

    def send_waiting(self) -> None:
        with self._outages.watch(), self._engine.connect() as connection:
            waiting = commands.waiting(connection)
        now = time.monotonic()
        self._sent_at = {each: at for each, at in self._sent_at.items() if now - at < RESEND_S}
        for vehicle, command in waiting:
            left_s = command.ttl_s - (time.monotonic() - now)  # The sends before this one may have stalled.
            if command.id not in self._sent_at and left_s > 0:
                self._sent_at[command.id] = now
                self._broker.send_from_thread([(vehicle, command.model_copy(update={"ttl_s": left_s}))])
