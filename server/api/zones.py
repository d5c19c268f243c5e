"""Routes for locked zones."""

import asyncio
from typing import Any

from fastapi import APIRouter, Request

from fleet.wire.topics import check_id
from server.api import models
from server.api.context import Admin, MapName, SiteParts, read_json
from server.records import Zone
from server.store import audit, versions, zones

MAX_ZONE_BYTES = 65_536  # This is enough for a thousand corners.

router = APIRouter()


@router.get("/maps/{name}/zones", response_model=models.Page[zones.LockedZone])
def list_zones(name: MapName, parts: SiteParts) -> dict[str, Any]:
    with parts.engine.connect() as connection:
        versions.find(connection, name)
        return {"items": zones.of_map(connection, name), "next": None}


@router.post("/maps/{name}/zones", status_code=201, openapi_extra=models.takes(Zone))
async def lock_zone(name: MapName, request: Request, parts: SiteParts, caller: Admin) -> Zone:
    zone = await read_json(request, Zone, MAX_ZONE_BYTES)
    check_id(zone.name, "zone name")

    def store() -> None:
        with parts.engine.begin() as connection:
            zones.lock(connection, name, zone, caller.name)
            audit.record(connection, caller.name, "map.zone_locked", name, zone=zone.name)

    await asyncio.to_thread(store)
    return zone


@router.delete("/maps/{name}/zones/{zone}", response_model=models.Named)
def unlock_zone(name: MapName, zone: str, parts: SiteParts, caller: Admin) -> dict[str, str]:
    with parts.engine.begin() as connection:
        zones.unlock(connection, name, check_id(zone, "zone name"))
        audit.record(connection, caller.name, "map.zone_unlocked", name, zone=zone)
    return {"name": zone}
