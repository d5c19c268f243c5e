"""Lists come in pages. A cursor is the key of the last item, so a page is stable while rows arrive."""

from collections.abc import Sequence
from typing import Annotated

from fastapi import Query, Response
from pydantic import BaseModel
from pydantic_core import to_json

DEFAULT_LIMIT = 1000
MAX_LIMIT = 10_000

Limit = Annotated[int, Query(ge=1, le=MAX_LIMIT)]
NumberCursor = Annotated[int | None, Query(ge=0, lt=2**63)]
Filter = Annotated[str, Query(max_length=256, pattern=r"^[^\x00]*$")]  # PostgreSQL refuses NUL.
IdCursor = Annotated[str, Query(pattern=r"^[A-Za-z0-9_-]{0,64}$")]


def paged(items: Sequence[BaseModel], limit: int, key: str) -> Response:
    """Returns one page. Fetch one item more than `limit`, which tells whether another page follows."""
    cursor = str(getattr(items[limit - 1], key)) if len(items) > limit else None
    return Response(to_json({"items": items[:limit], "next": cursor}), media_type="application/json")
