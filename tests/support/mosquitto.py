"""Debian's Mosquitto on a free loopback port."""

import getpass
import shutil
import socket
import subprocess
import time

import pytest

HOST = "127.0.0.1"
START_TIMEOUT_S = 30


class Mosquitto:
    """Runs for the length of a `with` block, open to any login. `settings` are further lines of its config.

    `stop` and `start` restart it on the same port.
    """

    def __init__(self, folder, *settings):
        self._program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        if not self._program:
            pytest.skip("needs the system package mosquitto")
        # Bound but not listening: the broker can have this port, and nobody who asks for any port gets it.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind((HOST, 0))
        self.port = self._reservation.getsockname()[1]
        self.url = f"mqtt://{HOST}:{self.port}"
        folder.mkdir(parents=True, exist_ok=True)
        self.log = folder / "mosquitto.log"
        self._config = folder / "mosquitto.conf"
        # Started by root it would become another user, who cannot read a test's files.
        lines = [f"user {getpass.getuser()}", f"listener {self.port} {HOST}", "allow_anonymous true"]
        self._config.write_text("\n".join([*lines, "set_tcp_nodelay true", *settings, ""]))
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._reservation.close()

    def start(self):
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [self._program, "-c", self._config], stdout=log, stderr=log, cwd=self._config.parent
            )
        deadline = time.monotonic() + START_TIMEOUT_S
        while not self._listening():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop(kill=True)
                pytest.fail(f"mosquitto did not start: {self.log.read_text()}")
            time.sleep(0.02)

    def stop(self, *, kill=False):
        """With `kill` it saves nothing, as in a power cut."""
        if self._process:
            (self._process.kill if kill else self._process.terminate)()
            self._process.wait()
            self._process = None

    def _listening(self):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0
