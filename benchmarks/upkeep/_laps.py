"""Short simulated drives that stand for a working day."""

from dataclasses import replace

import numpy as np

from benchmarks.localization._runs import Run, beside_truth
from benchmarks.upkeep._site import Site
from edge.localizer import Localizer
from fleet.vehicle import VehicleSettings
from fleetloc.sim import Scanner, Simulation, Trajectory, Vehicle, Warehouse, Wheels, World
from fleetloc.sim.simulation import DEFAULT_START_TIME

START = DEFAULT_START_TIME
HALL = Warehouse(length_m=28, width_m=18, pallets=14, people=3)
SCANNER = Scanner(rate_hz=5.0, beams=541)  # The dynamic map takes no more than five scans a second.
VEHICLE = Vehicle((SCANNER,), Wheels(rate_hz=10.0), imu=None)
FIRST_RACK_LAP = [(1, 0), (1, 1), (0, 1), (0, 0)]


def with_range_scale(scale: float) -> Vehicle:
    return replace(VEHICLE, scanners=(replace(SCANNER, range_scale=scale),))


def drive_lap(
    site: Site, name: str, world: World, lap: Trajectory, time: float, seed: int, vehicle: Vehicle = VEHICLE
) -> Run:
    """By a vehicle that was just switched on somewhere along the lap, and so remembers nothing."""
    rng = np.random.default_rng(seed)
    simulation = Simulation(world, lap.repeating(rng.uniform(0, lap.duration_s)), vehicle, seed, time)
    localizer = Localizer(None, VehicleSettings(), start=simulation.start, rng=rng)
    measurements = simulation.measurements(lap.duration_s)
    return beside_truth(simulation, site.drive(name, localizer, measurements))
