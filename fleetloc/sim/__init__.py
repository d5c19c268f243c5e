"""A seeded simulator of sites and vehicles, with exact truth. See docs/simulator.md."""

from fleetloc.sim.ideal_map import ideal_map, write_ros_map
from fleetloc.sim.items import Item, Kind, Mover, box, legs, person, reflector, vehicle_body, wall
from fleetloc.sim.route import Route
from fleetloc.sim.sensors import InertialUnit, Optics, Scanner, Vehicle, Wheels
from fleetloc.sim.simulation import Simulation
from fleetloc.sim.sites import Warehouse, corridor
from fleetloc.sim.trajectory import Trajectory
from fleetloc.sim.world import World

__all__ = [
    "InertialUnit",
    "Item",
    "Kind",
    "Mover",
    "Optics",
    "Route",
    "Scanner",
    "Simulation",
    "Trajectory",
    "Vehicle",
    "Warehouse",
    "Wheels",
    "World",
    "box",
    "corridor",
    "ideal_map",
    "legs",
    "person",
    "reflector",
    "vehicle_body",
    "wall",
    "write_ros_map",
]
