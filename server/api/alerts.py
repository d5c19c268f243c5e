"""Routes for alerts."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Path, Query, Response

from server.api import export, models
from server.api.context import Admin, SiteParts
from server.api.paging import DEFAULT_LIMIT, Filter, Limit, NumberCursor, paged
from server.store import alerts

router = APIRouter()


@router.get("/alerts", response_model=models.Page[models.Alert])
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

    def read(before: int | None, count: int) -> export.Rows:
        with parts.engine.connect() as connection:
            return alerts.page(
                connection, before, count, is_open=only_open, kind=kind or None, subject=subject or None
            )

    if form == "csv":
        return export.as_csv("alerts", list(models.Alert.model_fields), export.all_pages(read, cursor, "id"))
    return paged(read(cursor, limit + 1), limit, "id")


@router.post("/alerts/{alert_id}/acknowledge", response_model=models.Alert)
def acknowledge(
    alert_id: Annotated[int, Path(ge=0, lt=2**63)], parts: SiteParts, caller: Admin
) -> dict[str, Any]:
    with parts.engine.begin() as connection:
        alert = alerts.acknowledge(connection, alert_id, caller.name)
    if alert is None:
        raise HTTPException(404, f"there is no alert {alert_id}; `fleetloc status` lists the open ones")
    return alert
