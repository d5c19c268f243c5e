"""Routes for a map's history: its versions, what they changed, and decisions about them."""

import hashlib
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import JSONResponse
from pydantic import Field
from sqlalchemy import Connection

from fleet.maps.cells import CELL_M, means
from fleet.maps.difference import changed_reflectors, changed_tiles, difference
from fleet.maps.flmap import encode_map
from fleet.maps.manifest import Manifest
from fleet.maps.picture import map_picture
from fleet.settings import Section
from server.api import models
from server.api.context import Admin, MapName, SiteParts, read_json
from server.api.paging import DEFAULT_LIMIT, Limit, paged
from server.store import decisions, maps, suspects, versions
from server.store.versions import Signature

MAX_REASON_CHARS = 500
ONE_LINE = r"^[^\x00-\x1f\x7f-\x9f]*$"

Number = Annotated[int, Path(ge=1, lt=2**31)]
Since = Annotated[int | None, Query(alias="from", ge=1, lt=2**31)]
Until = Annotated[int | None, Query(alias="to", ge=1, lt=2**31)]

router = APIRouter()


class Decision(Section):
    reason: str = Field(default="", max_length=MAX_REASON_CHARS, pattern=ONE_LINE)


async def _signature(request: Request, caller: Admin) -> Signature:
    return Signature(caller.name, (await read_json(request, Decision)).reason)


Signed = Annotated[Signature, Depends(_signature)]
_DECISION = models.takes(Decision, required=False)


@router.get("/maps/{name}/versions", response_model=models.Page[versions.Version])
def list_versions(
    name: MapName,
    parts: SiteParts,
    cursor: Annotated[int | None, Query(ge=1, lt=2**31)] = None,
    limit: Limit = DEFAULT_LIMIT,
) -> Response:
    with parts.engine.connect() as connection:
        versions.find(connection, name)
        return paged(versions.page(connection, name, cursor, limit + 1), limit, "version")


@router.get("/maps/{name}/versions/{version}/file", response_class=Response)
def pull_version(name: MapName, version: Number, parts: SiteParts) -> Response:
    with parts.engine.connect() as connection:
        versions.find(connection, name, version)
        site_map = maps.load(connection, maps.manifest_of(connection, name, version))
    data = encode_map(site_map)
    headers = {"X-Checksum-SHA256": hashlib.sha256(data).hexdigest()}
    return Response(data, media_type="application/octet-stream", headers=headers)


@router.get("/maps/{name}/diff", response_model=models.Difference)
def compare(name: MapName, parts: SiteParts, since: Since = None, until: Until = None) -> Response:
    with parts.engine.connect() as connection:
        span, old, new = _span(connection, name, since, until)
        keys = changed_tiles(old, new)
        change = difference(maps.load(connection, old, keys), maps.load(connection, new, keys))
    reflectors = changed_reflectors(old, new)
    return JSONResponse(
        {
            "name": name,
            **span,
            "changes": change.counts() | {"tiles": len(keys), "reflectors": len(reflectors)},
            "cell_m": CELL_M,
            "added": means(change.added).round(3).ravel().tolist(),
            "removed": means(change.removed).round(3).ravel().tolist(),
            "reflectors": reflectors,
        }
    )


@router.get("/maps/{name}/diff.png", response_class=Response)
def draw_difference(name: MapName, parts: SiteParts, since: Since = None, until: Until = None) -> Response:
    with parts.engine.connect() as connection:
        _, old, new = _span(connection, name, since, until)
        before, after = maps.load(connection, old), maps.load(connection, new)
    return Response(map_picture(after, since=before), media_type="image/png")


@router.post(
    "/maps/{name}/versions/{version}/approve", response_model=models.ActiveVersion, openapi_extra=_DECISION
)
def approve(name: MapName, version: Number, parts: SiteParts, by: Signed) -> dict[str, Any]:
    with parts.engine.begin() as connection:
        return {"name": name, "version": decisions.approve(connection, name, version, by)}


@router.post(
    "/maps/{name}/versions/{version}/reject", response_model=models.ActiveVersion, openapi_extra=_DECISION
)
def reject(name: MapName, version: Number, parts: SiteParts, by: Signed) -> dict[str, Any]:
    with parts.engine.begin() as connection:
        return {"name": name, "version": decisions.reject(connection, name, version, by)}


@router.post(
    "/maps/{name}/versions/{version}/activate", response_model=models.ActiveVersion, openapi_extra=_DECISION
)
def activate(name: MapName, version: Number, parts: SiteParts, by: Signed) -> dict[str, Any]:
    with parts.engine.begin() as connection:
        return {"name": name, "version": decisions.activate(connection, name, version, by)}


@router.post("/maps/{name}/rollback", response_model=models.ActiveVersion, openapi_extra=_DECISION)
def roll_back(name: MapName, parts: SiteParts, by: Signed) -> dict[str, Any]:
    with parts.engine.begin() as connection:
        return {"name": name, "version": decisions.roll_back(connection, name, by)}


@router.get("/maps/{name}/suspects", response_model=models.Page[suspects.Suspect])
def list_suspects(name: MapName, parts: SiteParts) -> dict[str, Any]:
    with parts.engine.connect() as connection:
        versions.find(connection, name)
        return {"items": suspects.find(connection, name), "next": None}


def _span(
    connection: Connection, name: str, since: int | None, until: int | None
) -> tuple[dict[str, int | None], Manifest, Manifest]:
    """Returns the numbers and manifests of two versions, by default the active one and its parent."""
    new = versions.find(connection, name, until)
    since = versions.find(connection, name, since).version if since else new.parent
    old = maps.manifest_of(connection, name, since) if since else versions.NO_MAP
    return {"from": since, "to": new.version}, old, maps.manifest_of(connection, name, new.version)
