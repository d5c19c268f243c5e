import asyncio
import os
import signal
import socket
import stat
from urllib.parse import urlsplit

import aiomqtt
import pytest

from fleet.errors import InputError
from server.embedded.broker import EmbeddedBroker, hash_password
from server.embedded.ports import free_port

LOGINS = {name: hash_password(f"secret-{name}") for name in ("a", "b")}
ROOT = "fleetloc/v1/plant"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("broker") / 'a "site" ü'


@pytest.fixture(scope="module")
def running(folder):
    with EmbeddedBroker(folder, "127.0.0.1", 0, "plant") as broker:
        yield broker


@pytest.fixture
def broker(running):
    running.set_vehicles(LOGINS)
    return running


def as_vehicle(broker, name, password=None):
    return aiomqtt.Client("127.0.0.1", broker.port, username=name, password=password or f"secret-{name}")


def as_server(broker):
    url = urlsplit(broker.url)
    return aiomqtt.Client(url.hostname, url.port, username=url.username, password=url.password)


async def next_topic(client):
    return str((await asyncio.wait_for(anext(client.messages), 30)).topic)


async def test_a_vehicle_publishes_only_its_own_up_topics(broker):
    async with as_server(broker) as server, as_vehicle(broker, "a") as a:
        await server.subscribe("fleetloc/#", qos=1)
        for topic in (f"{ROOT}/b/up/x", f"{ROOT}/a/down/x", "fleetloc/v1/other/a/up/x", f"{ROOT}/a/up/x"):
            await a.publish(topic, b"1", qos=1)
        assert await next_topic(server) == f"{ROOT}/a/up/x"


async def test_a_vehicle_reads_only_its_own_down_topics(broker):
    async with as_server(broker) as server, as_vehicle(broker, "a") as a, as_vehicle(broker, "b") as b:
        for topic in (f"{ROOT}/b/down/#", f"{ROOT}/+/down/#", "#", "$MQTT/sub/#", f"{ROOT}/a/down/#"):
            await a.subscribe(topic, qos=1 if topic.startswith(ROOT) else 0)
        await b.subscribe(f"{ROOT}/b/down/#", qos=1)
        await server.publish(f"{ROOT}/b/down/x", b"1", qos=1)
        assert await next_topic(b) == f"{ROOT}/b/down/x"
        await server.publish(f"{ROOT}/a/down/x", b"1", qos=1)
        assert await next_topic(a) == f"{ROOT}/a/down/x"


async def test_a_removed_vehicle_is_cut_off_and_the_others_stay(broker):
    async with as_server(broker) as server, as_vehicle(broker, "a") as a, as_vehicle(broker, "b") as b:
        await a.subscribe(f"{ROOT}/a/down/#", qos=1)
        broker.set_vehicles({"a": LOGINS["a"]})
        with pytest.raises(aiomqtt.MqttError):
            await next_topic(b)
        await server.publish(f"{ROOT}/a/down/x", b"1", qos=1)
        assert await next_topic(a) == f"{ROOT}/a/down/x"


@pytest.mark.parametrize(("name", "password"), [("a", "wrong"), ("a", "secret-b"), ("c", "x"), (None, "x")])
async def test_other_logins_are_refused(broker, name, password):
    with pytest.raises(aiomqtt.MqttError, match="authorized"):
        async with as_vehicle(broker, name, password):
            pass


async def test_a_killed_broker_returns_on_its_port_with_the_newest_logins(broker, folder):
    os.kill(int((folder / "broker/pid").read_text().split()[0]), signal.SIGKILL)
    broker.set_vehicles({"c": hash_password("secret-c")})
    async with as_vehicle(broker, "c") as c:
        assert not (await c.subscribe(f"{ROOT}/c/down/#", qos=1))[0].is_failure


def test_secrets_are_private_and_names_are_no_wildcards(broker, folder):
    for name in ("password", "nats.conf"):
        assert stat.S_IMODE((folder / "broker" / name).stat().st_mode) == 0o600
    with pytest.raises(InputError, match="vehicle id"):
        broker.set_vehicles({"*": LOGINS["a"]})


def test_a_picked_port_is_kept_for_its_listener():
    ports = {free_port("127.0.0.1") for _ in range(300)}
    assert len(ports) == 300
    for port in ports:
        socket.create_server(("127.0.0.1", port)).close()


def test_a_taken_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        broker = EmbeddedBroker(tmp_path, "127.0.0.1", port, "plant")
        with pytest.raises(InputError, match=rf"port {port} on 127\.0\.0\.1 is taken"), broker:
            pass
