"""Reads and writes the link file, a YAML file with all that a vehicle needs to connect to its site."""

from dataclasses import replace
from pathlib import Path

import yaml
from pydantic import Field, field_validator

from fleet.errors import InputError
from fleet.files import write_bytes
from fleet.mqtt import Broker, Trust, parse_broker_url
from fleet.settings import Section, read_yaml, validate
from fleet.wire.topics import Id

FORMAT = 1


class Link(Section):
    """A link holds the broker's address, and one vehicle's identity and credentials."""

    format: int = Field(default=FORMAT, ge=1, le=FORMAT)
    broker: str = Field(repr=False)  # mqtt://host:port or mqtts://host:port
    site: Id
    vehicle: Id
    username: str | None = Field(default=None, max_length=1024)
    password: str | None = Field(default=None, max_length=1024, repr=False)
    # For mqtts, in PEM: the authority that vouches for the broker, and the vehicle's own certificate.
    ca: str | None = Field(default=None, repr=False)
    certificate: str | None = Field(default=None, repr=False)
    key: str | None = Field(default=None, repr=False)

    @field_validator("username", "password", "site", "vehicle", mode="before")
    @classmethod
    def _accept_bare_digits(cls, value: object) -> object:
        return str(value) if type(value) is int else value

    def login(self) -> Broker:
        """Returns the broker with this vehicle's credentials."""
        broker = parse_broker_url(self.broker)
        return replace(
            broker,
            username=self.username or broker.username,
            password=self.password or broker.password,
            trust=Trust(self.ca, self.certificate, self.key),
        )


def read_link(path: Path) -> Link:
    content = read_yaml(path, "the link file that `fleetloc vehicle add` wrote")
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise InputError(f"{path}: link format {content['format']} is newer than {FORMAT}; upgrade fleetloc")
    link = validate(Link, content, path)
    if parse_broker_url(link.broker, f"{path}: broker").tls:
        link.login().trust.check(path)
    elif link.ca or link.certificate or link.key:
        raise InputError(f"{path}: holds certificates, but its broker is not encrypted; use mqtts://")
    return link


def write_link(path: Path, link: Link) -> None:
    """Writes the link file so that only its owner can read it."""
    write_bytes(
        path, yaml.safe_dump(link.model_dump(exclude_none=True), sort_keys=False).encode(), secret=True
    )
