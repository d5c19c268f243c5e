"""Everything that touches private parts of aiomqtt and paho. pyproject.toml pins both to what this fits.

There are two kinds of patch. `mend` and `disconnection` make a connection end cleanly. The `_in_bulk`
functions are for the server: aiomqtt spends a task on each message, and paho several system calls, after
each of which the thread queues for the interpreter again. `python -m benchmarks production mqtt` measures
what they save.
"""

import asyncio
import io
import socket
from collections.abc import Callable, Iterable
from typing import Any

import aiomqtt
from paho.mqtt.client import PUBLISH, MQTTMessage, MQTTMessageInfo

READ_BYTES = 262_144
_RETAINED = 0x01  # A flag in the first byte of a PUBLISH packet.


def disconnection(client: aiomqtt.Client) -> asyncio.Future[None]:
    """A future that is done when the connection ends. aiomqtt tells this only to a reader of `messages`."""
    return client._disconnected


def mend(client: aiomqtt.Client) -> None:
    """Keeps a new client from printing tracebacks when its connection drops or is cancelled."""
    # If nothing reads why a connection dropped, asyncio prints the reason.
    disconnection(client).add_done_callback(lambda dropped: dropped.cancelled() or dropped.exception())
    _outlive_loop(client)
    _write_only_while_open(client)


def _outlive_loop(client: aiomqtt.Client) -> None:
    """A handshake that was cancelled leaves its socket to the collector, which may come after the loop."""
    loop, on_close = client._loop, client._on_socket_close
    client._client.on_socket_close = lambda *event: None if loop.is_closed() else on_close(*event)


def _write_only_while_open(client: aiomqtt.Client) -> None:
    """aiomqtt watches a socket one turn of the loop late, when a reset may have closed it."""
    loop, paho = client._loop, client._client

    def write() -> None:
        try:
            paho.loop_write()
        except Exception as error:  # noqa: BLE001 (it is raised where the connection is awaited)
            if not client._disconnected.done():
                client._disconnected.set_exception(error)

    def watch(sock: socket.socket) -> None:
        if sock.fileno() >= 0:
            loop.add_writer(sock.fileno(), write)

    def watch_soon(*event: Any) -> None:
        loop.call_soon_threadsafe(watch, event[-1])

    paho.on_socket_register_write = watch_soon


def receive_in_bulk(client: aiomqtt.Client, handle: Callable[[str, bytes, bool], None]) -> None:
    """Until the connection ends, `handle` gets each message's topic, payload and whether it was retained."""
    paho, unread = client._client, bytearray()
    read_socket, read_packet = paho._sock_recv, paho.loop_read

    def leave_to_paho(packet: bytes) -> None:
        vars(paho)["_sock_recv"] = io.BytesIO(packet).read
        read_packet()

    def read_packets() -> None:
        try:
            data = read_socket(READ_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            leave_to_paho(b"")  # It takes this for the end of the connection.
        unread.extend(data)
        start = 0
        while span := _body(unread, start):
            body, end = span
            if unread[start] & ~_RETAINED == PUBLISH:  # At QoS 0
                payload = body + 2 + int.from_bytes(unread[body : body + 2], "big")
                topic = unread[body + 2 : payload].decode(errors="replace")
                handle(topic, bytes(unread[payload:end]), bool(unread[start] & _RETAINED))
            else:
                leave_to_paho(bytes(unread[start:end]))
            start = end
        del unread[:start]

    def pass_on(_client: object, _data: object, message: MQTTMessage) -> None:
        handle(message._topic.decode(errors="replace"), bytes(message.payload), message.retain)

    paho.on_message = pass_on
    vars(paho)["loop_read"] = read_packets


def _body(data: bytearray, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and ends, if all of it is there."""
    size = shift = 0
    for at in range(start + 1, len(data)):
        size |= (data[at] & 0x7F) << shift
        if data[at] < 0x80:
            return (at + 1, at + 1 + size) if at + size < len(data) else None
        shift += 7
    return None


def publish_in_bulk(client: aiomqtt.Client, messages: Iterable[tuple[str, bytes]]) -> None:
    """Topics and payloads, at QoS 0 and in one write. They are lost if the connection has dropped."""
    paho, packets = client._client, bytearray()
    for topic, payload in messages:
        name = topic.encode()
        packets.append(PUBLISH)
        paho._pack_remaining_length(packets, 2 + len(name) + len(payload))
        packets += len(name).to_bytes(2, "big") + name + payload
    if packets:
        paho._packet_queue(PUBLISH, bytes(packets), 0, 0, MQTTMessageInfo(0))
