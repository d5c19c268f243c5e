"""Builds and parses the MQTT topics, `fleetloc/v1/<site>/<vehicle>/<up or down>/<kind>`.

A sender's identity always comes from the topic, which the broker guards, and never from a payload.
"""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from fleet.backports import StrEnum
from fleet.errors import InputError

ROOT = "fleetloc/v1"
ID_RULE = "use 1 to 64 of the letters A-Z and a-z, digits, _ and -"

_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Up(StrEnum):
    """These are the kinds of message that a vehicle sends to the server."""

    POSES = "poses"
    HEALTH = "health"
    DELTA = "delta"
    STATUS = "status"
    MAP_QUERY = "map_query"
    FETCH = "fetch"
    CONFIRMATION = "confirmation"


class Down(StrEnum):
    """These are the kinds of message that the server sends to a vehicle."""

    RECEIPT = "receipt"
    MAP = "map"
    CHUNK = "chunk"
    COMMAND = "command"


class Address(NamedTuple):
    """An address is a parsed topic. `kind` is plain text, since a newer peer may use kinds that we lack."""

    site: str
    vehicle: str
    kind: str


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def check_id(text: str, what: str) -> str:
    """Returns `text` if it is a valid id, or raises an InputError that calls it `what`."""
    if not is_id(text):
        raise InputError(f"{what} is {text[:80]!r}; {ID_RULE}")
    return text


def _validate_id(text: str) -> str:
    if not is_id(text):
        raise ValueError(ID_RULE)
    return text


Id = Annotated[str, AfterValidator(_validate_id)]  # Of a site, a vehicle or a map.


def up_topic(site: str, vehicle: str = "+", kind: str = "+") -> str:
    """Returns a topic towards the server.

    With the defaults, it is the filter that the server subscribes to.
    """
    return f"{ROOT}/{site}/{vehicle}/up/{kind}"


def down_topic(site: str, vehicle: str, kind: str = "+") -> str:
    """Returns a topic towards a vehicle.

    With the default, it is the filter that the vehicle subscribes to.
    """
    return f"{ROOT}/{site}/{vehicle}/down/{kind}"


def parse_topic(topic: str) -> Address:
    """Raises ValueError for a topic that is not ours."""
    match topic.split("/"):
        case ["fleetloc", "v1", site, vehicle, "up" | "down", kind] if is_id(site) and is_id(vehicle):
            return Address(site, vehicle, kind)
    raise ValueError(f"{topic[:200]!r} is not a fleetloc topic")
