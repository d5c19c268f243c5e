"""Encrypted sites with client certificates: on the embedded broker, and on the Mosquitto of deploy/."""

import asyncio
import getpass
import json
import os
import ssl
import stat
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import aiomqtt
import httpx
import pytest

from fleet.errors import InputError
from fleet.mqtt import Trust, make_client, stay_connected
from fleet.wire.delivery import Envelope
from fleet.wire.link import read_link, write_link
from server.access.authority import Authority, certify_server
from server.access.mosquitto import PasswordFile
from server.access.tls import Tls
from server.app import running_site
from server.embedded.ports import free_port
from server.settings import ServerSettings, load_settings
from tests.support.scripted_vehicle import pose_batch
from tests.support.site import SiteUnderTest

MOSQUITTO = Path(__file__).parents[3] / "deploy" / "mosquitto"
ROOT = "fleetloc/v1/default"


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    certify_server(folder, ["plant.example"])
    return folder


@pytest.fixture(scope="module")
def foreign(tmp_path_factory):
    folder = tmp_path_factory.mktemp("foreign")
    certify_server(folder, [])
    return folder


@contextmanager
def deployed_mosquitto(folder, tls, program):
    """The files as shipped, but for their paths and ports. Gives the server's settings."""
    vehicles, servers = free_port("127.0.0.1"), free_port("127.0.0.1")
    config = (MOSQUITTO / "mosquitto.conf").read_text()
    for shipped, here in {
        "listener 8883": f"listener {vehicles} 127.0.0.1",
        "listener 8884": f"listener {servers} 127.0.0.1",
        "/etc/fleetloc/mosquitto": MOSQUITTO,
        "/etc/fleetloc/tls": tls,
        "/var/lib/fleetloc-logins": folder,
    }.items():
        assert shipped in config
        config = config.replace(shipped, str(here))
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{config}")
    path = {"PATH": f"{Path(program).parent}:{os.environ['PATH']}"}
    with subprocess.Popen(["sh", MOSQUITTO / "run.sh", folder / "mosquitto.conf"], env=path) as runner:
        try:
            yield {
                "broker": f"mqtts://fleetloc.server:hush@127.0.0.1:{servers}",
                "vehicle_broker": f"mqtts://127.0.0.1:{vehicles}",
                "mosquitto_passwords": folder / "passwords",
            }
        finally:
            runner.terminate()


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def secure(request, site, tls, tmp_path_factory, system_program):
    folder, settings = tmp_path_factory.mktemp(request.param), {"database": site.empty_database()}
    with ExitStack() as stack:
        if request.param == "mosquitto":
            settings |= stack.enter_context(deployed_mosquitto(folder, tls, system_program("mosquitto")))
        settings |= {"data_dir": folder, "port": 0, "mqtt_port": 0, "tls": tls, "client_certificates": True}
        running = stack.enter_context(running_site(ServerSettings(**settings)))
        http = httpx.Client(
            base_url=running.url,
            headers={"Authorization": f"Bearer {running.token}"},
            verify=ssl.create_default_context(cafile=tls / "ca.pem"),
            trust_env=False,
            timeout=60,
        )
        secure = SiteUnderTest(running, stack.enter_context(http))
        secure.folder, secure.logins = folder, {}
        for vehicle in ("a", "b", "stolen"):  # Through the file, which must carry everything.
            write_link(folder / f"{vehicle}.link", secure.add_vehicle(vehicle, "hall"))
            secure.logins[vehicle] = read_link(folder / f"{vehicle}.link").login()
        asyncio.run(until(lambda: admitted(secure.logins["stolen"])))
        yield secure


def client(login):
    return make_client(login, os.urandom(8).hex())


async def admitted(login):
    try:
        async with client(login):
            return True
    except aiomqtt.MqttError:
        return False


async def until(check):
    async with asyncio.timeout(30):
        while not await check():  # noqa: ASYNC110 - Another process is awaited.
            await asyncio.sleep(0.1)


async def next_topic(reader):
    return str((await asyncio.wait_for(anext(reader.messages), 30)).topic)


