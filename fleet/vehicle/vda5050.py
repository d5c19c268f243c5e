"""Defines the vehicle file's `vda5050` section."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from fleet.settings import Section

_VERSIONS = {"2.1": "2.1.0", "3": "3.0.0", "3.0": "3.0.0"}

# Only the characters that VDA 5050 allows in a topic's level, so none is a wildcard.
Level = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,64}$")]
Version = Annotated[
    Literal["2.1.0", "3.0.0"], BeforeValidator(lambda given: _VERSIONS.get(str(given), given))
]


class Vda5050Settings(Section):
    """These settings connect the agent to a VDA 5050 master control. docs/vda5050.md explains them."""

    version: Version
    broker: str = Field(repr=False)  # mqtt[s]://[user:password@]host[:port]
    manufacturer: Level
    serial_number: Level
    interface_name: Level | None = None  # None: the one that the version suggests.
    rate_hz: float = Field(default=10.0, ge=0.1, le=100)
    visualization: bool = False
    max_reckoned_deviation_m: float = Field(default=0.25, ge=0)
    map_server: str | None = Field(default=None, pattern=r"^https?://[^/\s@?#]+/?$")  # None: any.
    map_token: str | None = Field(default=None, pattern=r"^[!-~]+$", repr=False)
    ca: str | None = Field(default=None, repr=False)  # In PEM, for the broker and the map server.
