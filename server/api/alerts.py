"""Routes for alerts."""

from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response

from server.api import export, models
from server.api.context import Admin, SiteParts
from server.api.paging import DEFAULT_LIMIT, Filter, Limit, NumberCursor, paged
from server.records import Alert
from server.store import alerts

router = APIRouter()


@router.get("/alerts", response_model=models.Page[Alert])
def list_alerts(
    parts: SiteParts,
    *,
    is_open: Annotated[bool | Literal[""] | None, Query(alias="open")] = None,
    kind: Filter = "",
    subject: Filter = "",
    form: Annotated[Literal["json", "csv"], Query(alias="format")] = "json",
    cursor: NumberCursor = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Response:
    only_open = None if is_open == "" else is_open

    def read(before: int | None, count: int) -> list[Alert]:
        with parts.engine.connect() as connection:
            return alerts.page(
                connection, before, count, is_open=only_open, kind=kind or None, subject=subject or None
            )

    if form == "csv":
        return export.as_csv("alerts", list(Alert.model_fields), export.all_pages(read, cursor, "id"), dict)
    return paged(read(cursor, limit + 1), limit, "id")


@router.post("/alerts/{alert_id}/acknowledge")
def acknowledge(alert_id: Annotated[int, Path(ge=0, lt=2**63)], parts: SiteParts, caller: Admin) -> Alert:
    with parts.engine.begin() as connection:
        alert = alerts.acknowledge(connection, alert_id, caller.name)
    if alert is None:
        raise HTTPException(404, f"there is no alert {alert_id}; `fleetloc status` lists the open ones")
    return alert
