"""Adding vehicles: a row in the database, a login on the broker, and a link for the vehicle."""

import secrets
import socket
import threading
from dataclasses import replace

from sqlalchemy import Engine

from fleet.errors import InputError
from fleet.mqtt import Broker, parse_broker_url
from fleet.wire.link import Link
from fleet.wire.topics import check_id
from server.embedded.broker import EmbeddedBroker, hash_password
from server.settings import ServerSettings, is_loopback
from server.store import vehicles

EVERY_ADDRESS = ("0.0.0.0", "::")


class VehicleExistsError(InputError):
    pass


class Enrolment:
    def __init__(
        self, engine: Engine, settings: ServerSettings, broker: Broker, embedded: EmbeddedBroker | None
    ) -> None:
        self._engine = engine
        self._settings = settings
        self._broker = broker
        self._embedded = embedded
        self._updating = threading.Lock()  # An older list of logins must not overtake a newer one.

    @property
    def manages_logins(self) -> bool:
        """False for an external broker, whose operator adds each login."""
        return self._embedded is not None

    def add(
        self, vehicle_id: str, map_name: str, *, again: bool = False, via_host: str | None = None
    ) -> Link:
        """`again` gives a known vehicle a new password. `via_host` is how the caller reached this server."""
        check_id(vehicle_id, "vehicle id")
        check_id(map_name, "map name")
        password = secrets.token_hex(24)
        with self._engine.begin() as connection:
            if not vehicles.add(connection, vehicle_id, map_name, hash_password(password), replace=again):
                raise VehicleExistsError(
                    f"vehicle {vehicle_id} exists; add --replace for a new link, which ends its old one"
                )
        self.update_logins()
        return Link(
            broker=self._vehicle_broker(via_host).url,
            site=self._settings.site,
            vehicle=vehicle_id,
            username=vehicle_id,
            password=password,
        )

    def update_logins(self) -> None:
        if self._embedded:
            with self._updating, self._engine.connect() as connection:
                self._embedded.set_vehicles(vehicles.password_hashes(connection))

    def _vehicle_broker(self, via_host: str | None) -> Broker:
        if self._settings.vehicle_broker:
            return parse_broker_url(self._settings.vehicle_broker, "vehicle_broker")
        if self._embedded and self._settings.host in EVERY_ADDRESS:
            local = via_host is None or is_loopback(via_host)  # To a vehicle, that would mean itself.
            return replace(self._broker, host=socket.gethostname() if local else str(via_host))
        return self._broker
