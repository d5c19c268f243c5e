"""The hall of the demo, and who drives in it."""

from dataclasses import dataclass

from fleet.maps.site_map import SiteMap
from fleetloc.sim import Simulation, Warehouse, World, ideal_map, vehicle_body

MAP_NAME = "demo-warehouse"  # Names say "demo", so that they replace nothing in a real site's folder.
_CIRCUIT = ((2, 0), (2, 1), (1, 1), (1, 3), (2, 3), (2, 4), (0, 4), (0, 0))  # It never crosses itself.


@dataclass(frozen=True)
class Scene:
    world: World  # Shared by all vehicles, and free to change while they drive.
    site_map: SiteMap
    vehicles: dict[str, Simulation]


def warehouse_scene(vehicle_count: int) -> Scene:
    """Vehicles that see each other, evenly spread along one circuit."""
    hall = Warehouse()
    world, circuit = hall.world(), hall.circuit(_CIRCUIT)
    vehicles = {}
    for index in range(vehicle_count):
        name = f"demo-{index + 1:02}"
        trajectory = circuit.repeating(circuit.duration_s * index / vehicle_count)
        world.add(name, vehicle_body(trajectory))
        vehicles[name] = Simulation(world, trajectory, seed=index)
    return Scene(world, ideal_map(world), vehicles)
