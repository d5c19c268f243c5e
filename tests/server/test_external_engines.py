import socket
import subprocess
import time
from contextlib import ExitStack

import psutil
import psycopg
import pytest

from fleet.errors import InputError
from fleet.wire.link import Link
from tests.support.mosquitto import Mosquitto
from tests.support.scripted_vehicle import ScriptedVehicle, pose_batch
from tests.support.site import eventually, open_site


@pytest.fixture
def deaf_port():
    """Ours, and refusing connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_ingest_goes_on_after_mosquitto_and_the_database_connection_are_lost(
    tmp_path, site, database, system_program
):
    logins = tmp_path / "passwords"
    logins.touch(mode=0o600)

    def add_login(user, password):
        subprocess.run([system_program("mosquitto_passwd"), "-b", logins, user, password], check=True)

    add_login("server", "hush")
    with (
        Mosquitto(tmp_path / "broker", f"password_file {logins}") as broker,
        open_site(tmp_path, database=database, broker=broker.url.replace("//", "//server:hush@")) as outside,
    ):
        link = outside.add_vehicle("a", "hall")
        assert link.broker == broker.url
        add_login(link.username, link.password)
        broker.stop(kill=True)
        eventually(lambda: outside.http.get("/readyz").json() == {"database": True, "broker": False})
        broker.start()
        cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = :name"
        assert site.sql(cut, name=outside.engine.url.database)
        eventually(lambda: outside.http.get("/readyz").is_success)
        with ScriptedVehicle(link) as vehicle:
            vehicle.deliver(pose_batch(time.time()))
        assert len(outside.poses("a")) == 1
        with ScriptedVehicle(Link(broker=broker.url, site="default", vehicle="stranger")) as stranger:
            stranger.send("poses", pose_batch(1).encode(), 0)
            eventually(lambda: outside.metric("fleetloc_messages_refused_total", cause="unknown_vehicle"))


def test_a_second_server_takes_over_as_keeper_and_a_restart_keeps_token_and_logins(tmp_path, database):
    first = ExitStack()
    with first:
        leader = first.enter_context(open_site(tmp_path / "first", database=database))
        link = leader.add_vehicle("a", "hall")
        eventually(lambda: leader.metric("fleetloc_keeper_leading"))
        with open_site(tmp_path / "second", database=database) as follower:
            assert not follower.metric("fleetloc_keeper_leading")
            first.close()
            eventually(lambda: follower.metric("fleetloc_keeper_leading"))
    with open_site(tmp_path / "first", database=database, mqtt_port=leader.broker.port) as restarted:
        assert restarted.token == leader.token
        with ScriptedVehicle(link) as vehicle:
            vehicle.deliver(pose_batch(1))


def refusal(folder, **settings):
    """The message of a start that fails, which must leave no broker behind."""
    before = set(psutil.Process().children())
    with pytest.raises(InputError) as raised, open_site(folder, **settings):
        pass
    assert set(psutil.Process().children()) <= before
    assert "\n" not in str(raised.value)
    assert "hush" not in str(raised.value)
    return str(raised.value)


def test_a_taken_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port} on 127.0.0.1 is taken" in refusal(tmp_path, port=port)


def test_an_unreachable_engine_is_named_without_its_password(tmp_path, database, deaf_port):
    address = f"me:hush@127.0.0.1:{deaf_port}"
    assert "cannot use the database" in refusal(tmp_path, database=f"postgresql://{address}/site")
    assert "cannot use the broker" in refusal(tmp_path, database=database, broker=f"mqtt://{address}")


def test_a_newer_schema_is_refused(tmp_path, database):
    with psycopg.connect(database) as connection:
        connection.execute("CREATE TABLE alembic_version AS SELECT '9999' AS version_num")
    assert "upgrade fleetloc" in refusal(tmp_path, database=database)
