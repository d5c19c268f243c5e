"""Routes for how well a map serves the fleet."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from server.api import models
from server.api.context import MapName, SiteParts
from server.store import quality, reflectors, versions

router = APIRouter()


@router.get("/maps/{name}/reflectors", response_model=models.Page[models.ReflectorHealth])
def list_reflectors(name: MapName, parts: SiteParts) -> Response:
    with parts.engine.connect() as connection:
        versions.find(connection, name)
        found = reflectors.health_of(connection, name)
    return JSONResponse({"items": [each._asdict() for each in found], "next": None})


@router.get("/maps/{name}/quality", response_model=models.Quality)
def show_quality(name: MapName, parts: SiteParts) -> Response:
    with parts.engine.connect() as connection:
        versions.find(connection, name)
        cell_m, cells = quality.grid(connection, name)
    return JSONResponse({"cell_m": cell_m, "cells": [round(value, 3) for cell in cells for value in cell]})
