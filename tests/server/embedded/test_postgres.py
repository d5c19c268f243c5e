import os
import signal
import stat
import subprocess
import sys
from contextlib import suppress

import psutil
import psycopg
import pytest

from fleet.errors import InputError
from server.embedded.postgres import EmbeddedPostgres
from tests.support.site import eventually

SERVER = """
import sys
from pathlib import Path
from server.embedded.broker import EmbeddedBroker
from server.embedded.postgres import EmbeddedPostgres

with EmbeddedPostgres(Path(sys.argv[1])), EmbeddedBroker(Path(sys.argv[1]), "127.0.0.1", 0, "plant"):
    print("ready", flush=True)
    sys.stdin.read()
"""

KILLED_AT_SPAWN = """
import os, sys
from pathlib import Path
from server.embedded.broker import EmbeddedBroker
from server.embedded.child import Command
def spawn_and_die(*arguments, spawn=Command.spawn):
    print(spawn(*arguments).pid, flush=True)
    os._exit(1)
Command.spawn = spawn_and_die
EmbeddedBroker(Path(sys.argv[1]), "127.0.0.1", 0, "plant").__enter__()
"""


def ask(url, query):
    with psycopg.connect(url) as connection:
        return connection.execute(query).fetchone()[0]


def answers(url):
    try:
        return ask(url, "select x from kept") == 7
    except psycopg.OperationalError:
        return False


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A stopped database with one row, under a parent that only its owner can enter."""
    folder = tmp_path_factory.mktemp("closed") / "it's a $ite ü"
    with EmbeddedPostgres(folder) as database, psycopg.connect(database.url) as connection:
        connection.execute("create table kept as select 7 as x")
    return folder


@pytest.fixture
def server(folder):
    command = [sys.executable, "-c", SERVER, folder]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        assert process.stdout.readline() == b"ready\n"
        yield psutil.Process(process.pid)


def test_data_outlives_a_restart_behind_a_private_password(folder):
    with EmbeddedPostgres(folder) as database:
        assert answers(database.url)
        assert ask(database.url, "show listen_addresses") == "127.0.0.1"
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(database.url, password="wrong")
        with pytest.raises(InputError, match="another server is using"), EmbeddedPostgres(folder):
            pass
        assert answers(database.url)
    assert not answers(database.url)
    assert stat.S_IMODE((folder / "postgres/password").stat().st_mode) == 0o600
    assert stat.S_IMODE(folder.parent.stat().st_mode) == 0o700


def test_a_killed_database_returns_at_the_same_url(folder):
    with EmbeddedPostgres(folder) as database:
        first = psutil.Process(int((folder / "postgres/pid").read_text().split()[0]))
        first.kill()
        eventually(lambda: gone(first) and answers(database.url))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_server(server, ending):
    children = server.children(recursive=True)
    assert {"postgres", "nats-server"} <= {child.name() for child in server.children()}
    assert all(os.getpgid(child.pid) != server.pid for child in server.children())
    os.killpg(server.pid, ending)
    eventually(lambda: all(map(gone, children)))


def test_a_broker_ends_even_if_its_server_dies_in_the_instant_of_starting_it(tmp_path):
    died = subprocess.run([sys.executable, "-c", KILLED_AT_SPAWN, tmp_path], capture_output=True, check=False)
    with suppress(psutil.NoSuchProcess):
        broker = psutil.Process(int(died.stdout))
        eventually(lambda: gone(broker))


def test_the_next_start_replaces_an_orphan(server, folder):
    children = {child.name(): child for child in server.children()}
    for tether in server.children():
        if tether.name() == "sh" and tether.cmdline()[-1].startswith("the embedded database"):
            tether.kill()
    server.kill()
    server.wait(60)  # It shows as a zombie while its other threads still hold the lock.
    assert not gone(children["postgres"])
    with EmbeddedPostgres(folder) as database:
        assert gone(children["postgres"])
        assert answers(database.url)


def test_a_file_as_data_folder_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot keep data here"), EmbeddedPostgres(tmp_path / "file"):
        pass
