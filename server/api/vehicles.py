"""Routes for vehicles and their tracks."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import ValidationError

from fleet.errors import InputError
from fleet.settings import Section, explain
from fleet.wire.message import MAX_TIME_S
from fleet.wire.topics import Id, check_id
from server.api.context import Admin, SiteParts, read_body
from server.api.paging import DEFAULT_LIMIT, IdCursor, Limit, paged
from server.enrolment import VehicleExistsError
from server.store import maps, poses, vehicles

MAX_BODY_BYTES = 4096

router = APIRouter()


class NewVehicle(Section):
    id: Id
    map: Id
    replace: bool = False


@router.get("/vehicles")
def list_vehicles(parts: SiteParts, cursor: IdCursor = "", limit: Limit = DEFAULT_LIMIT) -> Response:
    with parts.engine.connect() as connection:
        items = vehicles.page(connection, cursor, limit + 1, parts.settings.alerts.offline_after_s)
    return paged(items, limit, "id")


@router.post("/vehicles", status_code=201)
async def add_vehicle(request: Request, parts: SiteParts, _: Admin) -> dict[str, Any]:
    try:
        new = NewVehicle.model_validate_json(await read_body(request, MAX_BODY_BYTES))
    except ValidationError as error:
        raise InputError(explain(NewVehicle, error)) from None

    def enrol() -> dict[str, Any]:
        with parts.engine.connect() as connection:
            active = maps.active_versions(connection).get(new.map)
        link = parts.enrolment.add(new.id, new.map, again=new.replace, via_host=request.url.hostname)
        return {
            "link": link.model_dump(),
            "map_version": active.version if active else None,
            "login_active": parts.enrolment.manages_logins,
        }

    try:
        return await asyncio.to_thread(enrol)
    except VehicleExistsError as error:
        raise HTTPException(409, str(error)) from None


@router.get("/vehicles/{vehicle_id}/poses")
def list_poses(
    vehicle_id: str,
    parts: SiteParts,
    start: Annotated[float, Query(alias="from", allow_inf_nan=False)] = 0.0,
    end: Annotated[float, Query(alias="to", allow_inf_nan=False)] = MAX_TIME_S,
    cursor: Annotated[float, Query(allow_inf_nan=False)] = -1.0,
    limit: Limit = DEFAULT_LIMIT,
) -> Response:
    with parts.engine.connect() as connection:
        vehicle = vehicles.find(connection, [check_id(vehicle_id, "vehicle id")]).get(vehicle_id)
        if vehicle is None:
            raise HTTPException(404, f"there is no vehicle {vehicle_id}; /api/v1/vehicles lists them")
        return paged(poses.page(connection, vehicle.key, (start, end), cursor, limit + 1), limit, "t")
