"""The patches of aiomqtt and paho, and the connection that uses them, on a real broker."""

import asyncio
import random

import aiomqtt
import pytest

from fleet import backports, mqtt
from fleet.mqtt import make_client, parse_broker_url, stay_connected
from fleet.mqtt_adapter import READ_BYTES, disconnection, publish_in_bulk, receive_in_bulk
from tests.support.mosquitto import Mosquitto

PATIENCE_S = 60  # Only ends a test that has already failed.


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path, "max_queued_messages 0") as running:
        yield running


@pytest.fixture
def broker(mosquitto):
    return parse_broker_url(mosquitto.url)


def run(coroutine):
    with backports.Runner() as runner:
        return runner.run(asyncio.wait_for(coroutine, PATIENCE_S))


def test_bulk_messages_arrive_whole_and_in_order_at_every_length(broker):
    # A packet's length takes another byte at 128 and at 16,384. The last message takes several reads.
    sizes = [0, *range(115, 130), *range(16_370, 16_386), 3 * READ_BYTES]
    sent = [(f"é/{size % 10}", random.Random(size).randbytes(size)) for size in sizes]

    async def exchange():
        heard = asyncio.Queue()
        async with make_client(broker, "both") as client:
            receive_in_bulk(client, lambda topic, payload, _: heard.put_nowait((topic, payload)))
            await client.subscribe("é/#")
            publish_in_bulk(client, sent)
            return [await heard.get() for _ in sent]

    assert run(exchange()) == sent


@pytest.mark.parametrize("qos", [0, 1])
def test_a_bulk_reader_is_told_which_messages_were_retained(broker, qos):
    async def exchange():
        heard = asyncio.Queue()
        async with make_client(broker, "both") as client:
            await client.publish("status", b"old", qos=1, retain=True)
            receive_in_bulk(client, lambda *message: heard.put_nowait(message))
            await client.subscribe("status", qos)
            await client.publish("status", b"new", qos=1)
            return [await heard.get(), await heard.get()]

    assert run(exchange()) == [("status", b"old", True), ("status", b"new", False)]


def test_a_bulk_reader_notices_that_the_broker_has_gone(mosquitto, broker):
    async def lose_the_broker():
        async with make_client(broker, "reader") as client:
            receive_in_bulk(client, print)
            mosquitto.stop(kill=True)
            await disconnection(client)

    with pytest.raises(aiomqtt.MqttCodeError):
        run(lose_the_broker())


def test_a_session_is_run_again_after_mqtt_errors_and_after_no_other(broker, monkeypatch):
    monkeypatch.setattr(mqtt, "FIRST_RETRY_S", 0.0)
    dropped, bug = aiomqtt.MqttError("dropped"), KeyError("a bug")
    errors = [dropped, backports.ExceptionGroup("", [dropped]), backports.ExceptionGroup("", [dropped, bug])]

    async def session(_):
        raise errors.pop(0)

    with pytest.raises(backports.ExceptionGroup) as raised:
        run(stay_connected(broker, "vehicle", session))
    assert bug in raised.value.exceptions
    assert errors == []
