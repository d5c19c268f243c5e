"""Real `fleetloc serve` and `fleetloc agent` processes, and seeded faults to do to them."""

import os
import random
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import pairwise
from typing import Any, NamedTuple

import psutil
import psycopg

from edge.agent.agent import Agent
from edge.agent.outbox import Outbox
from fleet.vehicle import VehicleSettings
from fleet.wire.link import read_link, write_link
from fleet.wire.reports import DeltaReport, PoseBatch
from server.embedded.ports import free_port
from tests.support.mosquitto import Mosquitto
from tests.support.proxy import HOST, Proxy
from tests.support.site import eventually

BROKERS = ("embedded", "mosquitto")
FAULTS = ("kill_agent", "kill_server", "kill_broker", "kill_postgres", "cut", "stall", "reset")
PATIENCE_S = 120  # Only ends a run that has already failed.
SPEED = 8  # Of the recording, so that a fault meets reports on their way.
OVERLAP_SHARE = 0.5  # Of faults, which strike before the site has recovered from the last.

# Written in the very commit that adds a report, so no kill can come between the two.
_LEDGER = """
CREATE TABLE ledger (seq INTEGER PRIMARY KEY, kind TEXT, data BLOB, at_s REAL);
CREATE TRIGGER noted AFTER INSERT ON reports BEGIN
    INSERT INTO ledger VALUES (new.seq, new.kind, new.data, julianday('now') * 86400);
END;
"""


class Program:
    """One `fleetloc` command, which can be started again. Its output gathers in `log`."""

    def __init__(self, log, *arguments):
        self.log, self._arguments = log, arguments

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with self.log.open("ab") as log:
            self._offset = log.tell()
            self.process = subprocess.Popen(_command(*self._arguments), stdout=log, stderr=log)

    def has_said(self, text):
        self.check()
        return text.encode() in self.log.read_bytes()[self._offset :]

    def check(self):
        assert self.process.poll() is None, f"it ended by itself: {self.log.read_text()[-2000:]}"

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(PATIENCE_S)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Plant:
    """A server, its broker, and the link file of one vehicle that reaches it through `proxy`."""

    def __init__(self, stack, folder, broker):
        self.folder, self._data = folder, folder / "site"
        folder.mkdir(parents=True, exist_ok=True)
        self.mosquitto = stack.enter_context(Mosquitto(folder)) if broker == "mosquitto" else None
        self._port, mqtt_port = free_port(HOST), self.mosquitto.port if self.mosquitto else free_port(HOST)
        flags = ["--broker", self.mosquitto.url] if self.mosquitto else ["--mqtt-port", mqtt_port]
        self.server = Program(
            folder / "server.log", "serve", "--data", self._data, "--port", self._port, *flags
        )
        stack.enter_context(self.server)
        self.await_server()
        self.proxy = stack.enter_context(Proxy(mqtt_port))
        self.link_file, self.state = folder / "agv.link", folder / "agv"

    def await_true(self, check: Callable[[], object]) -> None:
        eventually(check, PATIENCE_S)

    def await_server(self):
        self.await_true(lambda: self.server.has_said("Ready."))

    def enrol(self, map_file):
        token = (self._data / "admin.token").read_text().strip()
        env = os.environ | {"FLEETLOC_SERVER": f"http://{HOST}:{self._port}", "FLEETLOC_TOKEN": token}
        for arguments in (
            ["map", "push", map_file, "--name", "hall"],
            ["vehicle", "add", "agv", "--map", "hall", "--out", self.link_file],
        ):
            run = subprocess.run(_command(*arguments), env=env, capture_output=True, timeout=PATIENCE_S)
            assert run.returncode == 0, run.stderr
        self.link = read_link(self.link_file).model_copy(
            update={"broker": f"mqtt://{HOST}:{self.proxy.port}"}
        )
        write_link(self.link_file, self.link)
        self.state.mkdir()

    def open_outbox(self) -> closing[Outbox]:
        return closing(Outbox(self.state / "outbox.sqlite", f"{self.link.site}/{self.link.vehicle}"))

    def database(self) -> psycopg.Connection[Any]:
        folder = self._data / "postgres"
        port = (folder / "cluster" / "postmaster.pid").read_text().splitlines()[3]
        login = {"user": "fleetloc", "password": (folder / "password").read_text().strip()}
        return psycopg.connect(host=HOST, port=port, dbname="postgres", autocommit=True, **login)

    def engine(self, name):
        """The living `broker` or `postgres`, if there is one. Only ever a child of our own server."""
        with suppress(OSError, ValueError, IndexError, psutil.Error):
            process = psutil.Process(int((self._data / name / "pid").read_text().split()[0]))
            if process.ppid() == self.server.process.pid and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None


@contextmanager
def open_plant(folder, broker, map_file):
    with ExitStack() as stack:
        plant = Plant(stack, folder, broker)
        plant.enrol(map_file)
        yield plant


class Outcome(NamedTuple):
    faults: Counter
    poses: Counter  # t, x and y of those that reached the outbox
    stored_poses: Counter
    deltas: Counter  # Their numbers and bytes
    stored_deltas: Counter
    longest_pause_s: float  # Between two batches of poses from one run of the agent
    logs: str


