"""Whether the server's bulk reading and writing pay, against aiomqtt and paho used as they come.

A stand-in for the server decodes each message and answers it with a receipt, through Mosquitto and with
no database. The clients take turns, so that a busy machine slows each of them alike.
"""

import asyncio
import multiprocessing
import socket
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from functools import partial
from pathlib import Path

import numpy as np
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.production._senders import poses_json
from benchmarks.table import Row
from fleet.mqtt import Broker, make_client, parse_broker_url
from fleet.mqtt_adapter import publish_in_bulk, receive_in_bulk
from fleet.wire.reports import PoseBatch
from tests.support.mosquitto import Mosquitto

MESSAGES, ROUNDS = 20_000, 5
UNANSWERED = 2000  # The most messages on their way at once, as from a fleet that drains its backlog.
GATHER_S = 0.02  # From one batch to the next, as in the server.
PATIENCE_S = 120.0
_UP, _DOWN = "fleetloc/v1/default/agv-1/up/poses", "fleetloc/v1/default/agv-1/down/receipt"
_REPORT = poses_json([1.7e9 + 0.1 * step for step in range(4)], 1, 2)
_RECEIPT = b'{"v":1,"stream":"0123456789abcdef","ranges":[[1000,1000]]}'

# A client appends each payload that arrives to a list, and yields a function that sends so many receipts.
Answer = Callable[[int], Awaitable[None]]
Client = Callable[[Broker, list[bytes]], AbstractAsyncContextManager[Answer]]


def rows() -> Iterator[Row]:
    clients: dict[str, Client] = {
        "bulk reading and writing": _aiomqtt,
        "bulk reading only": partial(_aiomqtt, bulk_writing=False),
        "bulk writing only": partial(_aiomqtt, bulk_reading=False),
        "plain aiomqtt": partial(_aiomqtt, bulk_reading=False, bulk_writing=False),
        "plain paho on its own thread": _paho_thread,
    }
    with (
        tempfile.TemporaryDirectory(prefix="fleetloc-benchmark-") as folder,
        Mosquitto(Path(folder), "max_queued_messages 0") as mosquitto,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fleet,
    ):
        broker = parse_broker_url(mosquitto.url)
        runs = np.array(
            [[asyncio.run(_serve(each, broker, fleet)) for each in clients.values()] for _ in range(ROUNDS)]
        )
    medians, ratios = np.median(runs, axis=0), np.median(runs / runs[:, :1], axis=0)
    for name, (cpu_s, rate_hz), (cpu_ratio, rate_ratio) in zip(clients, medians, ratios, strict=True):
        measured = f"{cpu_s * 1e6:.0f} µs of CPU a message ({cpu_ratio:.1f} times)"
        yield Row(f"MQTT: {name}", "simulated", "", f"{measured}, {rate_hz:,.0f}/s ({rate_ratio:.2f} times)")


async def _serve(client: Client, broker: Broker, fleet: Executor) -> tuple[float, float]:
    """This process's CPU time for one message, and the messages answered in a second."""
    arrived: list[bytes] = []
    async with client(broker, arrived) as answer:
        started_cpu_s = time.process_time()
        sending = fleet.submit(_send, broker)
        while not sending.done():
            next_s = time.monotonic() + GATHER_S
            batch = arrived[:]
            del arrived[: len(batch)]
            await answer(len(await asyncio.to_thread(list, map(PoseBatch.decode, batch))))
            await asyncio.sleep(next_s - time.monotonic())
        return (time.process_time() - started_cpu_s) / MESSAGES, MESSAGES / sending.result()


@asynccontextmanager
async def _aiomqtt(
    broker: Broker, arrived: list[bytes], *, bulk_reading: bool = True, bulk_writing: bool = True
) -> AsyncIterator[Answer]:
    async def read() -> None:
        async for message in client.messages:
            arrived.append(message.payload)

    async def answer(count: int) -> None:
        if bulk_writing:
            publish_in_bulk(client, [(_DOWN, _RECEIPT)] * count)
        else:
            for _ in range(count):
                await client.publish(_DOWN, _RECEIPT, timeout=np.inf)

    async with make_client(broker, "server") as client:
        if bulk_reading:
            receive_in_bulk(client, lambda _topic, payload, _retained: arrived.append(payload))
        await client.subscribe(_UP)
        reading = asyncio.create_task(read())
        yield answer
        reading.cancel()


@asynccontextmanager
async def _paho_thread(broker: Broker, arrived: list[bytes]) -> AsyncIterator[Answer]:
    async def answer(count: int) -> None:
        for _ in range(count):
            client.publish(_DOWN, _RECEIPT)

    client, subscribed = paho.Client(CallbackAPIVersion.VERSION2), asyncio.Event()
    loop = asyncio.get_running_loop()
    client.on_subscribe = lambda *_: loop.call_soon_threadsafe(subscribed.set)
    client.on_message = lambda _client, _data, message: arrived.append(message.payload)
    client.connect(broker.host, broker.port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(_UP)
    client.loop_start()
    try:
        await asyncio.wait_for(subscribed.wait(), PATIENCE_S)
        yield answer
    finally:
        client.disconnect()
        client.loop_stop()


def _send(broker: Broker) -> float:
    """The fleet's side. Returns the seconds until every message had its receipt."""

    async def send() -> float:
        receipts: list[bytes] = []
        async with make_client(broker, "fleet") as client:
            receive_in_bulk(client, lambda _topic, payload, _retained: receipts.append(payload))
            await client.subscribe(_DOWN)
            sent, started_s = 0, time.monotonic()
            while len(receipts) < MESSAGES:
                count = min(MESSAGES, len(receipts) + UNANSWERED) - sent
                publish_in_bulk(client, [(_UP, _REPORT)] * count)
                sent += count
                await asyncio.sleep(0.002)
            return time.monotonic() - started_s

    return asyncio.run(asyncio.wait_for(send(), PATIENCE_S))
