"""Talks to the server over MQTT: reports go out, and receipts, maps and commands come in."""

import asyncio
import logging
import secrets
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import aiomqtt

from edge.agent.inbox import Inbox
from edge.agent.map_follower import MapFollower
from edge.agent.outbox import Outbox
from edge.agent.outbox_file import Entry
from edge.agent.radio import Radio
from edge.agent.state_folder import HeldMap, KeptMaps
from edge.agent.wakeup import Wakeup
from edge.agent.window import Window
from fleet import backports
from fleet.mqtt import stay_connected
from fleet.wire.commands import Command
from fleet.wire.delivery import Envelope, Receipt
from fleet.wire.link import Link
from fleet.wire.maps import Chunk, MapOffer
from fleet.wire.message import Message, WireError
from fleet.wire.status import Status
from fleet.wire.topics import Down, down_topic, up_topic

STATUS_INTERVAL_S = 30.0
OFFLINE_WAIT_S = 2.0  # Past this, the last will says that the vehicle is gone.
_IDLE_S = 0.5  # How often to look for overdue reports when nothing else happens.

logger = logging.getLogger(__name__)


class Uplink:
    """The uplink is one vehicle's connection to the broker. It runs on the sender's event loop."""

    def __init__(
        self,
        link: Link,
        outbox: Outbox,
        kept: KeptMaps | None,
        install: Callable[[HeldMap], None],
        radio: Radio,
    ) -> None:
        self.inbox = Inbox()
        self._radio = radio
        self.maps = MapFollower(kept, self._ask, install)
        self.wakeup = Wakeup()  # Set it when the outbox has grown.
        self._link = link
        self._outbox = outbox
        self._run = secrets.token_hex(8)
        self._client: aiomqtt.Client | None = None
        self._questions: deque[Message] = deque(maxlen=2)  # Older ones have been asked again since.
        self._receipts: list[Receipt] = []
        self._warned: set[str] = set()

    async def run(self) -> None:
        """Stays connected until it is cancelled. `maps.run` must run beside it."""
        async with backports.TaskGroup() as tasks:
            while self._radio.is_in_reach:
                connection = tasks.create_task(self._connect())
                await self._radio.until(in_reach=False)
                await self.announce_offline(stopped=False)  # As the last will would.
                connection.cancel()
                await self._radio.until(in_reach=True)
            await self._connect()

    async def _connect(self) -> None:
        link = self._link
        gone = Status(online=False, run=self._run)
        will = aiomqtt.Will(self._topic(gone.kind), gone.encode(), qos=1, retain=True)
        # `:` is in no id, so no two vehicles share a client id.
        await stay_connected(link.login(), f"{link.site}:{link.vehicle}", self._session, will)

    async def announce_offline(self, *, stopped: bool = True) -> None:
        if self._client:
            with suppress(TimeoutError, aiomqtt.MqttError):
                async with backports.timeout(OFFLINE_WAIT_S):
                    await self._publish_status(
                        self._client, Status(online=False, stopped=stopped, run=self._run)
                    )

    @contextmanager
    def surviving_disk_faults(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            self._warn_once(f"the outbox fails ({error}); still localizing. Check the disk of --state")

    async def _session(self, client: aiomqtt.Client) -> None:
        await client.subscribe(down_topic(self._link.site, self._link.vehicle))
        self._questions.clear()
        self.maps.on_connect()
        self._client = client
        try:
            async with backports.TaskGroup() as tasks:
                tasks.create_task(self._announce(client))
                tasks.create_task(self._send(client))
                async for message in client.messages:
                    self._receive(message.topic.value.rpartition("/")[2], message.payload)
        finally:
            self._client = None

    async def _announce(self, client: aiomqtt.Client) -> None:
        while True:
            await self._publish_status(client, Status(online=True, run=self._run))
            await asyncio.sleep(STATUS_INTERVAL_S)

    async def _send(self, client: aiomqtt.Client) -> None:
        window = Window(self._outbox)
        while True:
            for waiting in (self._questions, self.inbox.answers):
                while waiting:
                    message = waiting.popleft()
                    await client.publish(self._topic(message.kind), message.encode())
            if window.stream != self._outbox.stream:
                window = Window(self._outbox)
            for entry in self._due(window):
                envelope = Envelope(
                    stream=window.stream, seq=entry.seq, sent=self._radio.clock(), data=entry.data
                )
                await client.publish(self._topic(entry.kind), envelope.encode())
            await self.wakeup.within(_IDLE_S)

    def _due(self, window: Window) -> list[Entry]:
        receipts, self._receipts = self._receipts, []
        with self.surviving_disk_faults():
            if receipts:
                self._outbox.confirm(receipts)
            for receipt in receipts:
                window.confirm(receipt, time.monotonic())
            due = window.take(time.monotonic())
            return due if window.stream == self._outbox.stream else []  # Reading may have met damage.
        return []

    def _receive(self, kind: str, payload: bytes) -> None:
        """Dispatches a message from the server. It ignores kinds that only a newer server knows."""
        try:
            if kind == Down.RECEIPT:
                self._receipts.append(Receipt.decode(payload))
                self.wakeup.set()
            elif kind == Down.MAP:
                self.maps.on_offer(MapOffer.decode(payload))
            elif kind == Down.CHUNK:
                self.maps.on_chunk(Chunk.decode(payload))
            elif kind == Down.COMMAND:
                self.inbox.receive(Command.decode(payload))
        except WireError as error:
            self._warn_once(f"ignoring a {kind} message from the server ({error.cause})")

    def _ask(self, question: Message) -> None:
        self._questions.append(question)
        self.wakeup.set()

    async def _publish_status(self, client: aiomqtt.Client, status: Status) -> None:
        await client.publish(self._topic(status.kind), status.encode(), qos=1, retain=True)

    def _topic(self, kind: str) -> str:
        return up_topic(self._link.site, self._link.vehicle, kind)

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logger.warning("%s: %s", self._link.vehicle, text)
