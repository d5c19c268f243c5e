"""Routes for what was recorded over time: poses, health reports, the audit log and refused messages."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Response

from fleet.wire.message import MAX_TIME_S
from fleet.wire.reports import Health
from server.api import export, models
from server.api.context import Admin, SiteParts
from server.api.paging import DEFAULT_LIMIT, Filter, IdCursor, Limit, NumberCursor, paged
from server.api.vehicles import known_vehicle
from server.store import audit, dead_letters, poses, reports

_COVARIANCE_AT = {"cov_xx": 0, "cov_xy": 1, "cov_yy": 4, "cov_yawyaw": 8}
_COLUMNS = ("t", "x", "y", "yaw", *_COVARIANCE_AT, "state", "match", "epoch", "bound")

Start = Annotated[float, Query(alias="from", allow_inf_nan=False)]
End = Annotated[float, Query(alias="to", allow_inf_nan=False)]
TimeCursor = Annotated[float, Query(allow_inf_nan=False)]

router = APIRouter()


@router.get("/vehicles/{vehicle_id}/poses", response_model=models.Page[poses.TrackPose])
def list_poses(
    vehicle_id: str,
    parts: SiteParts,
    *,
    start: Start = 0.0,
    end: End = MAX_TIME_S,
    step_s: Annotated[float, Query(ge=0, le=MAX_TIME_S)] = 0.0,
    form: Annotated[Literal["json", "csv", "tum"], Query(alias="format")] = "json",
    cursor: TimeCursor = -1.0,
    limit: Limit = DEFAULT_LIMIT,
) -> Response:
    key = known_vehicle(parts, vehicle_id).key

    def read(after: float, count: int) -> list[poses.TrackPose]:
        with parts.engine.connect() as connection:
            return poses.page(connection, key, (start, end), after, count, step_s=step_s)

    if form == "json":
        return paged(read(cursor, limit + 1), limit, "t")
    pages = export.all_pages(read, cursor, "t")
    if form == "tum":
        return export.as_tum(vehicle_id, pages)
    return export.as_csv(vehicle_id, _COLUMNS, pages, _flat)


@router.get("/vehicles/{vehicle_id}/health", response_model=models.Page[Health])
def list_health(
    vehicle_id: str,
    parts: SiteParts,
    *,
    start: Start = 0.0,
    end: End = MAX_TIME_S,
    cursor: TimeCursor = -1.0,
    limit: Limit = DEFAULT_LIMIT,
) -> Response:
    key = known_vehicle(parts, vehicle_id).key
    with parts.engine.connect() as connection:
        return paged(reports.health_page(connection, key, (start, end), cursor, limit + 1), limit, "t")


def _flat(pose: poses.TrackPose) -> dict[str, Any]:
    """Returns a pose's values by CSV column."""
    return dict(pose) | {name: pose.covariance[index] for name, index in _COVARIANCE_AT.items()}


@router.get("/audit", response_model=models.Page[audit.AuditEntry])
def list_audit(
    parts: SiteParts,
    _: Admin,
    *,
    author: Filter = "",
    subject: Filter = "",
    cursor: NumberCursor = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Response:
    with parts.engine.connect() as connection:
        return paged(audit.page(connection, cursor, limit + 1, author=author, subject=subject), limit, "id")


@router.get("/dead-letters", response_model=models.Page[dead_letters.DeadLetter])
def list_dead_letters(
    parts: SiteParts, vehicle: IdCursor = "", cursor: NumberCursor = None, limit: Limit = DEFAULT_LIMIT
) -> Response:
    with parts.engine.connect() as connection:
        return paged(dead_letters.page(connection, cursor, limit + 1, vehicle), limit, "id")
