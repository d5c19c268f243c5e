"""Messages that wait for the database, within a bound."""

import asyncio
from collections import deque
from typing import NamedTuple

MAX_WAITING_BYTES = 32_000_000  # About ten seconds of a thousand vehicles.
MAX_BATCH_BYTES = 2_000_000  # Keeps one commit well under a second.
_OVERHEAD_BYTES = 300  # What Python spends on a message beside its payload.


class Arrival(NamedTuple):
    vehicle: str
    kind: str
    payload: bytes
    retained: bool = False

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES


class Inbox:
    def __init__(self, limit_bytes: int = MAX_WAITING_BYTES) -> None:
        self._limit_bytes = limit_bytes
        self._waiting: deque[Arrival] = deque()
        self._size_bytes = 0
        self._filled = asyncio.Event()

    def offer(self, arrival: Arrival, *, reserve: bool = False) -> bool:
        """False if there is no room. `reserve` opens a tenth more, for what is not sent again."""
        if self._size_bytes + arrival.size_bytes > self._limit_bytes * (1.1 if reserve else 1):
            return False
        self._waiting.append(arrival)
        self._size_bytes += arrival.size_bytes
        self._filled.set()
        return True

    async def take(self) -> list[Arrival]:
        """The oldest messages, at least one."""
        await self._filled.wait()
        batch, taken_bytes = [], 0
        while self._waiting and taken_bytes < MAX_BATCH_BYTES:
            batch.append(self._waiting.popleft())
            taken_bytes += batch[-1].size_bytes
        self._size_bytes -= taken_bytes
        if not self._waiting:
            self._filled.clear()
        return batch
