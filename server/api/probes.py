"""Routes for supervisors and Prometheus. They need no token and tell no secret."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from sqlalchemy import text

from server.api.context import SiteParts
from server.store.database import UNAVAILABLE

router = APIRouter()


@router.get("/healthz")
async def alive() -> dict[str, bool]:
    return {"alive": True}


@router.get("/readyz")
def ready(parts: SiteParts) -> Response:
    reachable = {"database": True, "broker": parts.subscribed.is_set()}
    try:
        with parts.engine.connect() as connection:
            connection.execute(text("SELECT 1"))
    except UNAVAILABLE:
        reachable["database"] = False
    return JSONResponse(reachable, 200 if all(reachable.values()) else 503)


@router.get("/metrics", response_class=Response)
def metrics(parts: SiteParts) -> Response:
    return Response(generate_latest(parts.metrics.registry), media_type=CONTENT_TYPE_LATEST)
