"""The shapes of the API's answers, for its OpenAPI description."""

from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from fleet.states import State
from fleet.wire.reports import Health

_Item = TypeVar("_Item")
Role = Literal["viewer", "admin"]


class Answer(BaseModel):
    """A later version may add fields."""

    model_config = ConfigDict(extra="allow")


class Error(Answer):
    detail: str


class Page(Answer, Generic[_Item]):
    items: list[_Item]
    next: str | None


class Named(Answer):
    name: str


class Identity(Named):
    role: Role


class Caller(Identity):
    demo: bool  # The site is the demo, and has its routes.


class Token(Identity):
    created_at: float


class NewToken(Identity):
    token: str


class Pose(Answer):
    t: float
    x: float
    y: float
    yaw: float
    covariance: list[float]


class TrackPose(Pose):
    state: State
    match: float
    epoch: int


class Vehicle(Answer):
    id: str
    online: bool
    state: State
    match: float | None
    reason: str
    pose: Pose | None
    map: str
    map_version: int | None
    assigned_map: str
    refused_map_version: int | None
    heard_at: float | None
    revoked_at: float | None


class VehicleDetail(Vehicle):
    health: Health | None


class Enrolled(Answer):
    link: dict[str, Any]
    map_version: int | None
    login_active: bool


class Revoked(Answer):
    id: str
    login_removed: bool


class AuditEntry(Answer):
    id: int
    at: float
    author: str
    action: str
    subject: str
    detail: dict[str, Any]


class Moved(Answer):
    id: str
    map: str
    map_version: int


class Queued(Answer):
    id: str


class Command(Queued):
    number: int
    action: str
    state: Literal["pending", "done", "expired", "wrong_map", "refused", "unconfirmed"]
    map: str
    pose: list[float] | None
    author: str
    created_at: float
    expires_at: float
    confirmed_at: float | None


class Alert(Answer):
    id: int
    kind: str
    subject: str
    severity: str
    reason: str
    action: str
    opened_at: float
    closed_at: float | None
    map: str | None
    x: float | None
    y: float | None
    acknowledged_by: str | None
    acknowledged_at: float | None


class ActiveVersion(Named):
    version: int


class Pushed(ActiveVersion):
    changed: bool


class MapHash(ActiveVersion):
    hash: str


class Map(MapHash):
    created_at: float
    pending: int | None


class Drawing(ActiveVersion):
    cell_m: float
    bounds: list[float]
    cells: list[float]
    reflectors: list[dict[str, Any]]


class Version(Answer):
    version: int
    state: str
    parent: int | None
    hash: str
    author: str
    reason: str
    created_at: float
    changes: dict[str, int]
    decisions: list[dict[str, Any]]
    vehicles: list[str]
    refused_by: list[str]


class Difference(Named):
    since: int | None = Field(alias="from")
    to: int
    changes: dict[str, int]
    cell_m: float
    added: list[float]
    removed: list[float]
    reflectors: list[str]


class LockedZone(Named):
    polygon: list[tuple[float, float]]
    author: str
    created_at: float


class Suspect(Answer):
    vehicle: str
    map: str
    reason: str
    named_at: float


class ReflectorHealth(Answer):
    map: str
    id: str
    x: float
    y: float
    status: str
    expected: float
    seen: float
    dx: float
    dy: float


class Quality(Answer):
    cell_m: float
    cells: list[float]


def takes(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    """Describes a body that the route reads itself."""
    content = {"application/json": {"schema": model.model_json_schema()}}
    return {"requestBody": {"required": required, "content": content}}
