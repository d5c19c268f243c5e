"""Routes for alerts."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from server.api.context import SiteParts
from server.api.paging import DEFAULT_LIMIT, Limit, paged
from server.store import alerts

router = APIRouter()


@router.get("/alerts")
def list_alerts(
    parts: SiteParts,
    is_open: Annotated[bool | None, Query(alias="open")] = None,
    cursor: Annotated[int | None, Query(ge=0, lt=2**63)] = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Response:
    with parts.engine.connect() as connection:
        return paged(alerts.page(connection, cursor, limit + 1, is_open=is_open), limit, "id")
