"""The embedded MQTT broker: the MQTT listener of nats-server, with a login for each vehicle."""

import json
import signal
import threading
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Self

import bcrypt

from fleet.files import write_bytes
from fleet.mqtt import Broker, parse_broker_url
from fleet.wire.topics import check_id
from server.access.tls import Tls
from server.embedded.child import Child, Command, stop_orphan
from server.embedded.folder import claimed_folder, kept_password
from server.embedded.ports import address_of, free_port, own_address
from server.embedded.programs import nats_program

MAX_PAYLOAD_BYTES = 8 * 2**20  # This is the most that NATS advises.
# This is bcrypt's lowest cost. The passwords are too long to guess, and every reload checks them all.
HASH_COST = 4
TLS_HANDSHAKE_TIMEOUT_S = 10  # The default of 2 s is short for a fleet that returns at once over Wi-Fi.
SERVER_USER = "fleetloc.server"  # No vehicle can have this name, since an id has no dot.
_CONFIG_NAME = "nats.conf"


def hash_password(password: str) -> str:
    """Hashes a generated password into the form that `EmbeddedBroker.set_vehicles` takes."""
    return bcrypt.hashpw(password.encode(), bcrypt.gensalt(HASH_COST)).decode()


class EmbeddedBroker:
    """Listens on `port` (0 picks one) for the length of a `with` block. `url` holds the server's login."""

    url: str

    def __init__(self, data_dir: Path, host: str, port: int, site: str, tls: Tls | None = None) -> None:
        self._tls = tls
        self._data_dir = data_dir
        self._host = host
        self.port = port
        self._site = check_id(site, "site")  # Anything but an id could act as a wildcard in a permission.
        self._vehicles: dict[str, str] = {}
        self._reloading = threading.Lock()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._folder = stack.enter_context(claimed_folder(self._data_dir, "broker"))
            stop_orphan(self._folder / "pid", signal.SIGINT)
            self.port = free_port(self._host, self.port)
            password = kept_password(self._folder)
            self._server_hash = hash_password(password)
            address = own_address(self._host, self.port)
            self.url = f"{'mqtts' if self._tls else 'mqtt'}://{SERVER_USER}:{password}@{address}"
            self._write_config(self._vehicles)
            child = Child(
                f"the embedded broker in {self._folder}",
                Command([nats_program(), "--config", _CONFIG_NAME], cwd=self._folder),
                self._folder / "pid",
                ready="Server is ready",
                stop_signal=signal.SIGINT,
            )
            self._child = stack.enter_context(child)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def login(self) -> Broker:
        """Returns the address and login with which the server itself connects."""
        broker = parse_broker_url(self.url)
        if self._tls is None:
            return broker
        return replace(broker, trust=replace(self._tls.secure(broker, SERVER_USER).trust, any_name=True))

    def set_vehicles(self, password_hashes: Mapping[str, str]) -> None:
        """Makes these the only vehicle logins, and returns once that is in force. Others are cut off."""
        vehicles = dict(password_hashes)
        with self._reloading:
            if vehicles != self._vehicles:
                self._write_config(vehicles)
                self._child.reload(done="Reloaded server configuration", failed="Failed to reload")
                self._vehicles = vehicles

    def _write_config(self, vehicles: Mapping[str, str]) -> None:
        users = [_login(SERVER_USER, self._server_hash)]
        for vehicle, password_hash in vehicles.items():
            own = f"fleetloc.v1.{self._site}.{check_id(vehicle, 'vehicle id')}"
            # A filter `down/#` also covers `down`, and QoS 1 is delivered through `$MQTT.sub`.
            readable = [f"{own}.down", f"{own}.down.>", "$MQTT.sub.>"]
            permissions = {"publish": {"allow": [f"{own}.up.>"]}, "subscribe": {"allow": readable}}
            users.append(_login(vehicle, password_hash) | {"permissions": permissions})
        config = {
            "server_name": "fleetloc",
            "listen": "127.0.0.1:-1",  # NATS's own protocol cannot be turned off; no login may use it.
            "max_payload": MAX_PAYLOAD_BYTES,
            "jetstream": {"store_dir": "."},
            "mqtt": {"listen": address_of(self._host, self.port), "ack_wait": "2s"} | _encryption(self._tls),
            "authorization": {"users": users},
        }
        content = json.dumps(config, indent=1, ensure_ascii=False)  # NATS reads no \u escape.
        write_bytes(self._folder / _CONFIG_NAME, content.encode(), secret=True)


def _encryption(tls: Tls | None) -> dict[str, object]:
    if tls is None:
        return {}
    files = {"cert_file": str(tls.certificate_file), "key_file": str(tls.key_file)}
    clients = {"ca_file": str(tls.ca_file), "verify": True} if tls.authority else {}
    return {"tls": {**files, **clients, "timeout": TLS_HANDSHAKE_TIMEOUT_S}}


def _login(user: str, password_hash: str) -> dict[str, object]:
    return {"user": user, "password": password_hash, "allowed_connection_types": ["MQTT"]}
