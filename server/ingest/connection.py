"""The server's connection to the MQTT broker. It sorts what arrives into two inboxes, and sends replies."""

import asyncio
import secrets
import threading
import time
from collections.abc import Iterable
from concurrent.futures import CancelledError
from contextlib import suppress

import aiomqtt

from fleet.errors import InputError
from fleet.mqtt import Broker, make_client, stay_connected
from fleet.mqtt_adapter import publish_in_bulk, receive_in_bulk
from fleet.wire.message import MAX_PAYLOAD_BYTES, Message
from fleet.wire.topics import Up, down_topic, parse_topic, up_topic
from server.ingest.inbox import Arrival, Inbox
from server.metrics import Metrics
from server.settings import ServerSettings
from server.store.dead_letters import EXCERPT_BYTES

SEND_TIMEOUT_S = 5.0  # Without a timeout, a publish on a connection that has just dropped never returns.
MAX_WAITING_REQUEST_BYTES = 4_000_000
TURN_REQUESTS = 2  # A vehicle gets this many requests answered in one turn. An answer can be a megabyte.

Addressed = tuple[str, Message]  # A message, with the id of the vehicle that it is for.


class BrokerConnection:
    """Subscribes to the topics of all vehicles, and reconnects whenever the connection drops.

    Requests for maps go into the inbox `requests`, and all other messages into `reports`. A message that
    cannot be sent is dropped, since a vehicle repeats whatever gets no answer.
    """

    def __init__(self, broker: Broker, settings: ServerSettings, metrics: Metrics) -> None:
        self.reports = Inbox()
        self.requests = Inbox(MAX_WAITING_REQUEST_BYTES, TURN_REQUESTS)
        self.subscribed = threading.Event()
        self._broker = broker
        self._site = settings.site
        self._filters = _filters(settings)
        self._metrics = metrics
        self._client: aiomqtt.Client | None = None
        self._connected_at = 0.0

    def connected_s(self) -> float:
        """Returns how long the present subscription has lasted, or 0 if there is none."""
        return time.monotonic() - self._connected_at if self.subscribed.is_set() else 0.0

    async def check(self) -> None:
        """Logs in once. A broker that fails at the start is more likely a wrong URL than an outage."""
        try:
            async with make_client(self._broker, _client_id()):
                pass
        except aiomqtt.MqttError as error:
            raise InputError(
                f"cannot use the broker {self._broker.url} ({error}); check that it runs and takes this "
                "login, or leave out --broker to use the embedded one"
            ) from None

    async def run(self) -> None:
        """Receives messages until it is cancelled."""
        self._loop = asyncio.get_running_loop()
        await stay_connected(self._broker, _client_id(), self._listen)

    async def send(self, messages: Iterable[Addressed]) -> None:
        """Sends messages one by one, and waits until each is written to the socket."""
        with suppress(aiomqtt.MqttError, TimeoutError):
            for vehicle, message in messages:
                if self._client:
                    async with asyncio.timeout(SEND_TIMEOUT_S):
                        await self._client.publish(*self._packed(vehicle, message))

    def send_from_thread(self, messages: Iterable[Addressed]) -> None:
        """Does what `send` does, for a caller on another thread than the connection's."""
        if self._client:
            with suppress(CancelledError, TimeoutError):
                asyncio.run_coroutine_threadsafe(self.send(messages), self._loop).result(SEND_TIMEOUT_S)

    def send_at_once(self, messages: Iterable[Addressed]) -> None:
        """Sends many small messages in one write, and does not wait."""
        if self._client:
            publish_in_bulk(self._client, (self._packed(*each) for each in messages))

    def _packed(self, vehicle: str, message: Message) -> tuple[str, bytes]:
        return down_topic(self._site, vehicle, message.kind), message.encode()

    async def _listen(self, client: aiomqtt.Client) -> None:
        receive_in_bulk(client, self._route)
        await client.subscribe([(each, 1) for each in self._filters])
        self._client, self._connected_at = client, time.monotonic()
        self.subscribed.set()
        try:
            await asyncio.Event().wait()  # This wait is cancelled when the connection drops.
        finally:
            self.subscribed.clear()
            self._client = None

    def _route(self, topic: str, whole: bytes, retained: bool) -> None:
        try:
            _, vehicle, kind = parse_topic(topic)
        except ValueError:
            self._metrics.refused.labels("malformed").inc()
            return
        inbox = self.requests if kind in (Up.MAP_QUERY, Up.FETCH) else self.reports
        payload = whole
        if len(payload) > MAX_PAYLOAD_BYTES:
            inbox, payload = self.reports, payload[:EXCERPT_BYTES]  # Only its dead letter will be stored.
        arrival = Arrival(vehicle, kind, payload, retained, len(whole) - len(payload))
        if not inbox.offer(arrival, reserve=kind == Up.STATUS):
            self._metrics.deferred.inc()


def _filters(settings: ServerSettings) -> list[str]:
    """Returns the topic filters to subscribe to."""
    group = settings.ingest.shared_group
    if group is None:
        return [up_topic(settings.site)]
    if settings.broker is None:
        raise InputError(
            f"ingest.shared_group is {group!r}, but the embedded broker cannot share a subscription; "
            "give --broker with a Mosquitto, or leave the setting out"
        )
    # Statuses are not shared out. Their order matters, and a shared subscription gets no retained messages.
    shared = [f"$share/{group}/{up_topic(settings.site, kind=kind)}" for kind in Up if kind != Up.STATUS]
    return [up_topic(settings.site, kind=Up.STATUS), *shared]


def _client_id() -> str:
    return f"fleetloc-{secrets.token_hex(6)}"