def one_pose():
    return Envelope(stream=os.urandom(8).hex(), seq=0, sent=0, data=pose_batch(time.time()).encode()).encode()


async def test_a_pose_goes_in_and_comes_out_encrypted(secure):
    async with client(secure.logins["a"]) as a:
        await a.subscribe(f"{ROOT}/a/down/receipt")
        await a.publish(f"{ROOT}/a/up/poses", one_pose())
        await next_topic(a)
    assert secure.url.startswith("https://")
    assert len(secure.poses("a")) == 1


async def test_a_vehicle_cannot_publish_as_another_or_as_the_server(secure):
    async with client(secure.broker) as server, client(secure.logins["a"]) as a:
        await server.subscribe(f"{ROOT}/+/+/probe", qos=1)
        for topic in ("b/up", "b/down", "a/down", "a/up"):
            await a.publish(f"{ROOT}/{topic}/probe", b"1", qos=1)
        assert await next_topic(server) == f"{ROOT}/a/up/probe"


async def test_a_vehicle_cannot_read_as_another(secure):
    async with client(secure.broker) as server, client(secure.logins["b"]) as b:
        for topic in ("#", f"{ROOT}/+/down/#", f"{ROOT}/a/down/#", f"{ROOT}/a/up/#", f"{ROOT}/b/down/#"):
            await b.subscribe(topic)
        for topic in ("a/down", "a/up", "b/down"):
            await server.publish(f"{ROOT}/{topic}/probe", b"1", qos=1)
        assert await next_topic(b) == f"{ROOT}/b/down/probe"


async def test_a_login_needs_its_password_its_certificate_and_the_right_authority(
    secure, foreign, monkeypatch
):
    monkeypatch.setattr("fleet.mqtt.HANDSHAKE_TIMEOUT_S", 1.5)  # Some refusals show only as silence.
    a = secure.logins["a"]
    faulty = [
        replace(a, username="b"),
        replace(a, username=None, password=None),
        replace(a, trust=replace(a.trust, ca=(foreign / "ca.pem").read_text())),
        replace(a, trust=Trust(a.trust.ca)),
        replace(a, trust=Trust(a.trust.ca, *Authority(foreign).for_client("a"))),
        replace(a, tls=False),
    ]
    assert not any(await asyncio.gather(*map(admitted, faulty)))
    await until(lambda: admitted(a))


async def test_a_refused_connection_is_logged_with_its_cause_and_no_secret(secure, foreign, caplog):
    a = secure.logins["a"]
    doubting = replace(a, trust=replace(a.trust, ca=(foreign / "ca.pem").read_text()))
    trying = asyncio.create_task(stay_connected(doubting, "a", next_topic))
    await until(lambda: asyncio.sleep(0, "CERTIFICATE_VERIFY_FAILED" in caplog.text))
    trying.cancel()
    await asyncio.gather(trying, return_exceptions=True)
    assert a.password not in caplog.text
    assert "PRIVATE KEY" not in caplog.text


async def test_a_revoked_vehicle_is_cut_off_until_it_gets_a_new_link(secure):
    async with client(secure.broker) as server, client(secure.logins["a"]) as a:
        await a.subscribe(f"{ROOT}/a/down/probe")
        async with client(secure.logins["stolen"]) as stolen:
            await stolen.subscribe(f"{ROOT}/stolen/down/receipt")
            await stolen.publish(f"{ROOT}/stolen/up/poses", one_pose())  # Ingest now knows it.
            await next_topic(stolen)
            assert secure.http.post("/api/v1/vehicles/stolen/revoke").json()["login_removed"]
            with pytest.raises(aiomqtt.MqttError):
                await next_topic(stolen)
        await server.publish(f"{ROOT}/a/down/probe", b"1")
        assert await next_topic(a) == f"{ROOT}/a/down/probe"

        # As through a broker that still has the login. The receipt for `a` shows that both were read.
        await a.subscribe(f"{ROOT}/a/down/receipt")
        for vehicle in ("stolen", "a"):
            await server.publish(f"{ROOT}/{vehicle}/up/poses", one_pose())
        await next_topic(a)
    assert secure.metric("fleetloc_messages_refused_total", cause="unknown_vehicle")
    assert len(secure.poses("stolen")) == 1
    assert secure.vehicle("stolen")["revoked_at"]

    renewed = secure.add_vehicle("stolen", "hall", again=True).login()
    await until(lambda: admitted(renewed))
    assert not await admitted(secure.logins["stolen"])


