"""Streams the state of the fleet to the dashboard, as server-sent events."""

import asyncio
import struct
import time
import zlib
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from server.api.context import Parts, SiteParts, authenticate
from server.records import Record
from server.store import alerts, vehicles
from server.store.database import UNAVAILABLE

MIN_INTERVAL_S = 0.25
VEHICLES_A_SECOND = 1500  # A larger fleet is sent less often, so that the work stays the same.
TOKEN_CHECK_INTERVAL_S = 10.0  # A stream can outlive its token by this long.
CLOSED_ALERTS_SHOWN = 20

_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
_LAST_DEFLATE_BLOCK = b"\x03\x00"

router = APIRouter()


class Event(NamedTuple):
    """One snapshot of the fleet, both as plain text and compressed."""

    plain: bytes
    deflated: bytes  # It refers to no earlier data, so it fits anywhere in any reader's gzip stream.
    stale_at: float  # This time is on the monotonic clock.


class FleetFeed:
    """Reads, encodes and compresses the fleet once an interval, however many pages are open."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._reading = asyncio.Lock()
        self._event = Event(b"", b"", time.monotonic())

    async def event(self) -> Event:
        async with self._reading:
            if time.monotonic() >= self._event.stale_at:
                self._event = await asyncio.to_thread(self._read)
            return self._event

    def _read(self) -> Event:
        with self._parts.engine.connect() as connection:
            fleet: dict[str, Sequence[Record]] = {
                "vehicles": vehicles.page(connection, "", None, self._parts.settings.alerts.offline_after_s),
                "alerts": alerts.page(connection, None, None, is_open=True)
                + alerts.page(connection, None, CLOSED_ALERTS_SHOWN, is_open=False),
            }
        plain = b"event: fleet\ndata: %b\n\n" % to_json(fleet)
        packer = zlib.compressobj(level=1, wbits=-zlib.MAX_WBITS)
        interval_s = max(MIN_INTERVAL_S, len(fleet["vehicles"]) / VEHICLES_A_SECOND)
        deflated = packer.compress(plain) + packer.flush(zlib.Z_FULL_FLUSH)
        return Event(plain, deflated, time.monotonic() + interval_s)


@router.get("/events", response_class=StreamingResponse)
async def follow_fleet(request: Request, parts: SiteParts) -> Response:
    """Server-sent events named `fleet`, each with all `vehicles` and the current `alerts`."""
    headers = {"X-Accel-Buffering": "no", "Vary": "Accept-Encoding"}
    if "gzip" in request.headers.get("accept-encoding", "").replace(" ", "").split(","):
        body, headers["Content-Encoding"] = _gzipped(_events(request, parts)), "gzip"
    else:
        body = (event.plain async for event in _events(request, parts))
    return StreamingResponse(body, media_type="text/event-stream", headers=headers)


async def _events(request: Request, parts: Parts) -> AsyncIterator[Event]:
    """Yields the newest snapshot again and again. A slow reader skips snapshots, so none are queued."""
    checked_at = time.monotonic()
    with suppress(HTTPException, *UNAVAILABLE):  # Ending the stream tells the page that it is stale.
        while not parts.stopping.is_set():
            event = await request.app.state.feed.event()
            yield event
            await asyncio.sleep(max(event.stale_at - time.monotonic(), 0) + 0.001)
            if time.monotonic() - checked_at > TOKEN_CHECK_INTERVAL_S:
                await asyncio.to_thread(authenticate, request, parts)
                checked_at = time.monotonic()


async def _gzipped(events: AsyncIterator[Event]) -> AsyncIterator[bytes]:
    """Wraps the compressed snapshots in one gzip stream."""
    checksum = size = 0
    yield _GZIP_HEADER
    async for event in events:
        checksum, size = zlib.crc32(event.plain, checksum), size + len(event.plain)
        yield event.deflated
    yield _LAST_DEFLATE_BLOCK + struct.pack("<II", checksum, size % 2**32)
