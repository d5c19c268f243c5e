"""Messages that wait for the database, within a bound. Vehicles take turns, so none can starve another."""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_WAITING_BYTES = 32_000_000  # About ten seconds of a thousand vehicles.
MAX_VEHICLE_BYTES = 1_000_000  # Several times what an agent leaves unconfirmed.
MAX_BATCH_BYTES = 2_000_000  # Keeps one commit well under a second.
TURN_MESSAGES, TURN_BYTES = 80, 160_000  # Just over an agent's window, so a backlog is not held back.
_OVERHEAD_BYTES = 300  # What Python spends on a message beside its payload.


class Arrival(NamedTuple):
    vehicle: str
    kind: str
    payload: bytes
    retained: bool = False
    cut_bytes: int = 0  # What was cut off an oversized payload.

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + len(self.kind) + _OVERHEAD_BYTES


@dataclass(slots=True)
class _Queue:
    arrivals: deque[Arrival] = field(default_factory=deque)
    size_bytes: int = 0


class Inbox:
    def __init__(self, limit_bytes: int = MAX_WAITING_BYTES, turn_messages: int = TURN_MESSAGES) -> None:
        self._limit_bytes = limit_bytes
        self._turn_messages = turn_messages
        self._queues: dict[str, _Queue] = {}  # In the order of their turns.
        self._size_bytes = 0
        self._filled = asyncio.Event()
        self.throttled = 0  # How many vehicles had more than their turn's worth at the last `take`.
        self.behind = False  # Whether the last `take` ended before every vehicle had its turn.

    def offer(self, arrival: Arrival, *, reserve: bool = False) -> bool:
        """False if there is no room. `reserve` opens a tenth more, for what is not sent again."""
        queue = self._queues.get(arrival.vehicle) or _Queue()
        size_bytes, room = arrival.size_bytes, 1.1 if reserve else 1
        if (
            self._size_bytes + size_bytes > self._limit_bytes * room
            or queue.size_bytes + size_bytes > MAX_VEHICLE_BYTES * room
        ):
            return False
        self._queues[arrival.vehicle] = queue
        queue.arrivals.append(arrival)
        queue.size_bytes += size_bytes
        self._size_bytes += size_bytes
        self._filled.set()
        return True

    async def take(self) -> list[Arrival]:
        """At least one message, and no more than one turn of any vehicle."""
        await self._filled.wait()
        batch: list[Arrival] = []
        rest_bytes = self._size_bytes - MAX_BATCH_BYTES
        self.throttled, self.behind = 0, False
        for vehicle in list(self._queues):
            if self._size_bytes <= rest_bytes:
                self.behind = True
                break
            queue = self._queues.pop(vehicle)
            batch += self._turn(queue)
            if queue.arrivals:
                self._queues[vehicle] = queue
                self.throttled += 1
        if not self._queues:
            self._filled.clear()
        return batch

    def _turn(self, queue: _Queue) -> list[Arrival]:
        taken: list[Arrival] = []
        taken_bytes = 0
        while queue.arrivals and len(taken) < self._turn_messages and taken_bytes < TURN_BYTES:
            taken.append(queue.arrivals.popleft())
            taken_bytes += taken[-1].size_bytes
        queue.size_bytes -= taken_bytes
        self._size_bytes -= taken_bytes
        return taken
