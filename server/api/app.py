"""Puts the routes together, with the token check, one-line errors and the browser's security headers."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from fleet.errors import FleetlocError, InputError
from server.api import alerts, commands, events, history, maps, probes, tokens, vehicles, versions, zones
from server.api.context import Parts, authenticate
from server.api.models import Error
from server.store.database import UNAVAILABLE
from server.store.errors import ConflictError, NotFoundError

STATIC = Path(__file__).parents[1] / "dashboard" / "static"
_ROUTES = (vehicles, history, commands, alerts, maps, versions, zones, tokens, events)
ROUTERS = [each.router for each in _ROUTES]

_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    b"base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"no-referrer"),
]


def create_app(parts: Parts, demo: APIRouter | None = None) -> ASGIApp:
    """Builds the web application. Every route under /api needs a token."""
    # FastAPI's own documentation pages are turned off, since they load scripts from a CDN.
    app = FastAPI(title="fleetloc", version="1", openapi_url=None)
    app.state.parts = parts
    app.state.feed = events.FleetFeed(parts)
    app.include_router(probes.router)
    # HTTPBearer only describes the token in OpenAPI. `authenticate` checks it.
    guards = [Depends(HTTPBearer(auto_error=False)), Depends(authenticate)]
    for router in ROUTERS:
        app.include_router(router, prefix="/api/v1", dependencies=guards, responses={"4XX": {"model": Error}})

    @app.get("/api/v1/openapi.json", dependencies=guards, include_in_schema=False)
    def describe() -> dict[str, Any]:
        return app.openapi()

    app.state.demo = demo is not None
    if demo is not None:
        app.include_router(demo, prefix="/api/v1", dependencies=[Depends(authenticate)])
    files = StaticFiles(directory=STATIC, check_dir=False)
    app.mount("/static", files)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def dashboard(request: Request) -> Response:
        return await files.get_response("index.html", request.scope)

    for kind in (FleetlocError, RequestValidationError, ClientDisconnect, *UNAVAILABLE):
        app.add_exception_handler(kind, _explain)
    return _with_headers(app)


async def _explain(_: Request, error: Exception) -> Response:
    """Turns an error into a status code and one line of explanation."""
    if isinstance(error, RequestValidationError):
        fault = error.errors()[0]
        rule = fault["msg"].replace("Input should", "it should")
        status, detail = 400, f"{fault['loc'][-1]} is {str(fault['input'])[:60]!r}; {rule}"
    elif isinstance(error, NotFoundError | ConflictError):
        status, detail = 404 if isinstance(error, NotFoundError) else 409, str(error)
    elif isinstance(error, InputError | ClientDisconnect):
        status, detail = 400, str(error)
    elif isinstance(error, FleetlocError):
        status, detail = 503, str(error)
    else:
        status, detail = 503, "the database cannot be reached; try again shortly"
    return JSONResponse({"detail": detail}, status)


def _with_headers(app: ASGIApp) -> ASGIApp:
    """Wraps an application so that every response has the security and caching headers."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        # Files are checked afresh so that an upgrade shows at once; the API's answers are never kept.
        caching = b"no-store" if scope["path"].startswith("/api/") else b"no-cache"

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS, (b"cache-control", caching)]
            await send(message)

        await app(scope, receive, send_with_headers)

    return serve
