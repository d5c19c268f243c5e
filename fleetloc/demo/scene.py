"""Sets up the demo's hall, the vehicles that drive in it, and the change that happens there."""

from dataclasses import dataclass
from typing import NamedTuple

from fleet.maps.site_map import SiteMap
from fleetloc.sim import Kind, Simulation, Warehouse, World, ideal_map, vehicle_body
from fleetloc.sim.changes import change_hall
from fleetloc.sim.faults import Injector

MAP_NAME = "demo-warehouse"  # Names say "demo", so that they replace nothing in a real site's folder.
_CIRCUIT = ((2, 0), (2, 1), (1, 1), (1, 3), (2, 3), (2, 4), (0, 4), (0, 0))  # It never crosses itself.
CHANGE_AT_S = 15.0  # Time enough to open the dashboard first.


class Event(NamedTuple):
    """An event is a line of text that the demo prints at a given second of the run."""

    at_s: float
    text: str


@dataclass(frozen=True)
class Scene:
    """A scene is a simulated world with its map, its vehicles and its planned events."""

    world: World  # Shared by all vehicles, and free to change while they drive.
    site_map: SiteMap
    injectors: dict[str, Injector]
    events: list[Event]

    @property
    def vehicles(self) -> dict[str, Simulation]:
        return {name: injector.simulation for name, injector in self.injectors.items()}


def warehouse_scene(vehicle_count: int) -> Scene:
    """Builds a warehouse whose vehicles see each other and are evenly spread along one circuit."""
    hall = Warehouse()
    world, circuit = hall.world(), hall.circuit(_CIRCUIT)
    injectors = {}
    for index in range(vehicle_count):
        name = f"demo-{index + 1:02}"
        trajectory = circuit.repeating(circuit.duration_s * index / vehicle_count)
        injectors[name] = Injector(Simulation(world, trajectory, seed=index), name, seed=index)
        world.add(name, vehicle_body(injectors[name].simulation.trajectory))
    # The map includes the pallets, so the planned change is all that differs from it.
    site_map = ideal_map(world, kinds=tuple(Kind))
    change_hall(hall, world, CHANGE_AT_S)
    events = [Event(CHANGE_AT_S, "In the south-west of the hall a wall appears and a rack goes.")]
    return Scene(world, site_map, injectors, events)