class Chaos:
    """An outage lasts until the agent has made more poses, so one that waited for the network would hang."""

    def __init__(self, plant, agent, outbox, seed):
        self._plant, self._agent, self._outbox = plant, agent, outbox
        self._rng = random.Random(seed)
        self._restarts = set()  # The last report of each run that was killed.

    def strike(self, count):
        decks = (self._rng.sample(FAULTS, len(FAULTS)) for _ in range(count))
        faults = [fault for deck in decks for fault in deck][:count]
        self._await_delivery()
        for fault in faults:
            time.sleep(self._rng.uniform(0, 0.3))
            getattr(self, f"_{fault}")()
            if self._rng.random() > OVERLAP_SHARE:
                self._await_delivery()
        self._await(lambda: self.ledger("delta"))
        return Counter(faults)

    def drain(self):
        """Stops the agent, and sends what it left from one that gets no measurements."""
        self._plant.server.check()
        self._agent.stop()
        with Agent(self._plant.link, self._plant.state, VehicleSettings()) as idle:
            assert idle.wait_until_confirmed(PATIENCE_S)

    def ledger(self, kind):
        return self._outbox.execute("SELECT seq, data, at_s FROM ledger WHERE kind = ?", [kind]).fetchall()

    def longest_pause_s(self):
        rows = self.ledger("poses")
        return max(
            at_s - before_s
            for (before, _, before_s), (seq, _, at_s) in pairwise(rows)
            if not any(before <= each < seq for each in self._restarts)
        )

    def _kill_agent(self):
        self._agent.kill()
        self._restarts.add(self._newest())
        self._agent.start()

    def _kill_server(self):
        self._plant.server.check()
        self._plant.server.kill()
        self._await_poses()
        self._plant.server.start()
        self._plant.await_server()

    def _kill_broker(self):
        if mosquitto := self._plant.mosquitto:
            mosquitto.stop(kill=True)
            self._await_poses()
            mosquitto.start()
        else:
            self._await(lambda: self._plant.engine("broker")).kill()
            self._await_poses()

    def _kill_postgres(self):
        postgres, with_backends = (
            self._await(lambda: self._plant.engine("postgres")),
            self._rng.random() < 0.5,
        )
        for each in [postgres, *(postgres.children() if with_backends else ())]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        self._await_poses()

    def _cut(self):
        self._plant.proxy.cut()
        self._await_poses()
        self._plant.proxy.heal()

    def _stall(self):
        self._plant.proxy.stall()
        self._await_poses(self._rng.choice([10, 20, 60]))  # The last outlasts the wait for a receipt.
        self._plant.proxy.heal()

    def _reset(self):
        self._plant.proxy.stall()  # So that the reset takes reports and receipts along.
        self._await_poses()
        self._plant.proxy.reset()
        self._plant.proxy.heal()

    def _newest(self):
        return self._outbox.execute("SELECT coalesce(max(seq), 0) FROM ledger").fetchone()[0]

    def _await_poses(self, batches=4):
        query, since = "SELECT count(*) FROM ledger WHERE seq > ? AND kind = 'poses'", self._newest()
        self._await(lambda: self._outbox.execute(query, [since]).fetchone()[0] >= batches)

    def _await_delivery(self):
        query = "SELECT 1 FROM ledger WHERE seq > ? AND seq NOT IN (SELECT seq FROM reports)"
        since = self._newest()
        self._await(lambda: self._outbox.execute(query, [since]).fetchall())

    def _await(self, is_done):
        return eventually(lambda: self._agent.check() or is_done(), PATIENCE_S)


def run_faults(folder, broker, recording, count, seed):
    """`recording` is the folder of the Intel log, with its map and start."""
    with open_plant(folder, broker, recording / "map.yaml") as plant, ExitStack() as stack:
        with plant.open_outbox():
            outbox = stack.enter_context(closing(sqlite3.connect(plant.state / "outbox.sqlite", timeout=30)))
            outbox.executescript(_LEDGER)
        flags = ["--link", plant.link_file, "--state", plant.state, "--log", recording / "intel.clf.bz2"]
        flags += ["--speed", SPEED, f"--start={(recording / 'start.txt').read_text().strip()}"]
        agent = stack.enter_context(Program(folder / "agent.log", "agent", *flags))
        chaos = Chaos(plant, agent, outbox, seed)
        faults = chaos.strike(count)
        chaos.drain()
        batches = (PoseBatch.decode(data) for _, data, _ in chaos.ledger("poses"))
        with plant.database() as database:
            return Outcome(
                faults,
                Counter(pose[:3] for batch in batches for pose in batch.poses),
                Counter(database.execute("SELECT t, x, y FROM poses")),
                Counter((seq, DeltaReport.decode(data).data) for seq, data, _ in chaos.ledger("delta")),
                Counter(database.execute("SELECT seq, data FROM deltas")),
                chaos.longest_pause_s(),
                agent.log.read_text() + plant.server.log.read_text(),
            )


def _command(*arguments):
    return [sys.executable, "-m", "fleetloc", *map(str, arguments)]
