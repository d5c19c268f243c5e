"""Routes for tokens, and for who the caller is."""

import asyncio
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request

from fleet.settings import Section
from fleet.wire.topics import Id, check_id
from server.api import models
from server.api.context import Admin, SiteParts, authenticate, read_json
from server.store import audit, tokens

router = APIRouter()


class Holder(Section):
    name: Id
    role: tokens.Role = "viewer"


@router.get("/me", response_model=models.Caller)
async def show_caller(
    request: Request, caller: Annotated[tokens.Caller, Depends(authenticate)]
) -> dict[str, Any]:
    return caller._asdict() | {"demo": request.app.state.demo}


@router.get("/tokens", response_model=models.Page[tokens.Token])
def list_tokens(parts: SiteParts, _: Admin) -> dict[str, Any]:
    with parts.engine.connect() as connection:
        return {"items": tokens.listed(connection), "next": None}


@router.post("/tokens", status_code=201, openapi_extra=models.takes(Holder))
async def add_token(request: Request, parts: SiteParts, caller: Admin) -> models.NewToken:
    holder = await read_json(request, Holder)

    def store() -> str:
        with parts.engine.begin() as connection:
            audit.record(connection, caller.name, "token.added", holder.name, role=holder.role)
            return tokens.add(connection, holder.name, holder.role)

    return models.NewToken(name=holder.name, role=holder.role, token=await asyncio.to_thread(store))


@router.delete("/tokens/{name}")
def revoke_token(name: str, parts: SiteParts, caller: Admin) -> models.Named:
    with parts.engine.begin() as connection:
        tokens.revoke(connection, check_id(name, "token name"))
        audit.record(connection, caller.name, "token.revoked", name)
    return models.Named(name=name)
