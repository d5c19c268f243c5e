"""Prints what happens in the demo's hall, and which map versions the server makes of it."""

from collections import deque
from collections.abc import Iterable

from sqlalchemy import Engine

from edge.estimate import Estimate
from fleetloc.demo.scene import MAP_NAME, Event, Scene
from server.store import versions

_LOOK_EVERY_S = 1.0
_NEWEST_VERSIONS = 10  # More than appear between two looks.


class Narrator:
    """The narrator prints each event once the vehicles' clock reaches it.

    That clock lags on a slow machine.
    """

    def __init__(self, engine: Engine, scene: Scene) -> None:
        self._engine = engine
        self._fleet = set(scene.vehicles)
        self._events: deque[Event] = deque(sorted(scene.events))
        self._start_time = next(iter(scene.vehicles.values())).start_time
        self._now_s = self._looked_s = 0.0
        with engine.connect() as connection:
            first = versions.find(connection, MAP_NAME).version
            self._newest = versions.page(connection, MAP_NAME, None, 1)[0].version
        self._running = first

    def observe(self, estimate: Estimate) -> None:
        """Advances the narrator's clock to an estimate. Any vehicle's thread may call it."""
        self._now_s = max(self._now_s, estimate.time - self._start_time)

    def expect(self, event: Event) -> None:
        self._events = deque(sorted([*self._events, event]))

    def speak(self) -> None:
        for line in self._lines():
            print(f"{self._now_s:4.0f} s  {line}", flush=True)

    def _lines(self) -> Iterable[str]:
        while self._events and self._events[0].at_s <= self._now_s:
            yield self._events.popleft().text
        if self._now_s - self._looked_s < _LOOK_EVERY_S:
            return
        self._looked_s = self._now_s
        with self._engine.connect() as connection:
            history = versions.page(connection, MAP_NAME, None, _NEWEST_VERSIONS)
        for each in reversed(history):
            number, changes = each.version, each.changes
            if number > self._newest:
                self._newest = number
                yield (
                    f"Map version {number} ({each.reason}): "
                    f"{changes['added']} cells added, {changes['removed']} removed."
                )
            if number != self._running and self._fleet <= set(each.vehicles) and each.state == "active":
                self._running = number
                yield f"Every vehicle runs version {number}."
