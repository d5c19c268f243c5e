"""The change that the demo and the tests make to a hall: a new wall appears and a rack is removed."""

from typing import NamedTuple

from fleetloc.sim.items import Item, wall
from fleetloc.sim.sites import Warehouse
from fleetloc.sim.world import ALWAYS, World

NEW_WALL, OLD_RACK = "wall-new", "rack-0-0"


class Change(NamedTuple):
    added: Item
    removed: Item


def change_hall(hall: Warehouse, world: World, at_s: float = ALWAYS) -> Change:
    """A wall appears south of the first aisle, clear of pallets and people, and the rack north of it goes."""
    change = Change(wall(hall.place(11.0, 2.3)[:2], hall.place(17.0, 2.3)[:2]), world.items()[OLD_RACK])
    world.add(NEW_WALL, change.added, at_s)
    world.remove(OLD_RACK, at_s)
    return change
