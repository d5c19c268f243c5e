"""Thousands of messages a second through one MQTT connection.

aiomqtt spends a task on each message, and paho several system calls, after each of which this thread
queues for the interpreter again. Together that costs more than storing the message.
"""

import io
from collections.abc import Callable, Iterable

import aiomqtt
from paho.mqtt.client import PUBLISH, MQTTMessage, MQTTMessageInfo

READ_BYTES = 262_144
_RETAINED = 0x01


def receive(client: aiomqtt.Client, handle: Callable[[str, bytes, bool], None]) -> None:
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
                payload = body + 2 + int.from_bytes(unread[body : body + 2])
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


def publish(client: aiomqtt.Client, messages: Iterable[tuple[str, bytes]]) -> None:
    """Topics and payloads, at QoS 0 and in one write. They are lost if the connection has dropped."""
    paho, packets = client._client, bytearray()
    for topic, payload in messages:
        name = topic.encode()
        packets.append(PUBLISH)
        paho._pack_remaining_length(packets, 2 + len(name) + len(payload))
        packets += len(name).to_bytes(2) + name + payload
    if packets:
        paho._packet_queue(PUBLISH, bytes(packets), 0, 0, MQTTMessageInfo(0))
