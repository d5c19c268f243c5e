"""Routes that tell a vehicle where it is, or to find that out again."""

import asyncio
import math

from fastapi import APIRouter, HTTPException, Request, Response

from fleet.settings import Section
from fleet.wire.commands import Action
from fleet.wire.reports import Coordinate
from fleet.wire.topics import Id
from server.api import models
from server.api.context import Admin, Parts, SiteParts, read_json
from server.api.paging import DEFAULT_LIMIT, Limit, NumberCursor, paged
from server.api.vehicles import known_vehicle, summary_of
from server.store import commands

router = APIRouter()


class NewPose(Section):
    """The pose at which an operator places a vehicle."""

    x: Coordinate
    y: Coordinate
    yaw: Coordinate
    map: Id | None = None  # This is the map that the pose is in. The vehicle refuses any but its own.


@router.post("/vehicles/{vehicle_id}/pose", status_code=202, openapi_extra=models.takes(NewPose))
async def set_pose(vehicle_id: str, request: Request, parts: SiteParts, caller: Admin) -> models.Queued:
    pose = await read_json(request, NewPose)
    return await asyncio.to_thread(_queue, parts, vehicle_id, caller.name, pose)


@router.post("/vehicles/{vehicle_id}/relocalize", status_code=202)
def relocalize(vehicle_id: str, parts: SiteParts, caller: Admin) -> models.Queued:
    return _queue(parts, vehicle_id, caller.name, None)


@router.get("/vehicles/{vehicle_id}/commands", response_model=models.Page[commands.Command])
def list_commands(
    vehicle_id: str, parts: SiteParts, cursor: NumberCursor = None, limit: Limit = DEFAULT_LIMIT
) -> Response:
    key = known_vehicle(parts, vehicle_id).key
    with parts.engine.connect() as connection:
        return paged(commands.page(connection, key, cursor, limit + 1), limit, "number")


def _queue(parts: Parts, vehicle_id: str, author: str, new: NewPose | None) -> models.Queued:
    vehicle = summary_of(parts, vehicle_id)
    if not vehicle.online:
        raise HTTPException(409, f"{vehicle_id} is offline; try again once it is connected")
    action = Action.SET_POSE if new else Action.RELOCALIZE
    pose = (new.x, new.y, math.remainder(new.yaw, math.tau)) if new else None
    map_name = new.map if new and new.map else vehicle.map
    with parts.engine.begin() as connection:
        return models.Queued(id=commands.add(connection, vehicle_id, action, author, pose, map_name=map_name))
