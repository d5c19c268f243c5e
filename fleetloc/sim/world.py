"""What is where, and when. Times are seconds from the start of a run."""

import bisect
import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from fleet.arrays import Floats
from fleet.geometry import Pose
from fleetloc.sim.items import HALF_LENGTH, NO_SHAPES, Item, Mover
from fleetloc.sim.route import Point
from fleetloc.sim.trajectory import Trajectory

ALWAYS = -math.inf
_KEPT_SCENES = 8  # Vehicles of one run are within a change or two of each other.


@dataclass
class _Stay:
    name: str
    thing: Item | Mover
    from_s: float
    until_s: float = math.inf


class World:
    """Changes carry their time, so vehicles that are simulated one after another see the same history.

    A change without a time holds for a whole run. Any thread may make one while vehicles drive.
    """

    def __init__(self, floor: Point) -> None:
        self.floor = floor  # Any point of open floor: maps hold what can be reached from it.
        self._stays: list[_Stay] = []
        self._latest: dict[str, _Stay] = {}
        self._changes_s: list[float] = []
        self._scenes: dict[int, Floats] = {}
        self._lock = threading.RLock()

    def add(self, name: str, thing: Item | Mover, at_s: float = ALWAYS) -> None:
        with self._lock:
            if name in self._latest:
                raise ValueError(f"the world already holds {name!r}; choose another name")
            self._latest[name] = _Stay(name, thing, at_s)
            self._stays.append(self._latest[name])
            self._changed(at_s)

    def remove(self, name: str, at_s: float = ALWAYS) -> None:
        with self._lock:
            self._latest.pop(name).until_s = at_s
            self._changed(at_s)

    def move(self, name: str, to: Pose, at_s: float = ALWAYS) -> None:
        with self._lock:
            item = self._latest[name].thing
            if not isinstance(item, Item):
                raise ValueError(f"{name!r} follows a trajectory; remove it and add another")
            self.remove(name, at_s)
            self.add(name, replace(item, pose=to), at_s)

    def items(self, at_s: float = 0.0) -> dict[str, Item]:
        """Everything that stands at that time, by name."""
        with self._lock:
            present = [stay for stay in self._stays if stay.from_s <= at_s < stay.until_s]
        return {stay.name: stay.thing for stay in present if isinstance(stay.thing, Item)}

    def standing_shapes(self, at_s: float) -> Floats:
        with self._lock:
            era = bisect.bisect_right(self._changes_s, at_s)
            if era not in self._scenes:
                if len(self._scenes) >= _KEPT_SCENES:
                    del self._scenes[next(iter(self._scenes))]
                placed = [item.placed_shapes() for item in self.items(at_s).values()]
                self._scenes[era] = np.concatenate([NO_SHAPES, *placed])
            return self._scenes[era]

    def moving_shapes(self, times_s: Floats, observer: Trajectory | None = None) -> Floats:
        """(time, mover, column), without the observer's own body. One that is absent has a NaN pose."""
        with self._lock:
            movers = [(stay, stay.thing) for stay in self._stays if isinstance(stay.thing, Mover)]
        movers = [(stay, mover) for stay, mover in movers if mover.trajectory is not observer]
        shapes = np.empty((len(times_s), len(movers), NO_SHAPES.shape[1]))
        for column, (stay, mover) in enumerate(movers):
            present = (times_s >= stay.from_s) & (times_s < stay.until_s)
            shapes[:, column] = mover.shape
            shapes[:, column, :HALF_LENGTH] = np.where(
                present[:, None], mover.trajectory.poses(times_s), np.nan
            )
        return shapes

    def _changed(self, at_s: float) -> None:
        if at_s != ALWAYS:
            bisect.insort(self._changes_s, at_s)
        self._scenes.clear()
