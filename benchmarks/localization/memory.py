"""The resident memory of a localizer on a large site, lap after lap."""

import multiprocessing
import pickle
import re
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.table import Row
from edge.localizer import Localizer
from fleet.geometry import Pose
from fleet.maps.flmap import read_flmap, write_flmap
from fleet.states import State
from fleet.vehicle import VehicleSettings

LAPS = 8
AIM_MB = 400
FLAT_MB = 5  # The allocator's own unrest.


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        start, lap_s = _record(Path(name))
        # A fresh process for each, so that neither the simulator nor the compiler is counted.
        for laps in (1, LAPS):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                resident_mb, peak_mb, localized = pool.submit(_drive, Path(name), start, lap_s, laps).result()
    yield Row(
        "memory on a 200 x 250 m site",
        "simulated",
        f"aim: {AIM_MB} MB",
        f"{resident_mb[-1]:.0f} MB, peak {peak_mb:.0f} MB, {localized:.1%} localized",
        peak_mb <= AIM_MB,
    )
    growth_mb = resident_mb[-1] - resident_mb[1]
    yield Row(
        f"its growth from lap 2 to lap {LAPS}, {(LAPS - 2) * lap_s / 60:.0f} minutes",
        "simulated",
        "flat",
        f"{growth_mb:+.1f} MB",
        growth_mb <= FLAT_MB,
    )


def _record(folder: Path) -> tuple[Pose, float]:
    """Writes the map and the measurements. Returns the start pose and the time of one lap."""
    from fleetloc.sim import Simulation, Vehicle, Warehouse, ideal_map  # Not for the measured process.

    site = Warehouse(length_m=250, width_m=200, pallets=150, people=20)
    world, lap = site.world(), site.lap()
    write_flmap(folder / "map.flmap", ideal_map(world))
    simulation = Simulation(world, lap.repeating(), Vehicle(imu=None), start_time=0.0)
    with (folder / "measurements").open("wb") as file:
        for measurement in simulation.measurements(LAPS * lap.duration_s + 1):
            pickle.dump(measurement, file)
    return simulation.start, lap.duration_s


def _drive(folder: Path, start: Pose, lap_s: float, laps: int) -> tuple[list[float], float, float]:
    """The memory after each lap, its peak, and the share of estimates that were localized."""
    site_map = read_flmap(folder / "map.flmap")
    localizer = Localizer(site_map, VehicleSettings(), start=start, rng=np.random.default_rng(0))
    resident_mb: list[float] = []
    localized = estimates = 0
    with (folder / "measurements").open("rb") as file:
        while len(resident_mb) < laps:
            measurement = pickle.load(file)
            if estimate := localizer.process(measurement):
                localized, estimates = localized + (estimate.state is State.LOCALIZED), estimates + 1
            if measurement.time >= (len(resident_mb) + 1) * lap_s:
                localizer.take_delta()
                resident_mb.append(status_mb("VmRSS"))
    return resident_mb, status_mb("VmHWM"), localized / estimates


def status_mb(name: str) -> float:
    return int(re.findall(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
