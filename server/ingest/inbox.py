"""A bounded queue for messages that wait for the database. Vehicles take turns, so none starves another."""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_WAITING_BYTES = 32_000_000  # This is about ten seconds of a thousand vehicles.
MAX_VEHICLE_BYTES = 1_000_000  # This is several times what an agent leaves unconfirmed.
MAX_BATCH_BYTES = 2_000_000  # This keeps one commit well under a second.
# A turn is what one vehicle may put into one batch. It is just over what an agent sends before it waits for a
# receipt, so a backlog is not held back.
TURN_MESSAGES, TURN_BYTES = 80, 160_000
_OVERHEAD_BYTES = 300  # Python spends this much on a message beside its payload.


class Arrival(NamedTuple):
    """A message as it came from the broker. `vehicle` and `kind` are from its topic."""

    vehicle: str
    kind: str
    payload: bytes
    retained: bool = False
    cut_bytes: int = 0  # So many bytes were cut off an oversized payload.

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + len(self.kind) + _OVERHEAD_BYTES


@dataclass(slots=True)
class _Queue:
    arrivals: deque[Arrival] = field(default_factory=deque)
    size_bytes: int = 0


class Inbox:
    """Holds one queue for each vehicle, and hands messages out in batches."""

    def __init__(self, limit_bytes: int = MAX_WAITING_BYTES, turn_messages: int = TURN_MESSAGES) -> None:
        self._limit_bytes = limit_bytes
        self._turn_messages = turn_messages
        self._queues: dict[str, _Queue] = {}  # The queues are in the order of their turns.
        self._size_bytes = 0
        self._filled = asyncio.Event()
        self.throttled = 0  # So many vehicles had more than one turn waiting at the last `take`.
        self.behind = False  # This is true if the last `take` ended before every vehicle had its turn.

    def offer(self, arrival: Arrival, *, reserve: bool = False) -> bool:
        """Adds a message, or returns False if there is no room.

        `reserve` allows a tenth more room. It is for messages that the vehicle would not send again.
        """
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
        """Waits for a message, then returns a batch that holds at most one turn of each vehicle."""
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
