"""Topics: `fleetloc/v1/<site>/<vehicle>/<up or down>/<kind>`. Identity comes from here, never a payload."""

import re
from typing import Annotated, NamedTuple

from pydantic import AfterValidator

from fleet.backports import StrEnum
from fleet.errors import InputError

ROOT = "fleetloc/v1"
ID_RULE = "use 1 to 64 of the letters A-Z and a-z, digits, _ and -"

_ID = re.compile(r"[A-Za-z0-9_-]{1,64}")


class Up(StrEnum):
    POSES = "poses"
    HEALTH = "health"
    DELTA = "delta"
    STATUS = "status"
    MAP_QUERY = "map_query"
    FETCH = "fetch"
    CONFIRMATION = "confirmation"


class Down(StrEnum):
    RECEIPT = "receipt"
    MAP = "map"
    CHUNK = "chunk"
    COMMAND = "command"


class Address(NamedTuple):
    """`kind` is plain text, since a newer peer may use kinds that this version lacks."""

    site: str
    vehicle: str
    kind: str


def is_id(text: str) -> bool:
    return _ID.fullmatch(text) is not None


def check_id(text: str, what: str) -> str:
    """`text`, or an InputError that calls it `what`, such as "vehicle id"."""
    if not is_id(text):
        raise InputError(f"{what} is {text[:80]!r}; {ID_RULE}")
    return text


def _validate_id(text: str) -> str:
    if not is_id(text):
        raise ValueError(ID_RULE)
    return text


Id = Annotated[str, AfterValidator(_validate_id)]  # Of a site, a vehicle or a map.


def up_topic(site: str, vehicle: str = "+", kind: str = "+") -> str:
    """A topic; with the defaults, the filter that the server subscribes to."""
    return f"{ROOT}/{site}/{vehicle}/up/{kind}"


def down_topic(site: str, vehicle: str, kind: str = "+") -> str:
    """A topic; with the default, the filter that a vehicle subscribes to."""
    return f"{ROOT}/{site}/{vehicle}/down/{kind}"


def parse_topic(topic: str) -> Address:
    """Raises ValueError for a topic that is not ours."""
    match topic.split("/"):
        case ["fleetloc", "v1", site, vehicle, "up" | "down", kind] if is_id(site) and is_id(vehicle):
            return Address(site, vehicle, kind)
    raise ValueError(f"{topic[:200]!r} is not a fleetloc topic")
