"""Routes for how well a map serves the fleet."""

from typing import Any

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from server.api import models
from server.api.context import MapName, SiteParts
from server.records import PLACE_M
from server.store import quality, reflectors, versions

router = APIRouter()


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
