"""Identical aisles, growth with the length of the drive, and docking on the map that results."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.localization import docking
from benchmarks.table import Row
from edge.maps.prepared import PreparedMap
from fleet.arrays import Floats
from fleet.geometry import rigid_fit
from fleet.maps.cells import means
from fleet.vehicle import VehicleSettings
from fleetloc.mapping.drawing import draw_map
from fleetloc.mapping.slam.solve import solve
from fleetloc.sim import InertialUnit, Scanner, Simulation, Vehicle, Warehouse, Wheels

HALL = Warehouse(length_m=128, width_m=78, identical_aisles=True, reflectors=False, pallets=30, people=10)
VEHICLE = Vehicle(
    (Scanner(beams=541, rate_hz=5, reflector_intensity=None),), Wheels(rate_hz=20), InertialUnit(rate_hz=50)
)
WALL_M = 0.1  # from an outer wall's middle to its face
NEAR_WALL_M, STRETCH_M = 0.3, 2.0


class Built(NamedTuple):
    cpu_s: float
    memory_mb: float
    worst_m: float  # of the track, after alignment
    walls_m: float  # The worst stretch of the outer walls.


def rows() -> Iterator[Row]:
    whole_s = HALL.survey().duration_s
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        short, long = pool.map(build, (whole_s / 10, whole_s))
    yield Row(
        f"{HALL.length_m * HALL.width_m:,.0f} m2 of identical aisles",
        "simulated",
        "no false closure; walls within 2 cm after alignment",
        f"track within {100 * long.worst_m:.1f} cm; outer walls within {100 * long.walls_m:.1f} cm",
        max(long.worst_m, long.walls_m) <= 0.02,
    )
    slower, larger = long.cpu_s / short.cpu_s, long.memory_mb / short.memory_mb
    measured = f"{slower:.1f} times the time ({long.cpu_s:.0f} s), "
    measured += f"{larger:.1f} times the memory ({long.memory_mb:.0f} MB)"
    yield Row(
        "the same against its first tenth",
        "simulated",
        "near linear: under 15 times",
        measured,
        max(slower, larger) < 15,
    )

    hall = docking.HALL
    survey = Simulation(hall.world(), hall.survey(), seed=1000)
    built = PreparedMap(draw_map(solve(list(survey.measurements()), VehicleSettings(), survey.start).scans))
    spread = docking.stop_errors_mm(hall.world(), built, docking.dock_place_m(), docking.DOCKINGS, 0).std(
        axis=0, ddof=1
    )
    measured = f"{spread[0]:.2f} mm ahead, {spread[1]:.2f} mm aside"
    yield Row(
        f"{docking.DOCKINGS} dockings on a map built this way",
        "simulated",
        "spread 1 mm",
        measured,
        spread.max() <= 1,
    )


def build(duration_s: float) -> Built:
    """In a process of its own. Its memory includes the whole recording."""
    survey = Simulation(HALL.world(), HALL.survey(), VEHICLE)
    measurements = list(survey.measurements(duration_s))
    draw_map(solve(measurements[:3000], VehicleSettings(), survey.start).scans)  # Loads the kernels.
    began = time.process_time()
    solution = solve(measurements, VehicleSettings(), survey.start)
    site_map = draw_map(solution.scans)
    cpu_s, memory_mb = time.process_time() - began, _peak_mb()

    found = solution.poses[:, 1:3]
    truth = survey.trajectory.poses(solution.poses[:, 0] - survey.start_time)[:, :2]
    map_from_found = rigid_fit(found, truth)
    worst_m = float(np.hypot(*(map_from_found.transform(found) - truth).T).max())
    hall_from_found = HALL.map_from_hall.inverse().compose(map_from_found)
    walls_m = _worst_stretch_m(hall_from_found.transform(means(site_map.cells())), site_map.cells()["count"])
    return Built(cpu_s, memory_mb, worst_m, float(walls_m))


def _worst_stretch_m(places: Floats, counts: Floats) -> float:
    """By points, not by cells: noise spills a few points of a wall into the cells beside it."""
    x, y = places.T
    inside_m = np.array([x, y, HALL.length_m - x, HALL.width_m - y]) - WALL_M
    near = np.abs(inside_m.min(axis=0)) < NEAR_WALL_M
    side = inside_m.argmin(axis=0)
    stretches = (4 * np.floor(np.where(side % 2, x, y) / STRETCH_M) + side)[near].astype(np.int64)
    totals = np.bincount(stretches, counts[near])
    offsets_m = np.bincount(stretches, (counts * inside_m.min(axis=0))[near])[totals > 0] / totals[totals > 0]
    return float(np.abs(offsets_m).max())


def _peak_mb() -> float:
    """Of this process alone; getrusage would report its parent's too."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
