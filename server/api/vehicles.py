"""Routes that list, add, move and revoke vehicles."""

import asyncio
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response

from fleet.settings import Section
from fleet.wire.topics import Id, check_id
from server.api import models
from server.api.context import Admin, Parts, SiteParts, read_json
from server.api.paging import DEFAULT_LIMIT, IdCursor, Limit, paged
from server.store import audit, maps, reports, vehicles, versions

router = APIRouter()


class NewVehicle(Section):
    id: Id
    map: Id
    replace: bool = False


class Assignment(Section):
    map: Id


@router.get("/vehicles", response_model=models.Page[vehicles.Vehicle])
def list_vehicles(parts: SiteParts, cursor: IdCursor = "", limit: Limit = DEFAULT_LIMIT) -> Response:
    with parts.engine.connect() as connection:
        items = vehicles.page(connection, cursor, limit + 1, parts.settings.alerts.offline_after_s)
    return paged(items, limit, "id")


@router.post(
    "/vehicles", status_code=201, response_model=models.Enrolled, openapi_extra=models.takes(NewVehicle)
)
async def add_vehicle(request: Request, parts: SiteParts, caller: Admin) -> dict[str, Any]:
    new = await read_json(request, NewVehicle)

    def enrol() -> dict[str, Any]:
        with parts.engine.connect() as connection:
            active = maps.active_versions(connection).get(new.map)
        link = parts.enrolment.add(
            new.id, new.map, again=new.replace, via_host=request.url.hostname, author=caller.name
        )
        return {
            "link": link.model_dump(exclude_none=True),
            "map_version": active.version if active else None,
            "login_active": parts.enrolment.manages_logins,
        }

    return await asyncio.to_thread(enrol)


@router.post("/vehicles/{vehicle_id}/revoke")
def revoke_vehicle(vehicle_id: str, parts: SiteParts, caller: Admin) -> models.Revoked:
    parts.enrolment.revoke(vehicle_id, caller.name)
    return models.Revoked(id=vehicle_id, login_removed=parts.enrolment.manages_logins)


@router.post(
    "/vehicles/{vehicle_id}/map", response_model=models.Moved, openapi_extra=models.takes(Assignment)
)
async def move_vehicle(vehicle_id: str, request: Request, parts: SiteParts, caller: Admin) -> dict[str, Any]:
    name = (await read_json(request, Assignment)).map

    def move() -> dict[str, Any]:
        with parts.engine.begin() as connection:
            active = versions.find(connection, name)
            if not vehicles.move(connection, check_id(vehicle_id, "vehicle id"), name):
                raise _unknown(vehicle_id)
            audit.record(connection, caller.name, "vehicle.moved", vehicle_id, map=name)
        return {"id": vehicle_id, "map": name, "map_version": active.version}

    return await asyncio.to_thread(move)


@router.get("/vehicles/{vehicle_id}")
def show_vehicle(vehicle_id: str, parts: SiteParts) -> models.VehicleDetail:
    summary = summary_of(parts, vehicle_id)
    with parts.engine.connect() as connection:
        health = reports.latest_health(connection, [vehicle_id]).get(vehicle_id)
    return models.VehicleDetail(**dict(summary), health=health)


def known_vehicle(parts: Parts, vehicle_id: str) -> vehicles.Registration:
    """Returns a vehicle's registration, even if it is revoked, or answers 404."""
    check_id(vehicle_id, "vehicle id")
    with parts.engine.connect() as connection:
        vehicle = vehicles.find(connection, [vehicle_id], revoked_too=True).get(vehicle_id)
    if vehicle is None:
        raise _unknown(vehicle_id)
    return vehicle


def summary_of(parts: Parts, vehicle_id: str) -> vehicles.Vehicle:
    """Returns what a vehicle was last known to do, or answers 404."""
    check_id(vehicle_id, "vehicle id")
    with parts.engine.connect() as connection:
        found = vehicles.page(connection, "", 1, parts.settings.alerts.offline_after_s, only=vehicle_id)
    if not found:
        raise _unknown(vehicle_id)
    return found[0]


def _unknown(vehicle_id: str) -> HTTPException:
    return HTTPException(404, f"there is no vehicle {vehicle_id}; /api/v1/vehicles lists them")
