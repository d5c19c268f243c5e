"""The server's end of the broker: reports go to the writer, map requests to the distribution."""

import asyncio
import logging
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import TypeVar

import aiomqtt
from sqlalchemy import Engine

from fleet.errors import InputError
from fleet.mqtt import Broker, make_client, stay_connected
from fleet.mqtt_adapter import publish_in_bulk, receive_in_bulk
from fleet.wire.commands import RESEND_S, Command
from fleet.wire.message import MAX_PAYLOAD_BYTES, Message, WireError
from fleet.wire.topics import Up, down_topic, parse_topic, up_topic
from server.distribution import Distribution
from server.ingest.decoding import Decoded, decode_all
from server.ingest.inbox import Arrival, Inbox
from server.ingest.refusals import Refusals
from server.ingest.writer import Writer
from server.metrics import Metrics
from server.settings import ServerSettings
from server.store import commands
from server.store.database import UNAVAILABLE, cause
from server.store.dead_letters import EXCERPT_BYTES

GATHER_S = 0.02  # The least time from one batch to the next.
# With many vehicles it grows, since a few large commits cost far less than many small ones.
GATHER_PER_VEHICLE_S, LONGEST_GATHER_S = 0.001, 0.15
DATABASE_RETRY_S = 0.5
NEWS_INTERVAL_S = 0.5  # How soon vehicles hear of a new map version.
COMMAND_INTERVAL_S = 0.25  # How soon a new command leaves.
SEND_TIMEOUT_S = 5.0  # A publish on a connection that has just dropped never returns.
MAX_WAITING_REQUEST_BYTES = 4_000_000
TURN_REQUESTS = 2  # The answer to one can be a megabyte.

_Result = TypeVar("_Result")

log = logging.getLogger(__name__)


