"""The shapes of those answers that are no record of the store, for the API's OpenAPI description."""

from typing import Any, Generic, TypeVar

from pydantic import BaseModel, Field

from fleet.wire.reports import Health
from server.records import Record
from server.store.tokens import Role
from server.store.vehicles import Vehicle

_Item = TypeVar("_Item")


class Error(Record):
    detail: str


class Page(Record, Generic[_Item]):
    items: list[_Item]
    next: str | None


class Named(Record):
    name: str


class Identity(Named):
    role: Role


class Caller(Identity):
    demo: bool  # This is true if the site is the demo, and so has the demo's routes.


class NewToken(Identity):
    token: str


class VehicleDetail(Vehicle):
    health: Health | None


class Enrolled(Record):
    link: dict[str, Any]
    map_version: int | None
    login_active: bool


class Revoked(Record):
    id: str
    login_removed: bool


class Moved(Record):
    id: str
    map: str
    map_version: int


class Queued(Record):
    id: str


class ActiveVersion(Named):
    version: int


class Pushed(ActiveVersion):
    changed: bool


class MapHash(ActiveVersion):
    hash: str


class Drawing(ActiveVersion):
    cell_m: float
    bounds: list[float]
    cells: list[float]
    persistence: list[float]
    reflectors: list[dict[str, Any]]


class Difference(Named):
    since: int | None = Field(alias="from")
    to: int
    changes: dict[str, int]
    cell_m: float
    added: list[float]
    removed: list[float]
    reflectors: list[str]


class Quality(Record):
    cell_m: float
    cells: list[float]


def takes(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    """Returns the OpenAPI description of a body that the route reads itself."""
    content = {"application/json": {"schema": model.model_json_schema()}}
    return {"requestBody": {"required": required, "content": content}}
