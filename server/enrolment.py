"""Adds and revokes vehicles.

A vehicle needs three things: a row in the database, a login on the broker, and a link, which is the file that
tells the vehicle how to connect.
"""

import secrets
import socket
import threading
from dataclasses import replace

from sqlalchemy import Engine

from fleet.errors import InputError
from fleet.mqtt import Broker, parse_broker_url
from fleet.wire.link import Link
from fleet.wire.topics import check_id
from server.access.mosquitto import PasswordFile, mosquitto_hash
from server.access.tls import Tls
from server.embedded.broker import EmbeddedBroker, hash_password
from server.embedded.ports import EVERY_ADDRESS
from server.settings import ServerSettings, is_loopback
from server.store import audit, vehicles
from server.store.errors import ConflictError, NotFoundError


class Enrolment:
    """Keeps the database's vehicles and the broker's logins in step."""

    def __init__(
        self,
        engine: Engine,
        settings: ServerSettings,
        broker: Broker,
        embedded: EmbeddedBroker | None,
        tls: Tls | None,
    ) -> None:
        self._engine = engine
        self._settings = settings
        self._broker = broker
        self._embedded = embedded
        self._tls = tls
        path = settings.mosquitto_passwords
        self._password_file = PasswordFile(path, broker) if path else None
        self._updating = threading.Lock()  # An older list of logins must not overtake a newer one.

    @property
    def manages_logins(self) -> bool:
        """Whether this server sets the broker's logins. If not, the broker's operator adds each one."""
        return self._embedded is not None or self._password_file is not None

    def start(self) -> None:
        """Gives the broker its logins, and waits until it accepts the server's own."""
        self.update_logins()
        if self._password_file:
            self._password_file.await_reload()

    def add(
        self,
        vehicle_id: str,
        map_name: str,
        *,
        again: bool = False,
        via_host: str | None = None,
        author: str = "admin",
    ) -> Link:
        """Adds a vehicle and returns its link.

        With `again`, an existing vehicle gets a new password. `via_host` is the name by which the caller
        reached this server, which the vehicle can probably reach too.
        """
        check_id(vehicle_id, "vehicle id")
        check_id(map_name, "map name")
        if vehicle_id == self._broker.username:
            raise InputError(f"{vehicle_id} is the server's own login on the broker; choose another id")
        password = secrets.token_hex(24)
        login = vehicles.Login(hash_password(password), mosquitto_hash(password))
        with self._engine.begin() as connection:
            if not vehicles.add(connection, vehicle_id, map_name, login, replace=again):
                raise ConflictError(
                    f"vehicle {vehicle_id} exists; add --replace for a new link, which ends its old one"
                )
            audit.record(connection, author, "vehicle.added", vehicle_id, map=map_name, replace=again)
        self.update_logins()
        broker = self._vehicle_broker(via_host)
        trust = (self._tls.secure(broker, vehicle_id) if self._tls else broker).trust
        return Link(
            broker=broker.url,
            site=self._settings.site,
            vehicle=vehicle_id,
            username=vehicle_id,
            password=password,
            ca=trust.ca,
            certificate=trust.certificate,
            key=trust.key,
        )

    def revoke(self, vehicle_id: str, author: str) -> None:
        with self._engine.begin() as connection:
            if not vehicles.revoke(connection, check_id(vehicle_id, "vehicle id")):
                raise NotFoundError(f"there is no vehicle {vehicle_id}; `fleetloc status` lists them")
            audit.record(connection, author, "vehicle.revoked", vehicle_id)
        self.update_logins()

    def update_logins(self) -> None:
        """Copies the logins from the database to the broker. Another server may have changed them."""
        if not self.manages_logins:
            return
        with self._updating:
            with self._engine.connect() as connection:
                logins = vehicles.logins(connection).items()
            if self._embedded:
                self._embedded.set_vehicles({name: login.bcrypt for name, login in logins if login})
            if self._password_file:
                revoked = {name: None for name, login in logins if login is None}
                known = {name: login.mosquitto for name, login in logins if login and login.mosquitto}
                self._password_file.update({**known, **revoked})

    def _vehicle_broker(self, via_host: str | None) -> Broker:
        """Returns the broker's address as a vehicle reaches it."""
        if self._settings.vehicle_broker:
            return parse_broker_url(self._settings.vehicle_broker, "vehicle_broker")
        if self._embedded and self._settings.host in EVERY_ADDRESS:
            local = via_host is None or is_loopback(via_host)  # To a vehicle, loopback means itself.
            return replace(self._broker, host=socket.gethostname() if local else str(via_host))
        return self._broker
