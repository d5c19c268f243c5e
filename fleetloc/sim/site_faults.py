"""What each fault of the site does to a world. All is put back when the fault ends."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from fleet.errors import InputError
from fleet.geometry import Pose
from fleetloc.sim.items import Item, Kind, box
from fleetloc.sim.route import Point
from fleetloc.sim.trajectory import Trajectory
from fleetloc.sim.world import World

MOVED_M = 0.2
_NEAREST = 2  # The reflector is drawn from so many, so that passing vehicles have it in view.
_STACKS_S = np.arange(-4.0, 4.1, 1.0)  # Stacks line the route for these seconds around the spot.
_STACK_ASIDE_M = 1.0  # Clear of the vehicle, and in front of the racks.
_STACK_M = (0.9, 0.4)


class Spot(NamedTuple):
    """Where a route is at `passed_s`, from one time until another."""

    world: World
    route: Trajectory
    passed_s: float
    from_s: float
    until_s: float


Changed = tuple[str | None, Point]  # the subject, and its place


def _pick_reflector(spot: Spot, rng: Generator) -> tuple[str, Item]:
    """One that no other fault is about to touch."""
    here, final = spot.route.pose(spot.passed_s), spot.world.items(np.finfo(float).max)
    standing = spot.world.items(spot.from_s).items()
    found = [
        (name, item) for name, item in standing if item.kind is Kind.REFLECTOR and final.get(name) is item
    ]
    if not found:
        raise InputError("no reflector is left in its place; wait until a fault ends")
    found.sort(key=lambda each: math.dist(each[1].pose[:2], here[:2]))
    return found[rng.integers(min(_NEAREST, len(found)))]


def _remove_reflector(spot: Spot, rng: Generator) -> Changed:
    name, item = _pick_reflector(spot, rng)
    spot.world.remove(name, spot.from_s)
    # A copy, by which `_pick_reflector` tells that it is away.
    spot.world.add(name, Item(item.kind, item.pose, item.shapes), spot.until_s)
    return name, item.pose[:2]


def _move_reflector(spot: Spot, rng: Generator) -> Changed:
    """Towards the route, and so not into the wall behind it."""
    name, item = _pick_reflector(spot, rng)
    here, (x, y, yaw) = spot.route.pose(spot.passed_s), item.pose
    share = MOVED_M / math.dist(here[:2], (x, y))
    spot.world.move(name, Pose(x + share * (here.x - x), y + share * (here.y - y), yaw), spot.from_s)
    spot.world.move(name, item.pose, spot.until_s)
    return name, (x, y)


def _rearrange(spot: Spot, rng: Generator) -> Changed:
    """Stacks of goods on both sides of the lane hide much of what is on the map."""
    batch = len(spot.world.items(spot.from_s))
    for ahead_s in _STACKS_S.tolist():
        for side in (-1, 1):
            aside = Pose(rng.uniform(-0.2, 0.2), side * _STACK_ASIDE_M, rng.normal(0, 0.1))
            name = f"stack-{spot.from_s}-{batch}-{ahead_s}-{side}"
            pose = spot.route.pose(spot.passed_s + ahead_s).compose(aside)
            spot.world.add(name, box(pose, *_STACK_M, Kind.CLUTTER), spot.from_s)
            spot.world.remove(name, spot.until_s)
    return None, spot.route.pose(spot.passed_s)[:2]


CHANGES: dict[str, Callable[[Spot, Generator], Changed]] = {
    "reflector_removed": _remove_reflector,
    "reflector_moved": _move_reflector,
    "area_rearranged": _rearrange,
}
