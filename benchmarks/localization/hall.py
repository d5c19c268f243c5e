"""Accuracy and honesty at 1.5 m/s in a simulated hall with 10 mm of range noise and people about."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.localization._runs import drawn_map, localize
from benchmarks.table import Row
from edge.maps.prepared import PreparedMap
from fleet.maps.load import load_map
from fleetloc.sim import Kind, Simulation, Vehicle, Warehouse, Wheels, write_ros_map

SEEDS = (0, 1, 2, 3)  # Each is another hall, with other noise and other wheels.


def rows() -> Iterator[Row]:
    halls = [Warehouse(seed=seed) for seed in SEEDS]
    for name, make_map, vehicle, most_mm, judged in (
        ("map from another run", drawn_map, Vehicle(), 5, True),
        ("wheels ten times as noisy", drawn_map, Vehicle(wheels=Wheels(slip_sigma=0.1)), None, True),
        ("5 cm ROS map", _ros_map, Vehicle(), None, False),
    ):
        runs = [
            localize(Simulation(hall.world(), hall.lap(), vehicle, seed=hall.seed), make_map(hall))
            for hall in halls
        ]
        rmse_mm = [run.rmse_mm for run in runs]
        localized = np.mean([run.localized.mean() for run in runs])
        yield Row(
            f"hall, {name}, {len(runs)} seeds",
            "simulated",
            f"{most_mm} mm RMSE" if most_mm else "",
            f"{min(rmse_mm):.1f} to {max(rmse_mm):.1f} mm RMSE, {localized:.1%} localized",
            max(rmse_mm) <= most_mm if most_mm else None,
        )
        held = [run.share_held for run in runs]
        yield Row(
            f"95% ellipse, {name}",
            "simulated",
            "holds the truth 90 to 99% of the time" if judged else "",
            f"{np.mean(held):.1%} ({min(held):.1%} to {max(held):.1%} by seed)",
            bool(0.90 <= np.mean(held) <= 0.99) if judged else None,
        )


def _ros_map(hall: Warehouse) -> PreparedMap:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "map.yaml")
        write_ros_map(path, hall.world(), kinds=tuple(Kind))
        return PreparedMap(load_map(path))
