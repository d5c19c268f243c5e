"""Keeps Mosquitto's password file in step with the site's vehicles."""

import asyncio
import base64
import hashlib
import secrets
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import aiomqtt

from fleet.errors import InputError
from fleet.files import write_bytes
from fleet.mqtt import Broker, make_client

RELOAD_TIMEOUT_S = 20.0  # A Mosquitto that starts beside the server gets this long to read the file.
_ITERATIONS = 101  # This is the number that Mosquitto itself uses.
_SALT_BYTES = 12  # This is the only length that Mosquitto 2.0 reads.


def mosquitto_hash(password: str) -> str:
    """Hashes a password with PBKDF2 and SHA-512, as `mosquitto_passwd` does."""
    salt = secrets.token_bytes(_SALT_BYTES)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


class PasswordFile:
    """Mosquitto's password file. Other users' lines are kept. Whatever runs Mosquitto must make it reload."""

    def __init__(self, path: Path, broker: Broker) -> None:
        if not broker.username or not broker.password:
            raise InputError("mosquitto_passwords needs a login in broker; give mqtts://USER:PASSWORD@HOST")
        self._path = path.expanduser()
        self._broker = broker
        self._own = {broker.username: mosquitto_hash(broker.password)}
        self._started = False

    def update(self, hashes: Mapping[str, str | None]) -> None:
        """Sets these users' password hashes. A hash of None removes that user."""
        before = self._read()
        # The server's own hash replaces the file's only the first time. Each server salts it differently, so
        # servers that share the file would otherwise rewrite it for ever.
        logins = self._own | before if self._started else before | self._own
        self._started = True
        after = {user: each for user, each in {**logins, **hashes}.items() if each is not None}
        if after != before:
            lines = (f"{user}:{each}\n" for user, each in after.items())
            write_bytes(self._path, "".join(lines).encode(errors="surrogateescape"), secret=True)

    def await_reload(self) -> None:
        """Waits until the server's own login works. If it never does, `BrokerConnection.check` says why."""

        async def log_in() -> None:
            async with make_client(self._broker, f"fleetloc.probe.{secrets.token_hex(4)}"):
                pass

        deadline = time.monotonic() + RELOAD_TIMEOUT_S
        while time.monotonic() < deadline:
            with suppress(aiomqtt.MqttError):
                return asyncio.run(log_in())
            time.sleep(0.25)
        return None

    def _read(self) -> dict[str, str]:
        try:
            lines = self._path.read_text("utf-8", errors="surrogateescape").splitlines()
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}; give Mosquitto's password file") from None
        logins = [line.partition(":") for line in lines if line.strip() and not line.startswith("#")]
        if not all(password_hash.startswith("$") for *_, password_hash in logins):
            raise InputError(f"{self._path}: holds more than hashed logins; give Mosquitto's password file")
        return {user: password_hash for user, _, password_hash in logins}
