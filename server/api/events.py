"""The fleet as server-sent events, for the live page."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from server.api.context import Parts, SiteParts, authenticate
from server.store import alerts, vehicles
from server.store.database import UNAVAILABLE

INTERVAL_S = 0.25
TOKEN_CHECK_INTERVAL_S = 10.0  # How long a stream can outlive its token.
CLOSED_ALERTS_SHOWN = 20

router = APIRouter()


class FleetFeed:
    """Reads the database once an interval, however many pages are open."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._reading = asyncio.Lock()
        self._event = b""
        self._read_at = -INTERVAL_S

    async def event(self) -> bytes:
        async with self._reading:
            if (now := time.monotonic()) - self._read_at >= INTERVAL_S:
                self._event, self._read_at = await asyncio.to_thread(self._read), now
            return self._event

    def _read(self) -> bytes:
        with self._parts.engine.connect() as connection:
            fleet = {
                "vehicles": vehicles.page(connection, "", None, self._parts.settings.alerts.offline_after_s),
                "alerts": alerts.page(connection, None, None, is_open=True)
                + alerts.page(connection, None, CLOSED_ALERTS_SHOWN, is_open=False),
            }
        return f"event: fleet\ndata: {json.dumps(fleet, separators=(',', ':'))}\n\n".encode()


@router.get("/events")
async def follow_fleet(request: Request, parts: SiteParts) -> Response:
    async def events() -> AsyncIterator[bytes]:
        checked_at = time.monotonic()
        with suppress(HTTPException, *UNAVAILABLE):  # Ending the stream tells the page that it is stale.
            while not parts.stopping.is_set():
                yield await request.app.state.feed.event()
                await asyncio.sleep(INTERVAL_S)
                if time.monotonic() - checked_at > TOKEN_CHECK_INTERVAL_S:
                    await asyncio.to_thread(authenticate, request, parts)
                    checked_at = time.monotonic()

    return StreamingResponse(events(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})
