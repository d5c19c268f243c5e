"""The route for the audit log."""

from fastapi import APIRouter, Response

from server.api import models
from server.api.context import Admin, SiteParts
from server.api.paging import DEFAULT_LIMIT, Filter, Limit, NumberCursor, paged
from server.store import audit

router = APIRouter()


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
