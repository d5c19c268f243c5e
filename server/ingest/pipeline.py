"""Works through the connection's inboxes: it stores the reports in batches, and answers the requests."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Sequence
from typing import TypeVar

from sqlalchemy import Engine

from fleet.wire.message import Message, WireError
from server.ingest.connection import Addressed, BrokerConnection
from server.ingest.decoding import Decoded, decode_all
from server.ingest.inbox import Arrival
from server.ingest.refusals import Refusals
from server.ingest.writer import Writer
from server.metrics import Metrics
from server.store.database import UNAVAILABLE, OutageLog

GATHER_S = 0.02  # This is the least time from one batch to the next.
# With many vehicles that time grows, since a few large commits cost far less than many small ones.
GATHER_PER_VEHICLE_S, LONGEST_GATHER_S = 0.001, 0.15
DATABASE_RETRY_S = 0.5

_Result = TypeVar("_Result")
Answerer = Callable[[str, str, bytes], Sequence[Message]]  # It takes a vehicle id, a kind and a payload.

log = logging.getLogger(__name__)


class Ingest:
    """Runs the broker connection and the consumers of its two inboxes, on one event loop."""

    def __init__(
        self, connection: BrokerConnection, engine: Engine, metrics: Metrics, kept_days: int, answer: Answerer
    ) -> None:
        self.outages = OutageLog()
        self._connection = connection
        self._metrics = metrics
        self._refusals = Refusals(engine, metrics)
        self._writer = Writer(engine, metrics, self._refusals, kept_days)
        self._answer = answer

    def run(self, stopping: threading.Event) -> None:
        asyncio.run(self._run(stopping))

    async def _run(self, stopping: threading.Event) -> None:
        await self._connection.check()
        async with asyncio.TaskGroup() as group:
            parts = (self._connection.run(), self._store_reports(), self._answer_requests())
            tasks = [group.create_task(each) for each in parts]
            try:
                await asyncio.to_thread(stopping.wait)
            finally:
                stopping.set()  # If a task has failed, this ends the thread that still waits above.
            for task in tasks:
                task.cancel()

    async def _store_reports(self) -> None:
        """Decodes each batch while the one before it is being committed. Commits keep their order."""
        inbox, committing = self._connection.reports, None
        async with asyncio.TaskGroup() as group:
            while True:
                arrivals = await inbox.take()
                next_at = time.monotonic() + (0 if inbox.behind else _gather_s(arrivals))
                self._metrics.throttled.inc(inbox.throttled)
                messages = await asyncio.to_thread(decode_all, arrivals)
                if committing:
                    await committing
                committing = group.create_task(self._commit(messages))
                await asyncio.sleep(next_at - time.monotonic())

    async def _commit(self, messages: list[Decoded]) -> None:
        receipts = await self._with_database(self._writer.write, messages)
        self._connection.send_at_once(receipts)

    async def _answer_requests(self) -> None:
        while True:
            # A vehicle repeats a request until it is answered, so the copies in one batch are dropped.
            for request in dict.fromkeys(await self._connection.requests.take()):
                await self._connection.send(await self._with_database(self._answers_to, request))

    def _answers_to(self, request: Arrival) -> list[Addressed]:
        try:
            answers = self._answer(request.vehicle, request.kind, request.payload)
        except WireError as error:
            self._refusals.record([(request, error)])
            return []
        return [(request.vehicle, answer) for answer in answers]

    async def _with_database(self, work: Callable[..., list[_Result]], *arguments: object) -> list[_Result]:
        """Runs `work` in a thread, and tries again for as long as the database is away.

        After any other failure it returns no replies, so the vehicles send their messages again.
        """
        while True:
            try:
                with self.outages.watch():
                    return await asyncio.to_thread(work, *arguments)
            except UNAVAILABLE:
                await asyncio.sleep(DATABASE_RETRY_S)
            except Exception:
                log.exception("could not handle vehicles' messages")
                return []


def _gather_s(arrivals: list[Arrival]) -> float:
    vehicles = len({each.vehicle for each in arrivals})
    return min(max(GATHER_PER_VEHICLE_S * vehicles, GATHER_S), LONGEST_GATHER_S)
