"""What every route can ask for: the site's parts, the caller, and a request body of bounded size."""

import threading
from dataclasses import dataclass
from typing import Annotated, TypeVar

from fastapi import Depends, HTTPException, Request
from pydantic import ValidationError
from sqlalchemy import Engine

from fleet.errors import InputError
from fleet.settings import Section, explain
from fleet.wire.topics import check_id
from server.enrolment import Enrolment
from server.metrics import Metrics
from server.settings import ServerSettings
from server.store.tokens import Caller, caller_of

MAX_JSON_BYTES = 4096

_Model = TypeVar("_Model", bound=Section)


@dataclass(frozen=True)
class Parts:
    """The parts of the running site that routes use."""

    settings: ServerSettings
    engine: Engine
    enrolment: Enrolment
    metrics: Metrics
    subscribed: threading.Event  # This is set while the broker is connected.
    stopping: threading.Event


async def _parts(request: Request) -> Parts:
    parts: Parts = request.app.state.parts
    return parts


SiteParts = Annotated[Parts, Depends(_parts)]


def authenticate(request: Request, parts: SiteParts) -> Caller:
    """Returns who holds the request's token, or answers 401."""
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        with parts.engine.connect() as connection:
            if caller := caller_of(connection, token.strip()):
                return caller
    raise HTTPException(
        401,
        "the token is missing or unknown; use the content of admin.token in the server's data folder",
        {"WWW-Authenticate": "Bearer"},
    )


async def _admin(caller: Annotated[Caller, Depends(authenticate)]) -> Caller:
    if caller.role != "admin":
        raise HTTPException(403, f"the token of {caller.name} may only read; use an admin token")
    return caller


Admin = Annotated[Caller, Depends(_admin)]


async def _map_name(name: str) -> str:
    return check_id(name, "map name")


MapName = Annotated[str, Depends(_map_name)]


async def read_json(request: Request, model: type[_Model], limit_bytes: int = MAX_JSON_BYTES) -> _Model:
    """Reads and validates a JSON body. A request without a body counts as an empty object."""
    try:
        return model.model_validate_json(await read_body(request, limit_bytes) or b"{}")
    except ValidationError as error:
        raise InputError(explain(model, error)) from None


async def read_body(request: Request, limit_bytes: int) -> bytes:
    """Reads a body up to a limit.

    Routes call this themselves, since FastAPI would read a declared body whole before it checks the token.
    """
    too_large = HTTPException(413, f"the request is past the limit of {limit_bytes:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit_bytes:
        raise too_large
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > limit_bytes:
            raise too_large
    return bytes(body)