class Gateway:
    def __init__(self, broker: Broker, settings: ServerSettings, engine: Engine, metrics: Metrics) -> None:
        self._broker = broker
        self._site = settings.site
        self._filters = _filters(settings)
        self._engine = engine
        self._metrics = metrics
        self._refusals = Refusals(engine, metrics)
        self._writer = Writer(engine, metrics, self._refusals, settings.retention.full_days)
        self._distribution = Distribution(engine)
        self._reports = Inbox()
        self._requests = Inbox(MAX_WAITING_REQUEST_BYTES, TURN_REQUESTS)
        self._client: aiomqtt.Client | None = None
        self._connected_at = 0.0
        self._database_away = False
        self.subscribed = threading.Event()

    def connected_s(self) -> float:
        """How long the present subscription has lasted; 0 without one."""
        return time.monotonic() - self._connected_at if self.subscribed.is_set() else 0.0

    def run(self, stopping: threading.Event) -> None:
        asyncio.run(self._run(stopping))

    async def _run(self, stopping: threading.Event) -> None:
        await self._check_broker()
        async with asyncio.TaskGroup() as group:
            connection = stay_connected(self._broker, _client_id(), self._listen)
            jobs = (connection, self._store_reports(), self._answer_requests(), self._announce_maps())
            tasks = [group.create_task(job) for job in (*jobs, self._send_commands())]
            try:
                await asyncio.to_thread(stopping.wait)
            finally:
                stopping.set()  # After a failure here, the waiting thread must end too.
            for task in tasks:
                task.cancel()

    async def _check_broker(self) -> None:
        """A broker that fails at the start is more likely a wrong URL than an outage."""
        try:
            async with make_client(self._broker, _client_id()):
                pass
        except aiomqtt.MqttError as error:
            raise InputError(
                f"cannot use the broker {self._broker.url} ({error}); check that it runs and takes this "
                "login, or leave out --broker to use the embedded one"
            ) from None

    async def _listen(self, client: aiomqtt.Client) -> None:
        receive_in_bulk(client, self._route)
        await client.subscribe([(each, 1) for each in self._filters])
        self._client, self._connected_at = client, time.monotonic()
        self.subscribed.set()
        try:
            await asyncio.Event().wait()  # Cancelled when the connection drops.
        finally:
            self.subscribed.clear()
            self._client = None

    def _route(self, topic: str, whole: bytes, retained: bool) -> None:
        try:
            _, vehicle, kind = parse_topic(topic)
        except ValueError:
            self._metrics.refused.labels("malformed").inc()
            return
        inbox = self._requests if kind in (Up.MAP_QUERY, Up.FETCH) else self._reports
        payload = whole
        if len(payload) > MAX_PAYLOAD_BYTES:
            inbox, payload = self._reports, payload[:EXCERPT_BYTES]  # Enough for its dead letter.
        arrival = Arrival(vehicle, kind, payload, retained, len(whole) - len(payload))
        if not inbox.offer(arrival, reserve=kind == Up.STATUS):
            self._metrics.deferred.inc()

    async def _store_reports(self) -> None:
        """Decodes a batch while the one before is with the database. Commits keep their order."""
        async with asyncio.TaskGroup() as group:
            committing = None
            while True:
                arrivals = await self._reports.take()
                next_at = time.monotonic() + (0 if self._reports.behind else _gather_s(arrivals))
                self._metrics.throttled.inc(self._reports.throttled)
                messages = await asyncio.to_thread(decode_all, arrivals)
                if committing:
                    await committing
                committing = group.create_task(self._commit(messages))
                await asyncio.sleep(next_at - time.monotonic())

    async def _commit(self, messages: list[Decoded]) -> None:
        receipts = await self._persist(self._writer.write, messages)
        if self._client:
            addressed = ((down_topic(self._site, to, each.kind), each.encode()) for to, each in receipts)
            publish_in_bulk(self._client, addressed)

    async def _answer_requests(self) -> None:
        while True:
            for request in dict.fromkeys(await self._requests.take()):  # A vehicle repeats until answered.
                await self._send(await self._persist(self._answer, request))

    def _answer(self, request: Arrival) -> list[tuple[str, Message]]:
        try:
            answers = self._distribution.answer(request.vehicle, request.kind, request.payload)
        except WireError as error:
            self._refusals.record([(request, error)])
            return []
        return [(request.vehicle, answer) for answer in answers]

    async def _announce_maps(self) -> None:
        while True:
            if self._client:
                await self._send(await self._persist(self._distribution.news))
            await asyncio.sleep(NEWS_INTERVAL_S)

    async def _send_commands(self) -> None:
        sent_at: dict[str, float] = {}
        while True:
            waiting = await self._persist(self._waiting_commands) if self._client else []
            now = time.monotonic()
            sent_at = {each: at for each, at in sent_at.items() if now - at < RESEND_S}
            for vehicle, command in waiting:
                left_s = command.ttl_s - (time.monotonic() - now)  # Earlier sends may have stalled.
                if command.id not in sent_at and left_s > 0:
                    sent_at[command.id] = now
                    await self._send([(vehicle, command.model_copy(update={"ttl_s": left_s}))])
            await asyncio.sleep(COMMAND_INTERVAL_S)

    def _waiting_commands(self) -> list[tuple[str, Command]]:
        with self._engine.connect() as connection:
            return commands.waiting(connection)

    async def _persist(self, work: Callable[..., list[_Result]], *arguments: object) -> list[_Result]:
        """Runs database work in a thread, through any outage. After another failure, vehicles ask again."""
        while True:
            try:
                result = await asyncio.to_thread(work, *arguments)
            except UNAVAILABLE as error:
                if not self._database_away:
                    log.warning("no connection to the database (%s); trying again", cause(error))
                self._database_away = True
                await asyncio.sleep(DATABASE_RETRY_S)
            except Exception:
                log.exception("could not handle vehicles' messages")
                return []
            else:
                if self._database_away:
                    log.warning("connected to the database again")
                self._database_away = False
                return result

    async def _send(self, messages: Iterable[tuple[str, Message]]) -> None:
        """Gives up with the connection: a vehicle repeats whatever gets no answer."""
        with suppress(aiomqtt.MqttError, TimeoutError):
            for vehicle, message in messages:
                if self._client:
                    async with asyncio.timeout(SEND_TIMEOUT_S):
                        await self._client.publish(
                            down_topic(self._site, vehicle, message.kind), message.encode()
                        )


def _gather_s(arrivals: list[Arrival]) -> float:
    vehicles = len({each.vehicle for each in arrivals})
    return min(max(GATHER_PER_VEHICLE_S * vehicles, GATHER_S), LONGEST_GATHER_S)


def _filters(settings: ServerSettings) -> list[str]:
    group = settings.ingest.shared_group
    if group is None:
        return [up_topic(settings.site)]
    if settings.broker is None:
        raise InputError(
            f"ingest.shared_group is {group!r}, but the embedded broker cannot share a subscription; "
            "give --broker with a Mosquitto, or leave the setting out"
        )
    # Every server takes every status: their order matters, and a shared subscription gets nothing retained.
    shared = [f"$share/{group}/{up_topic(settings.site, kind=kind)}" for kind in Up if kind != Up.STATUS]
    return [up_topic(settings.site, kind=Up.STATUS), *shared]


def _client_id() -> str:
    return f"fleetloc-{secrets.token_hex(6)}"
