"""The route for messages that were refused."""

from fastapi import APIRouter, Response

from server.api import models
from server.api.context import SiteParts
from server.api.paging import DEFAULT_LIMIT, IdCursor, Limit, NumberCursor, paged
from server.store import dead_letters

router = APIRouter()


@router.get("/dead-letters", response_model=models.Page[dead_letters.DeadLetter])
def list_dead_letters(
    parts: SiteParts, vehicle: IdCursor = "", cursor: NumberCursor = None, limit: Limit = DEFAULT_LIMIT
) -> Response:
    with parts.engine.connect() as connection:
        return paged(dead_letters.page(connection, cursor, limit + 1, vehicle), limit, "id")
