"""Fetches each version of the map that the server offers."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable

from edge.agent.download import Download
from edge.agent.state_folder import HeldMap, KeptMaps
from edge.agent.wakeup import Wakeup
from fleet.wire.maps import MAX_CHUNK_BYTES, Chunk, MapOffer, MapQuery
from fleet.wire.message import Message

ANSWER_WAIT_S = 2.0  # After this long, a query or its answer counts as lost.
QUERY_INTERVAL_S = 30.0  # The query is repeated in case an offer that the server sent unasked was lost.


class MapFollower:
    """The follower asks the server which version to run, and downloads it.

    `send` may drop a message. `install` is called with each complete map, in a thread of its own.
    """

    def __init__(
        self, kept: KeptMaps | None, send: Callable[[Message], None], install: Callable[[HeldMap], None]
    ) -> None:
        self.current = threading.Event()  # Set once the vehicle has held what the server offers.
        self._fetched = kept.offered if kept else None  # Not fetched again, even if it was refused.
        # The last two maps are kept, so that a rollback, or the version after a refused one, needs few new
        # tiles.
        self._maps = deque(reversed(kept.maps) if kept else (), maxlen=2)
        self._send = send
        self._install = install
        self._offer: MapOffer | None = None
        self._download: Download | None = None
        self._answered = False
        self._installing = False
        self._progress_s = -math.inf
        self._wakeup = Wakeup()

    @property
    def is_busy(self) -> bool:
        """Tells whether a map is arriving or being installed. Any thread may ask."""
        return self._installing or time.monotonic() - self._progress_s < ANSWER_WAIT_S

    def on_connect(self) -> None:
        self._answered = False
        if self._download:  # It was the connection that failed, not the size of the chunks.
            self._download.chunk_bytes = MAX_CHUNK_BYTES
        self._wakeup.set()

    def on_offer(self, offer: MapOffer) -> None:
        self._answered = True
        if offer != self._offer:
            self._offer = offer
            self._wakeup.set()

    def on_chunk(self, chunk: Chunk) -> None:
        if self._download and self._download.awaited:
            self._download.take(chunk)
            if not self._download.awaited:
                self._progress_s = time.monotonic()
                self._wakeup.set()

    async def run(self) -> None:
        while True:
            if self._offer and self._offer != self._fetched:
                await self._fetch_more(self._offer)
                continue
            if self._offer:
                self.current.set()
            self._send(MapQuery())
            await self._wakeup.within(QUERY_INTERVAL_S if self._answered else ANSWER_WAIT_S)

    async def _fetch_more(self, offer: MapOffer) -> None:
        if not self._download or self._download.offer != offer:
            known = [tile for held in self._maps for tile in held.site_map.tiles.values()]
            self._download = Download(
                offer, [*known, *(self._download.tiles.values() if self._download else ())]
            )
        site_map = self._download.result()
        if site_map is not None:
            held, self._installing = HeldMap(offer, site_map), True
            try:
                await asyncio.to_thread(self._install, held)
                # Only now, so that after an error the next run installs it from the same download.
                self._fetched, self._download, self._progress_s = offer, None, time.monotonic()
                self._maps.append(held)
            finally:
                self._installing = False
            return
        if self._download.awaited:  # That version may be gone.
            self._send(MapQuery())
        self._send(self._download.request())
        await self._wakeup.within(ANSWER_WAIT_S)
