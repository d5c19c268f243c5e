"""Routes that list, push and draw maps, and show how well a map and its reflectors serve the fleet."""

import asyncio
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse

from fleet.errors import InputError
from fleet.maps.cells import CELL_M, means
from fleet.maps.flmap import MAX_FILE_BYTES, decode_map
from fleet.maps.persistence import with_persistence
from fleet.maps.site_map import SiteMap
from server.api import models
from server.api.context import Admin, MapName, SiteParts, read_body
from server.api.paging import DEFAULT_LIMIT, IdCursor, Limit, paged
from server.api.versions import MAX_REASON_CHARS, ONE_LINE
from server.records import PLACE_M
from server.store import maps, quality, reflectors, versions

router = APIRouter()


@router.get("/maps", response_model=models.Page[maps.Map])
def list_maps(parts: SiteParts, cursor: IdCursor = "", limit: Limit = DEFAULT_LIMIT) -> Response:
    with parts.engine.connect() as connection:
        return paged(maps.page(connection, cursor, limit + 1), limit, "name")


@router.get("/maps/{name}", response_model=models.MapHash)
def show_map(name: MapName, parts: SiteParts) -> dict[str, Any]:
    with parts.engine.connect() as connection:
        active = versions.find(connection, name)
    return {"name": name, "version": active.version, "hash": active.hash}


@router.post("/maps/{name}/versions", response_model=models.Pushed)
async def push_map(
    name: MapName,
    request: Request,
    parts: SiteParts,
    caller: Admin,
    reason: Annotated[str, Query(max_length=MAX_REASON_CHARS, pattern=ONE_LINE)] = "",
) -> Response:
    body = await read_body(request, MAX_FILE_BYTES)

    def store() -> tuple[int, bool]:
        site_map = decode_map(body, "the request's body")
        if not site_map.reflectors and not any(len(tile.cells) for tile in site_map.tiles.values()):
            raise InputError("the map has no walls and no reflectors, so no vehicle could localize on it")
        with parts.engine.begin() as connection:
            return versions.push(
                connection, name, site_map, versions.Signature(caller.name, reason or "pushed")
            )

    version, changed = await asyncio.to_thread(store)
    return JSONResponse({"name": name, "version": version, "changed": changed}, 201 if changed else 200)


@router.get("/maps/{name}/drawing", response_model=models.Drawing)
def draw_map(name: MapName, parts: SiteParts) -> Response:
    with parts.engine.connect() as connection:
        active = versions.find(connection, name)
        site_map = maps.load(connection, maps.manifest_of(connection, name, active.version))
    return JSONResponse({"name": name, "version": active.version} | _drawing(site_map))


@router.get("/maps/{name}/reflectors", response_model=models.Page[reflectors.ReflectorHealth])
def list_reflectors(name: MapName, parts: SiteParts) -> dict[str, Any]:
    with parts.engine.connect() as connection:
        versions.find(connection, name)
        return {"items": reflectors.health_of(connection, name), "next": None}


@router.get("/maps/{name}/quality", response_model=models.Quality)
def show_quality(name: MapName, parts: SiteParts) -> Response:
    with parts.engine.connect() as connection:
        versions.find(connection, name)
        cells = quality.grid(connection, name)
    return JSONResponse({"cell_m": PLACE_M, "cells": [round(value, 3) for cell in cells for value in cell]})


def _drawing(site_map: SiteMap) -> dict[str, Any]:
    cells = with_persistence(site_map.cells())  # Vehicles make the same guess for the unjudged cells.
    points = means(cells).round(3)
    everything = np.vstack([points, *([each.x, each.y] for each in site_map.reflectors)])
    return {
        "cell_m": CELL_M,
        "bounds": [*everything.min(axis=0).tolist(), *everything.max(axis=0).tolist()],
        "cells": points.ravel().tolist(),
        "persistence": cells["weight"].astype(np.float64).round(2).tolist(),
        "reflectors": [each.model_dump() for each in site_map.reflectors],
    }