def content_of(path):
    try:
        return path.read_bytes()
    except FileNotFoundError:  # The broker removes its files on a client some time after that has left.
        return b""


def test_secrets_stay_in_private_files(secure, tls):
    a = secure.logins["a"]
    secrets = [secure.token, a.password, secure.broker.password, a.trust.key.splitlines()[1]]
    shown = secure.http.get("/metrics").text + json.dumps(secure.items("/audit"))
    shown += repr([secure.broker, a, read_link(secure.folder / "a.link")])
    assert not [each for each in secrets if each in shown]
    files = [Path(folder, name) for folder, _, names in os.walk(secure.folder) for name in names]
    holders = [path for path in files if any(each.encode() in content_of(path) for each in secrets)]
    assert {"admin.token", "a.link"} <= {path.name for path in holders}
    private = [*holders, *tls.glob("*.key"), *secure.folder.glob("passwords")]
    assert {stat.S_IMODE(path.stat().st_mode) for path in private} == {0o600}


def test_commands_trust_only_the_named_authority(secure, cli, tls, foreign):
    trusting = cli("audit", "--subject", "b", env=secure.env | {"FLEETLOC_CA": str(tls / "ca.pem")})
    assert "admin  vehicle.added  b" in trusting.stdout
    doubting = cli("audit", env=secure.env | {"FLEETLOC_CA": str(foreign / "ca.pem")})
    assert doubting.returncode == 1
    assert "is not trusted" in doubting.stderr


def test_renewing_the_servers_certificate_keeps_the_authority(tmp_path, cli):
    certify_server(tmp_path, ["plant.example"])
    before = {name: (tmp_path / name).read_text() for name in ("ca.pem", "server.pem")}
    assert cli("certificates", tmp_path, "--name", "192.0.2.1").returncode == 0
    assert [name for name, text in before.items() if (tmp_path / name).read_text() != text] == ["server.pem"]


def test_faulty_certificates_are_named(tmp_path, tls, foreign):
    with pytest.raises(InputError, match="--name"):
        certify_server(tmp_path, ["https://plant:8080"])
    with pytest.raises(InputError, match="fleetloc certificates"):
        Tls(tmp_path, client_certificates=False)
    (tmp_path / "ca.pem").write_text((tls / "ca.pem").read_text())
    (tmp_path / "ca.key").write_text((foreign / "ca.key").read_text())
    with pytest.raises(InputError, match=r"ca\.key is not"):
        Authority(tmp_path)
    for scheme, named in {"mqtts": "unusable", "mqtt": "not encrypted"}.items():
        (tmp_path / "link").write_text(f"{{broker: '{scheme}://127.0.0.1', site: s, vehicle: v, ca: cut}}")
        with pytest.raises(InputError, match=named):
            read_link(tmp_path / "link")


def test_tls_stands_in_for_the_plaintext_flag(tls):
    assert load_settings(None, {"host": "0.0.0.0", "tls": tls}, {}).host == "0.0.0.0"
    with pytest.raises(InputError, match="needs TLS"):
        load_settings(None, {"client_certificates": True}, {})


def test_the_password_file_keeps_other_users_and_no_other_file_is_overwritten(tmp_path, site):
    path = tmp_path / "passwords"
    path.write_text("plc:$6$x$y\ngone:$7$1\n")
    PasswordFile(path, site.broker).update({"gone": None, "a": "$7$2"})
    assert [line.split(":")[0] for line in path.read_text().split()] == ["plc", "fleetloc.server", "a"]
    path.write_text("listener 1883\n")
    with pytest.raises(InputError, match="more than hashed logins"):
        PasswordFile(path, site.broker).update({})
    assert path.read_text() == "listener 1883\n"
